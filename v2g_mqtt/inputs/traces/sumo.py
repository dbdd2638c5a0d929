"""SUMO's floating-car data, as `sumo --fcd-output` writes it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import cos, dist, inf, radians, sin, sqrt
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.markup import XmlReader
from v2g_mqtt.inputs.text import LineError
from v2g_mqtt.inputs.traces.trace import Trace, Waypoint, parse_number, require_room

MAX_ID_CHARACTERS = 256

# A vehicle that moved further than these allow was teleported.
_TOP_SPEED_MPS = 100.0
_ACCELERATION_MPS2 = 3.0  # SUMO's cars have 2.6.
_SIDESTEP_M = 15.0  # A change of lane takes no time, nor does a junction without internal lanes.

_OPTION = re.compile(r'<(fcd-output\.geo|mesosim) value="(?:true|1|yes|on)"', re.IGNORECASE)
_NS2_LINE = re.compile(r"\$node_\(")
_CLOCK_TIME = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):(\d\d):(\d\d(?:\.\d+)?)")
_WGS84_RADIUS_M = 6_378_137.0
_WGS84_ECCENTRICITY_SQUARED = 0.00669437999014


def read_sumo(path: Path) -> Trace:
    """Vehicles are numbered as they appear, and the run starts when the first one does."""
    reader = _Reader(path)
    trace = Trace(path, reader.waypoints())
    trace.start_s = reader.start_s
    if _is_in_degrees(trace, reader):
        east_m, north_m = _metres_per_degree((trace.y.least + trace.y.most) / 2)
        trace.x = replace(trace.x, metres_per_unit=east_m)
        trace.y = replace(trace.y, metres_per_unit=north_m)
    return trace


class _Sighting(NamedTuple):
    waypoint: Waypoint  # The last that was kept.
    speed_mps: float
    at_s: float


class _Reader(XmlReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.start_s = inf
        self.options: set[str] = set()  # Those that SUMO's header shows to be on.
        # The same journeys, measured by the coordinates and by the reported speeds.
        self.moved_units = 0.0
        self.reported_m = 0.0
        self._now_s = self._previous_s = -inf
        self._latest: dict[str, _Sighting] = {}
        self._pending: list[Waypoint] = []
        self.parser.CommentHandler = lambda text: self.options.update(_OPTION.findall(text))

    def waypoints(self) -> Iterator[Waypoint]:
        for _ in self.chunks():
            yield from self._pending
            self._pending.clear()
        if not self._latest:
            raise InputError(f"{self.path}: has no <vehicle>; persons and containers do not count")

    def explain(self, error: expat.ExpatError, chunk: str) -> str:
        if _NS2_LINE.search(chunk):
            return "this is an ns-2 trace, not XML; use --set mobility.model=ns2"
        return super().explain(error, chunk)

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        if not self.parents and name != "fcd-export":
            raise LineError(
                f"the root is <{name[:40]}>, not <fcd-export>; write one with sumo --fcd-output"
            )
        try:
            if name == "vehicle":
                self._on_vehicle(attributes)
            elif name == "timestep":
                self._on_timestep(_parse_time_s(attributes["time"]))
        except KeyError as error:
            raise LineError(f"<{name}> has no attribute {error}") from None

    def _on_timestep(self, at_s: float) -> None:
        if at_s < self._now_s:
            raise LineError(f"time goes back from {self._now_s} s to {at_s} s")
        if at_s > self._now_s:
            self._previous_s, self._now_s = self._now_s, at_s

    def _on_vehicle(self, attributes: dict[str, str]) -> None:
        if self.parents[-1] != "timestep":
            raise LineError("<vehicle> is outside a <timestep>")
        name, now_s = attributes["id"], self._now_s
        x, y = parse_number(attributes["x"], "x"), parse_number(attributes["y"], "y")
        speed_mps = (
            abs(parse_number(attributes["speed"], "speed")) if "speed" in attributes else inf
        )
        last = self._latest.get(name)
        if last and last.at_s == now_s:
            raise LineError(f"vehicle {name!r} appears twice at {now_s} s")
        waypoint = Waypoint(last.waypoint.vehicle if last else self._admit(name), now_s, x, y, 0.0)
        if last and last.at_s == self._previous_s:
            before = last.waypoint
            moved_units = dist((before.x, before.y), (x, y))
            if speed_mps < inf:
                self.reported_m += speed_mps * (now_s - last.at_s)
                self.moved_units += moved_units
            if self._is_mesoscopic(attributes):
                # It is shown at the start of its stretch of road until it enters the next, and in
                # a junction at the start of the road before. Neither says where it is by now.
                if attributes["edge"].startswith(":") or not moved_units:
                    self._latest[name] = last._replace(at_s=now_s)
                    return
                speed_mps = inf
            reach_m = _reach_m(max(speed_mps, last.speed_mps), now_s - before.at_s)
            waypoint = waypoint._replace(reach_m=reach_m)
        self._latest[name] = _Sighting(waypoint, speed_mps, now_s)
        self._pending.append(waypoint)

    def _is_mesoscopic(self, attributes: dict[str, str]) -> bool:
        """That model has no lanes, so it names a vehicle's edge instead."""
        if "mesosim" in self.options and "edge" not in attributes:
            raise LineError("a mesoscopic trace needs edge among its --fcd-output.attributes")
        return "edge" in attributes and "lane" not in attributes

    def _admit(self, name: str) -> int:
        if len(name) > MAX_ID_CHARACTERS:
            raise LineError(f"an id is longer than the limit of {MAX_ID_CHARACTERS} characters")
        require_room(len(self._latest) + 1)
        self.start_s = min(self.start_s, self._now_s)
        return len(self._latest)


