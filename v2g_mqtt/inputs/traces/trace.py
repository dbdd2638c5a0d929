"""A movement trace of any format, held on disk and played back as tracks.

Waypoints go into a temporary SQLite file, and each track fetches its own a few at a time. So
neither the order of the user's file nor the order in which tracks are asked costs memory.
"""

import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import inf, nan
from pathlib import Path
from typing import NamedTuple

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import LineError
from v2g_mqtt.world.geometry import Position

MAX_VEHICLES = 1_000_000
MAX_WAYPOINTS = 200_000_000
MAX_MAGNITUDE = 1e12

_WAYPOINTS_PER_FETCH = 16


class Waypoint(NamedTuple):
    """A vehicle drives here in a straight line or, if it is out of reach, waits and then jumps."""

    vehicle: int
    at_s: float
    x: float
    y: float
    reach_m: float  # How far it can have driven since its last waypoint.


Route = Iterator[tuple[float, Position, float]]  # Times, positions and reaches.


def parse_number(text: str, name: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = nan
    if not abs(number) <= MAX_MAGNITUDE:
        hint = "; write decimals with a point" if "," in text else ""
        raise LineError(f"{name} is {text[:40]!r}, not a number within ±{MAX_MAGNITUDE:g}{hint}")
    return number


def require_room(vehicles: int) -> None:
    if vehicles > MAX_VEHICLES:
        raise LineError(f"the trace has more than the limit of {MAX_VEHICLES:,} vehicles")


@dataclass(frozen=True, slots=True)
class Axis:
    """The range of one coordinate, in the file's unit."""

    least: float
    most: float
    metres_per_unit: float = 1.0

    @property
    def span_m(self) -> float:
        return (self.most - self.least) * self.metres_per_unit

    def offset_m(self, size_m: float) -> float:
        """No shift if the range lies within 0 to `size_m`, or else the one that centres it."""
        least_m = self.least * self.metres_per_unit
        if 0 <= least_m <= size_m - self.span_m:
            return 0.0
        return (size_m - self.span_m) / 2 - least_m


class Trace:
    """Each vehicle's waypoints must come in order of time. A reader sets the clock and the unit."""

    def __init__(self, path: Path, waypoints: Iterable[Waypoint]) -> None:
        self.start_s = 0.0
        self._store = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._store.close)
        try:
            self._fill(path, waypoints)
        except sqlite3.OperationalError as error:
            raise InputError(
                f"{path}: cannot be copied to the temporary folder: {error}; set TMPDIR to another"
            ) from None
        ranges = self._store.execute("SELECT min(x), max(x), min(y), max(y) FROM waypoint")
        least_x, most_x, least_y, most_y = ranges.fetchone()
        self.x, self.y = Axis(least_x, most_x), Axis(least_y, most_y)
        vehicles = self._store.execute("SELECT DISTINCT vehicle FROM waypoint ORDER BY vehicle")
        self.vehicles: list[int] = [vehicle for (vehicle,) in vehicles]

    def _fill(self, path: Path, waypoints: Iterable[Waypoint]) -> None:
        with self._store as store:
            store.execute("CREATE TABLE waypoint (vehicle, at_s, x, y, reach_m)")
            store.executemany("INSERT INTO waypoint VALUES (?,?,?,?,?)", _limited(path, waypoints))
            store.execute("CREATE INDEX by_vehicle ON waypoint (vehicle)")

    def extent(self) -> tuple[int, float]:
        """The number of waypoints, and the time of the last one on the file's clock."""
        count, last_s = self._store.execute("SELECT count(*), max(at_s) FROM waypoint").fetchone()
        return count, last_s

    def travel(self) -> tuple[float, int]:
        """The metres that all vehicles drive, and the number of their jumps."""
        driven_m, jumps = 0.0, 0
        for vehicle in self.vehicles:
            for (_, here, _), (_, there, reach_m) in pairwise(self.route(vehicle, Position(0, 0))):
                if (leg_m := here.distance_m(there)) <= reach_m:
                    driven_m += leg_m
                else:
                    jumps += 1
        return driven_m, jumps

    def route(self, vehicle: int, offset: Position) -> Route:
        """A vehicle's waypoints in the run's time and in metres, shifted by `offset`."""
        row = 0
        while rows := self._store.execute(
            "SELECT rowid, at_s, x, y, reach_m FROM waypoint"
            " WHERE vehicle = ? AND rowid > ? ORDER BY rowid LIMIT ?",
            (vehicle, row, _WAYPOINTS_PER_FETCH),
        ).fetchall():
            row = rows[-1][0]
            for _, at_s, x, y, reach_m in rows:
                x_m, y_m = x * self.x.metres_per_unit, y * self.y.metres_per_unit
                yield at_s - self.start_s, Position(x_m + offset.x_m, y_m + offset.y_m), reach_m


def _limited(path: Path, waypoints: Iterable[Waypoint]) -> Iterator[Waypoint]:
    for count, waypoint in enumerate(waypoints, 1):
        if count > MAX_WAYPOINTS:
            raise InputError(f"{path}: has more than the limit of {MAX_WAYPOINTS:,} positions")
        yield waypoint


class TraceTrack:
    """Follows a route at a steady speed on each leg, and stands still before and after it."""

    __slots__ = ("_from", "_from_s", "_leg_m", "_odometer_m", "_route", "_to", "_to_s")

    def __init__(self, route: Route) -> None:
        self._route = route
        self._to_s, self._to, _ = next(route)
        self._from_s, self._from = self._to_s, self._to
        self._odometer_m = self._leg_m = 0.0

    def position(self, at_s: float) -> Position:
        share = self._advance(at_s)
        return self._from.toward(self._to, share)

    def speed_mps(self, at_s: float) -> float:
        self._advance(at_s)
        return self._leg_m / (self._to_s - self._from_s) if self._leg_m else 0.0

    def odometer_m(self, at_s: float) -> float:
        share = self._advance(at_s)
        return self._odometer_m + self._leg_m * share

    def _advance(self, at_s: float) -> float:
        """Move on to the leg that holds `at_s`, and give the share of it that has been driven."""
        while self._to_s <= at_s:
            self._odometer_m += self._leg_m
            self._from_s, self._from = self._to_s, self._to
            self._to_s, self._to, reach_m = next(self._route, (inf, self._from, 0.0))
            self._leg_m = leg_m if (leg_m := self._from.distance_m(self._to)) <= reach_m else 0.0
        if not self._leg_m:
            return 0.0
        return max(0.0, at_s - self._from_s) / (self._to_s - self._from_s)
