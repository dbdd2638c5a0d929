"""A vehicle's body: it follows its track, makes detours, and uses energy as it goes."""

from typing import NamedTuple

from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Track


class _Leg(NamedTuple):
    start: Position
    start_s: float
    end_s: float
    speed_mps: float
    goal: Position | None  # None on the way back to the track, which keeps moving.

    def share(self, at_s: float) -> float:
        if at_s >= self.end_s:
            return 1.0
        return (at_s - self.start_s) / (self.end_s - self.start_s)


class Car:
    """The track runs on during a detour, so no detour changes where the car is much later."""

    __slots__ = ("_consumption_kwh_per_km", "_counted_m", "_leg", "_track", "battery")

    def __init__(self, track: Track, battery: Battery, consumption_kwh_per_km: float = 0.0) -> None:
        self.battery = battery
        self._consumption_kwh_per_km = consumption_kwh_per_km
        self._track = track
        self._leg: _Leg | None = None
        self._counted_m: float | None = 0.0  # The track's odometer; None during a detour.

    def position(self, at_s: float) -> Position:
        leg = self._leg
        if leg is None:
            return self._track.position(at_s)
        return leg.start.toward(leg.goal or self._track.position(at_s), leg.share(at_s))

    def speed_mps(self, at_s: float) -> float:
        return self._track.speed_mps(at_s)

    def update_battery(self, now_s: float) -> None:
        """Take out what following the track has used so far."""
        if self._counted_m is not None:
            odometer_m = self._track.odometer_m(now_s)
            self.battery.drive(self.energy_for_kwh(odometer_m - self._counted_m))
            self._counted_m = odometer_m

    def drive_to(self, goal: Position, now_s: float, speed_mps: float) -> float:
        """Leave the track in a straight line, and stay at `goal`. Returns the time of arrival."""
        self.update_battery(now_s)
        start = self.position(now_s)
        distance_m = start.distance_m(goal)
        self.battery.drive(self.energy_for_kwh(distance_m), use_reserve=True)
        self._counted_m = None
        self._leg = _Leg(start, now_s, now_s + distance_m / speed_mps, speed_mps, goal)
        return self._leg.end_s

    def rejoin_track(self, now_s: float) -> None:
        """Merge back, using energy as if already on the track."""
        if self._leg is None:
            return
        start, speed_mps = self.position(now_s), self._leg.speed_mps
        end_s = now_s + start.distance_m(self._track.position(now_s)) / speed_mps
        self._leg = _Leg(start, now_s, end_s, speed_mps, None)
        self._counted_m = self._track.odometer_m(now_s)

    def energy_for_kwh(self, distance_m: float) -> float:
        return distance_m / 1000 * self._consumption_kwh_per_km
