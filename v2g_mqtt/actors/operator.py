"""What every micro-grid and aggregator shares: it commands chargers and settles their readings."""

from collections import defaultdict
from collections.abc import Collection
from math import inf
from sys import intern
from typing import NamedTuple

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.audit import Audit
from v2g_mqtt.actors.metering import Here, Meter, MeterAck, Setpoint, Where
from v2g_mqtt.actors.seen import Seen
from v2g_mqtt.world.mobility import Placed

ASK_AGAIN_S = 30.0
MOST_QUESTIONS = 10


class Session(NamedTuple):
    charger: str
    number: int
    plugged_s: float  # By the charger's clock.


class Operator(Actor):
    """The hooks see each reading once. A resent `on_metered` may follow its `on_unplugged`.

    A reading that cannot be true reaches no hook. If two chargers claim one vehicle, the first
    claim stands until it is withdrawn, or until the vehicle says that it is at the other.
    """

    def __init__(self, stage: Stage, name: str, place: Placed, chargers: Collection[str]) -> None:
        super().__init__(stage, name, place)
        self.plugged: dict[str, Session] = {}  # By vehicle, as far as readings have told.
        self._serials = Seen()
        # By charger, then by vehicle.
        self._newest_serial: defaultdict[str, dict[str, int]] = defaultdict(dict)
        self._audits: dict[str, Audit] = {}
        self._claims: defaultdict[str, dict[str, Session]] = defaultdict(dict)  # By charger.
        self._rivals: dict[str, dict[str, Session]] = {}  # By vehicle, then by charger.
        senders = chargers if isinstance(chargers, str) else frozenset(chargers)
        self.bus.on(Meter, self._on_meter, only_from=senders)
        self.bus.on(Here, self._on_here)

    def on_plugged(self, vehicle: str) -> None:
        pass

    def on_metered(self, charger: str, reading: Meter) -> None:
        """A setpoint, or a spell at the safe power, has ended."""

    def on_unplugged(self, vehicle: str) -> None:
        pass

    def rating_kw(self, vehicle: str) -> float:
        """That of the charger at which the vehicle is plugged in, or 0."""
        if (session := self.plugged.get(vehicle)) is None:
            return 0.0
        audit = self._audit(session.charger)
        return audit.nameplate.power_kw if audit else inf

    def set_power(
        self,
        vehicle: str,
        round: int,
        power_kw: float,
        expires_s: float,
        limit_kwh: float | None = None,
    ) -> bool:
        """Send a setpoint. False if the vehicle is not known to be plugged in."""
        session = self.plugged.get(vehicle)
        if session is not None:
            setpoint = Setpoint(round, session.number, power_kw, expires_s, limit_kwh)
            self.bus.send(setpoint, session.charger)
            if audit := self._audit(session.charger):
                audit.note(vehicle, setpoint, self.now_s)
        return session is not None

    def settle(self, charger: str, reading: Meter, price_per_kwh: float) -> float:
        """Bill the vehicle for a reading, as the deal numbered by its round. Returns the income."""
        amount = price_per_kwh * reading.energy_kwh
        self.books.settle(charger, reading)
        self.books.post(self.name, reading.vehicle, reading.round, -reading.energy_kwh, amount)
        return amount

    def _audit(self, charger: str) -> Audit | None:
        """None for a charger that is a scheme's own actor, and so has no nameplate."""
        if charger not in self._audits and (nameplate := self._stage.nameplates.get(charger)):
            self._audits[charger] = Audit(nameplate)
        return self._audits.get(charger)

    def _on_meter(self, sender: str, reading: Meter) -> None:
        if reading.event == "safe" and sender in self._rivals.get(reading.vehicle, ()):
            return  # Unacknowledged, so that it comes again once the claims are sorted out.
        sender = intern(sender)  # It is kept for each of the charger's vehicles.
        self.bus.send(MeterAck(reading.serial), sender)
        if not self._serials.add(sender, reading.serial):
            return
        if objection := self._objection(sender, reading):
            self.bus.refuse(sender, objection)
            return
        self.books.witness(sender, reading)
        if reading.event in ("setpoint", "safe"):
            self.on_metered(sender, reading)
        elif reading.serial > self._newest_serial[sender].get(reading.vehicle, 0):
            self._newest_serial[sender][reading.vehicle] = reading.serial
            if reading.event == "plugged":
                plugged_s = min(reading.time_s, self.now_s)  # A clock may be ahead.
                self._claim(reading.vehicle, Session(sender, reading.session, plugged_s))
            else:
                self._withdraw(reading.vehicle, sender)

    def _objection(self, charger: str, reading: Meter) -> str | None:
        known = self.plugged.get(reading.vehicle)
        elsewhere = known and known.charger != charger and known.plugged_s < reading.time_s
        if known and elsewhere and reading.event == "safe":
            return f"energy for {reading.vehicle}, which was plugged in at {known.charger}"
        audit = self._audit(charger)
        return audit.objection(reading, self.now_s) if audit else None

    def _claim(self, vehicle: str, session: Session) -> None:
        charger, known = session.charger, self.plugged.get(vehicle)
        claims, audit = self._claims[charger], self._audit(charger)
        claims[vehicle] = session
        if audit and len(claims) > audit.nameplate.connectors:
            # One of them has left, and that news is late or was never sent.
            gone = min(claims, key=lambda one: self._newest_serial[charger][one])
            self._withdraw(gone, charger)
            if gone == vehicle:
                return
        if known is None or known.charger == charger:
            self._accept(vehicle, session)
        else:
            asking = vehicle in self._rivals
            self._rivals.setdefault(vehicle, {})[charger] = session
            if not asking:
                self._ask((vehicle, MOST_QUESTIONS))

    def _accept(self, vehicle: str, session: Session) -> None:
        self.plugged[vehicle] = session
        self.on_plugged(vehicle)

    def _withdraw(self, vehicle: str, charger: str) -> None:
        self._claims[charger].pop(vehicle, None)
        rivals, known = self._rivals.pop(vehicle, {}), self.plugged.get(vehicle)
        rivals.pop(charger, None)
        if known is not None and known.charger == charger:
            del self.plugged[vehicle]
            self.on_unplugged(vehicle)
            if rivals:
                newest = max(rivals, key=lambda one: rivals[one].plugged_s)
                self._accept(vehicle, rivals.pop(newest))
        if rivals:
            self._rivals[vehicle] = rivals

    def _ask(self, question: tuple[str, int]) -> None:
        vehicle, left = question
        if left and vehicle in self._rivals:
            self.bus.send(Where(0), vehicle)
            self.clock.call_at(self.now_s + ASK_AGAIN_S, self._ask, (vehicle, left - 1))

    def _on_here(self, vehicle: str, here: Here) -> None:
        """The vehicle's word ends each claim that is older than it and names another charger."""
        if vehicle not in self._rivals:
            return
        for claim in (*self._rivals[vehicle].values(), self.plugged[vehicle]):
            if claim.charger != here.charger and claim.plugged_s <= here.time_s:
                if here.charger and here.since_s < claim.plugged_s:
                    cause = f"news of {vehicle}, which says that it is at {here.charger}"
                    self.bus.refuse(claim.charger, cause)
                self._withdraw(vehicle, claim.charger)
