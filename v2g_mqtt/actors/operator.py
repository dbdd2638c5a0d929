"""What every micro-grid and aggregator shares: it commands chargers and settles their readings."""

from collections.abc import Collection
from typing import NamedTuple

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.metering import Meter, MeterAck, Setpoint
from v2g_mqtt.actors.seen import Seen
from v2g_mqtt.world.mobility import Placed


class Session(NamedTuple):
    charger: str
    number: int
    plugged_s: float  # By the charger's clock.


class Operator(Actor):
    """The hooks see each reading once. A resent `on_metered` may follow its `on_unplugged`."""

    def __init__(self, stage: Stage, name: str, place: Placed, chargers: Collection[str]) -> None:
        super().__init__(stage, name, place)
        self.plugged: dict[str, Session] = {}  # By vehicle, as far as readings have told.
        self._serials = Seen()
        self._newest_serial: dict[tuple[str, str], int] = {}
        senders = chargers if isinstance(chargers, str) else frozenset(chargers)
        self.bus.on(Meter, self._on_meter, only_from=senders)

    def on_plugged(self, vehicle: str) -> None:
        pass

    def on_metered(self, charger: str, reading: Meter) -> None:
        """A setpoint, or a spell at the safe power, has ended."""

    def on_unplugged(self, vehicle: str) -> None:
        pass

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
        return session is not None

    def settle(self, charger: str, reading: Meter, price_per_kwh: float) -> float:
        """Bill the vehicle for a reading, as the deal numbered by its round. Returns the income."""
        amount = price_per_kwh * reading.energy_kwh
        self.books.settle(charger, reading)
        self.books.post(self.name, reading.vehicle, reading.round, -reading.energy_kwh, amount)
        return amount

    def _on_meter(self, sender: str, reading: Meter) -> None:
        self.bus.send(MeterAck(reading.serial), sender)
        if not self._serials.add(sender, reading.serial):
            return
        self.books.witness(sender, reading)
        if reading.event in ("setpoint", "safe"):
            self.on_metered(sender, reading)
        elif reading.serial > self._newest_serial.get((sender, reading.vehicle), 0):
            self._newest_serial[sender, reading.vehicle] = reading.serial
            self._follow_cable(sender, reading)

    def _follow_cable(self, charger: str, reading: Meter) -> None:
        """Serials order one charger's news. Between two chargers, only the time can."""
        known = self.plugged.get(reading.vehicle)
        if reading.event == "plugged":
            if known is None or known.charger == charger or known.plugged_s <= reading.time_s:
                self.plugged[reading.vehicle] = Session(charger, reading.session, reading.time_s)
                self.on_plugged(reading.vehicle)
        elif known is not None and known.charger == charger:
            del self.plugged[reading.vehicle]
            self.on_unplugged(reading.vehicle)
