"""SUMO's floating-car data, as `sumo --fcd-output` writes it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import cos, dist, inf, radians, sin, sqrt
from pathlib import Path
from xml.parsers import expat

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import line_error, open_text
from v2g_mqtt.inputs.traces.trace import LineError, Trace, Waypoint, parse_number, require_room

MAX_DEPTH = 16
MAX_CHARACTERS_BETWEEN_TAGS = 1_000_000
MAX_ID_CHARACTERS = 256

_CHUNK_CHARACTERS = 1 << 16
_GEO_OPTION = re.compile(r'<fcd-output\.geo value="(true|1|yes|on)"', re.IGNORECASE)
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


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.start_s = inf
        self.header_says_degrees = False
        # The same journeys, measured by the coordinates and by the reported speeds.
        self.moved_units = 0.0
        self.reported_m = 0.0
        self._now_s = self._previous_s = -inf
        self._open: list[str] = []
        self._latest: dict[str, Waypoint] = {}
        self._pending: list[Waypoint] = []
        self._characters_since_tag = 0
        # The text is decoded already, so the encoding that it declares no longer holds.
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._on_element
        self._parser.EndElementHandler = lambda _: self._open.pop()
        self._parser.CommentHandler = self._on_comment
        self._parser.StartDoctypeDeclHandler = self._on_doctype

    def waypoints(self) -> Iterator[Waypoint]:
        with open_text(self.path) as file:
            while chunk := file.read(_CHUNK_CHARACTERS):
                self._parse(chunk)
                yield from self._pending
                self._pending.clear()
        self._parse("")
        yield from self._pending
        if not self._latest:
            raise InputError(f"{self.path}: has no <vehicle>; persons and containers do not count")

    def _parse(self, chunk: str) -> None:
        """An empty chunk ends the document."""
        try:
            if self._characters_since_tag > MAX_CHARACTERS_BETWEEN_TAGS:
                raise LineError(f"over {MAX_CHARACTERS_BETWEEN_TAGS:,} characters without a tag")
            self._characters_since_tag += len(chunk)
            # Escaping keeps ids in a legacy code page apart, which is all that they are for.
            self._parser.Parse(chunk.encode(errors="backslashreplace"), not chunk)
        except LineError as error:
            raise line_error(self.path, self._parser.CurrentLineNumber, str(error)) from None
        except expat.ExpatError as error:
            raise line_error(self.path, error.lineno, self._explain(error, chunk)) from None

    def _explain(self, error: expat.ExpatError, chunk: str) -> str:
        if self._open and not chunk:
            return f"the file is cut short: it ends before </{self._open[-1][:40]}>"
        if not chunk:
            return "the file is empty or cut short: it ends before <fcd-export>"
        if _NS2_LINE.search(chunk):
            return "this is an ns-2 trace, not XML; use --set mobility.model=ns2"
        return f"this is not valid XML: {expat.ErrorString(error.code)}"

    def _on_doctype(self, *_: object) -> None:
        raise LineError("a DOCTYPE is refused, since its entities can expand without limit")

    def _on_comment(self, text: str) -> None:
        if _GEO_OPTION.search(text):
            self.header_says_degrees = True

    def _on_element(self, name: str, attributes: dict[str, str]) -> None:
        self._characters_since_tag = 0
        if not self._open and name != "fcd-export":
            raise LineError(
                f"the root is <{name[:40]}>, not <fcd-export>; write one with sumo --fcd-output"
            )
        if len(self._open) == MAX_DEPTH:
            raise LineError(f"elements nest deeper than the limit of {MAX_DEPTH}")
        try:
            if name == "vehicle":
                self._on_vehicle(attributes)
            elif name == "timestep":
                self._on_timestep(_parse_time_s(attributes["time"]))
        except KeyError as error:
            raise LineError(f"<{name}> has no attribute {error}") from None
        self._open.append(name)

    def _on_timestep(self, at_s: float) -> None:
        if at_s < self._now_s:
            raise LineError(f"time goes back from {self._now_s} s to {at_s} s")
        if at_s > self._now_s:
            self._previous_s, self._now_s = self._now_s, at_s

    def _on_vehicle(self, attributes: dict[str, str]) -> None:
        if self._open[-1] != "timestep":
            raise LineError("<vehicle> is outside a <timestep>")
        name = attributes["id"]
        x, y = parse_number(attributes["x"], "x"), parse_number(attributes["y"], "y")
        last = self._latest.get(name)
        if last is None:
            waypoint = Waypoint(self._admit(name), self._now_s, x, y, False)
        elif last.at_s == self._now_s:
            raise LineError(f"vehicle {name!r} appears twice at {self._now_s} s")
        else:
            waypoint = Waypoint(last.vehicle, self._now_s, x, y, last.at_s == self._previous_s)
            if waypoint.driven and "speed" in attributes:
                speed_mps = parse_number(attributes["speed"], "speed")
                self.reported_m += speed_mps * (self._now_s - last.at_s)
                self.moved_units += dist((last.x, last.y), (x, y))
        self._latest[name] = waypoint
        self._pending.append(waypoint)

    def _admit(self, name: str) -> int:
        if len(name) > MAX_ID_CHARACTERS:
            raise LineError(f"an id is longer than the limit of {MAX_ID_CHARACTERS} characters")
        require_room(len(self._latest) + 1)
        self.start_s = min(self.start_s, self._now_s)
        return len(self._latest)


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
    if not reader.header_says_degrees and 0 < max(x.span_m, y.span_m) < 1:
        raise InputError(
            f"{reader.path}: x and y could be degrees or metres;"
            " export the trace with speeds, or without --fcd-output.geo"
        )
    return reader.header_says_degrees


def _metres_per_degree(latitude_deg: float) -> tuple[float, float]:
    """East and north, from the radii of curvature of the WGS 84 ellipsoid."""
    latitude = radians(latitude_deg)
    squash = 1 - _WGS84_ECCENTRICITY_SQUARED * sin(latitude) ** 2
    across_m = _WGS84_RADIUS_M / sqrt(squash)
    along_m = across_m * (1 - _WGS84_ECCENTRICITY_SQUARED) / squash
    return radians(across_m * cos(latitude)), radians(along_m)