def _reach_m(speed_mps: float, span_s: float) -> float:
    """From the greater of the speeds at a leg's ends, which is infinite if none is reported."""
    if speed_mps == inf:
        return _TOP_SPEED_MPS * span_s + _SIDESTEP_M
    gain_mps = min(_ACCELERATION_MPS2 * span_s / 2, _TOP_SPEED_MPS)
    return (speed_mps + gain_mps) * span_s + _SIDESTEP_M


def _parse_time_s(text: str) -> float:
    """Seconds, or the [days:]hours:minutes:seconds of `--human-readable-time`."""
    if clock := _CLOCK_TIME.fullmatch(text.strip()):
        days, hours, minutes, seconds = map(float, clock.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return parse_number(text, "time")


def _is_in_degrees(trace: Trace, reader: _Reader) -> bool:
    """`--fcd-output.geo` puts longitude and latitude in the same x and y as metres."""
    x, y = trace.x, trace.y
    if max(-x.least, x.most) > 180 or max(-y.least, y.most) > 90:
        return False
    if reader.reported_m and reader.moved_units:
        return reader.reported_m > 1000 * reader.moved_units  # A degree is tens of kilometres.
    header_says_degrees = "fcd-output.geo" in reader.options
    if not header_says_degrees and 0 < max(x.span_m, y.span_m) < 1:
        raise InputError(
            f"{reader.path}: x and y could be degrees or metres;"
            " export the trace with speeds, or without --fcd-output.geo"
        )
    return header_says_degrees


def _metres_per_degree(latitude_deg: float) -> tuple[float, float]:
    """East and north, from the radii of curvature of the WGS 84 ellipsoid."""
    latitude = radians(latitude_deg)
    squash = 1 - _WGS84_ECCENTRICITY_SQUARED * sin(latitude) ** 2
    across_m = _WGS84_RADIUS_M / sqrt(squash)
    along_m = across_m * (1 - _WGS84_ECCENTRICITY_SQUARED) / squash
    return radians(across_m * cos(latitude)), radians(along_m)
