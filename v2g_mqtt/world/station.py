"""Charging hardware: a station, and the cable to each vehicle that is plugged in there.

Power and energy are measured on the grid's side, and are positive toward the vehicle.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from math import copysign, inf

from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.geometry import Position

SECONDS_PER_HOUR = 3600.0


def _ignore(_: "Cable") -> None:
    pass


class Station:
    def __init__(
        self,
        place: Position,
        max_power_kw: float,
        efficiency: float = 1.0,
        connectors: float = inf,
    ) -> None:
        """`max_power_kw` holds for each connector, and `efficiency` each way."""
        self.place = place
        self.max_power_kw = max_power_kw
        self.efficiency = efficiency
        self.label: str | None = None  # Its charger's name, as a driver reads it.
        self.on_plug: Callable[[Cable], None] = _ignore
        self.on_unplug: Callable[[Cable], None] = _ignore
        self.on_flow: tuple[Callable[[float, float, float], None], ...] = ()  # Start, end, kWh.
        self.imported_kwh = self.exported_kwh = self.peak_power_kw = 0.0
        self.connectors = connectors
        self._used = 0
        self._freed: list[int] = []

    @property
    def loss_kwh(self) -> float:
        efficiency = self.efficiency
        return self.imported_kwh * (1 - efficiency) + self.exported_kwh * (1 / efficiency - 1)

    def plug(self, vehicle: str, battery: Battery) -> "Cable | None":
        """Take the lowest free connector, if there is one."""
        if not self._freed and self._used >= self.connectors:
            return None
        if not self._freed:
            self._used += 1
            self._freed.append(self._used)
        cable = Cable(self, heappop(self._freed), vehicle, battery)
        self.on_plug(cable)
        return cable

    def unplug(self, cable: "Cable", now_s: float) -> None:
        cable.stop(now_s)
        cable.plugged = False
        heappush(self._freed, cable.connector)
        self.on_unplug(cable)


class Cable:
    """One vehicle's stay. A flow ends by itself at its limits, even if the charger has crashed."""

    __slots__ = (
        "_left_kwh",
        "_updated_s",
        "battery",
        "connector",
        "energy_kwh",
        "flow_ends_s",
        "on_power",
        "plugged",
        "power_kw",
        "station",
        "vehicle",
    )

    def __init__(self, station: Station, connector: int, vehicle: str, battery: Battery) -> None:
        self.station = station
        self.connector = connector
        self.vehicle = vehicle
        self.battery = battery
        self.plugged = True
        self.on_power: Callable[[Cable], None] = _ignore  # The vehicle feels each start and stop.
        self.power_kw = 0.0  # As offered. A battery's charging curve may let less through.
        self.energy_kwh = 0.0  # Net, since it was plugged in.
        self.flow_ends_s = self._updated_s = -inf
        self._left_kwh = 0.0

    def start(self, now_s: float, power_kw: float, until_s: float, limit_kwh: float = inf) -> None:
        """Let power flow until `until_s`, `limit_kwh`, or a full or spent battery."""
        self.advance(now_s)
        station = self.station
        rate_kw = min(abs(power_kw), station.max_power_kw) if self.plugged else 0.0
        if power_kw > 0:
            limit_kwh = min(limit_kwh, self.battery.room_kwh / station.efficiency)
        else:
            limit_kwh = min(limit_kwh, self.battery.spare_kwh * station.efficiency)
        signed_kw = copysign(rate_kw, power_kw)
        duration_s = self._duration_s(signed_kw, limit_kwh) if rate_kw else 0.0
        if now_s + duration_s > until_s:
            duration_s = max(0.0, until_s - now_s)
            limit_kwh = abs(self._energy_kwh(signed_kw, duration_s))
        self.flow_ends_s = min(now_s + duration_s, max(now_s, until_s))
        self._left_kwh = copysign(limit_kwh, power_kw) if duration_s else 0.0
        self.power_kw = signed_kw if duration_s else 0.0
        self.on_power(self)

    def stop(self, now_s: float) -> None:
        self.start(now_s, 0.0, now_s)

    def advance(self, now_s: float) -> None:
        """Bring the battery and the registers up to date."""
        start_s, self._updated_s = self._updated_s, now_s
        if not self.power_kw:
            return
        station = self.station
        station.peak_power_kw = max(station.peak_power_kw, abs(self.power_kw))
        if now_s >= self.flow_ends_s:
            moved_kwh, self.power_kw = self._left_kwh, 0.0
        else:
            moved_kwh = self._energy_kwh(self.power_kw, now_s - start_s)
        for meter in station.on_flow:
            meter(start_s, min(now_s, self.flow_ends_s), moved_kwh)
        self._left_kwh -= moved_kwh
        self.energy_kwh += moved_kwh
        if moved_kwh > 0:
            station.imported_kwh += moved_kwh
            self.battery.exchange(moved_kwh * station.efficiency)
        else:
            station.exported_kwh -= moved_kwh
            self.battery.exchange(moved_kwh / station.efficiency)

    def pending_kwh(self, now_s: float) -> float:
        """What `advance` would add to the registers, for onlookers who must change nothing."""
        if not self.power_kw:
            return 0.0
        if now_s >= self.flow_ends_s:
            return self._left_kwh
        return self._energy_kwh(self.power_kw, now_s - self._updated_s)

    def _duration_s(self, power_kw: float, energy_kwh: float) -> float:
        curve, efficiency = self.battery.curve, self.station.efficiency
        if curve is None or power_kw <= 0:
            return energy_kwh / abs(power_kw) * SECONDS_PER_HOUR
        hours = curve.hours(self.battery, power_kw * efficiency, energy_kwh * efficiency)
        return hours * SECONDS_PER_HOUR

    def _energy_kwh(self, power_kw: float, duration_s: float) -> float:
        curve, efficiency = self.battery.curve, self.station.efficiency
        if curve is None or power_kw <= 0:
            return power_kw * duration_s / SECONDS_PER_HOUR
        hours = duration_s / SECONDS_PER_HOUR
        return curve.energy_kwh(self.battery, power_kw * efficiency, hours) / efficiency
