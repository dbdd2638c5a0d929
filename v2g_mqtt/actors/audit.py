"""Whether a charger's reading can be true, by its rating, the time passed and what it was told."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from v2g_mqtt.actors.metering import Meter, Setpoint
from v2g_mqtt.actors.seen import Seen
from v2g_mqtt.world.station import SECONDS_PER_HOUR

# A real charger may not follow its setpoint or the scenario's rating. It then draws what its socket
# gives, which is at most 63 A on three phases.
_SOCKET_KW = 44.0
_METER_ERROR = 1.1
_REGISTER_STEP_KWH = 1.0
_UNRATED_KWH = 1e6  # More than any battery holds, for a charger whose power has no limit.


class Nameplate(NamedTuple):
    """What an operator knows of a charger from having installed it."""

    power_kw: float  # Of each connector.
    connectors: float

    def most_kwh(self, duration_s: float) -> float:
        if self.power_kw == inf:
            return _UNRATED_KWH
        power_kw = _METER_ERROR * max(self.power_kw, _SOCKET_KW)
        return power_kw * max(duration_s, 0.0) / SECONDS_PER_HOUR + _REGISTER_STEP_KWH


@dataclass(slots=True)
class _Orders:
    """The setpoints that went to one session."""

    vehicle: str
    first_s: float
    last_round: int = -1
    last_s: float = 0.0


class Audit:
    """Of one charger. Readings may come late and in any order."""

    __slots__ = ("_answered", "_moved_kwh", "_orders", "nameplate")

    def __init__(self, nameplate: Nameplate) -> None:
        self.nameplate = nameplate
        self._orders: dict[int, _Orders] = {}
        self._answered = Seen()
        self._moved_kwh = 0.0

    def note(self, vehicle: str, setpoint: Setpoint, now_s: float) -> None:
        orders = self._orders.setdefault(setpoint.session, _Orders(vehicle, now_s))
        orders.vehicle = vehicle
        if setpoint.round > orders.last_round:
            orders.last_round, orders.last_s = setpoint.round, now_s

    def objection(self, reading: Meter, now_s: float) -> str | None:
        """Why a new reading cannot be true. One that can is counted against the charger's total."""
        nameplate, size_kwh, span_s = self.nameplate, abs(reading.energy_kwh), now_s
        orders = self._orders.get(reading.session)
        sent = orders and orders.vehicle == reading.vehicle and reading.round <= orders.last_round
        # Schemes find a deal by its round, which a reading at the safe power states too.
        cites = reading.event == "setpoint" or (reading.event == "safe" and reading.round > 0)
        if cites and not sent:
            return f"a reading for {reading.vehicle} of a setpoint that was never sent"
        if orders and reading.event == "setpoint":
            # Not only until it expired: a charger that freezes goes on giving power.
            span_s -= orders.last_s if reading.round == orders.last_round else orders.first_s
        most_kwh = nameplate.most_kwh(span_s)
        if nameplate.power_kw < inf:
            left_kwh = nameplate.connectors * nameplate.most_kwh(now_s) - self._moved_kwh
            most_kwh = min(most_kwh, left_kwh)
        if size_kwh > most_kwh:
            claim = f"{size_kwh:g} kWh for {reading.vehicle}"
            return f"{claim}, more than its rating allows in the time"
        repeated = reading.event == "setpoint" and not self._answered.add(
            reading.session, reading.round
        )
        if repeated and size_kwh:
            return f"a second reading for {reading.vehicle} of one setpoint"
        self._moved_kwh += size_kwh
        return None
