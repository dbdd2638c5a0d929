"""ns-2 movement files, as setdest, BonnMotion and SUMO's traceExporter write them."""

import re
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import NamedTuple

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import LineError, line_error, numbered_lines, require_decoded
from v2g_mqtt.inputs.traces.trace import Trace, Waypoint, parse_number, require_room
from v2g_mqtt.world.geometry import Position

# Studies pause their nodes for up to 900 s. A longer wait is a clock that starts late.
MAX_OPENING_PAUSE_S = 900.0

_COMMAND = re.compile(
    r"""(?:\$ns_?\s+at\s+(?P<time>[^\s"]+)\s+)?
    (?P<quote>"?)\s*\\?\$node_?\((?P<node>\d{1,9})\)\s+
    (?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s";]+)
      |setdest\s+(?P<x>[^\s";]+)\s+(?P<y>[^\s";]+)\s+(?P<speed>[^\s";]+))
    \s*+(?P=quote)[\s;]*""",
    re.VERBOSE | re.IGNORECASE,
)
# setdest also writes the hops between each pair of nodes, for ns-2's own use.
_HOP_COUNT = re.compile(r'(\$ns_?\s+at\s+\S+\s+"?)?\$god_\s[^$]*|set\s+god_\s[^$]*')


class _Place(NamedTuple):
    axis: str
    value_m: float


class _Drive(NamedTuple):
    goal: Position
    speed_mps: float


class _Command(NamedTuple):
    line: int
    node: int
    at_s: float | None
    action: _Place | _Drive


def read_ns2(path: Path) -> Trace:
    """Vehicles are in order of node number."""
    starts, first_s = _survey(path)
    start_s = first_s if MAX_OPENING_PAUSE_S < first_s < inf else 0.0
    trace = Trace(path, _waypoints(path, starts, start_s))
    trace.start_s = start_s
    return trace


def _survey(path: Path) -> tuple[dict[int, Position], float]:
    """Where each node starts, which any line may say, and the time of the earliest command."""
    places: dict[int, dict[str, float]] = {}
    first_lines: dict[int, int] = {}
    first_s = inf
    for line, node, at_s, action in _commands(path):
        place = places.setdefault(node, {})
        first_lines.setdefault(node, line)
        if isinstance(action, _Place) and (at_s is None or action.axis not in place):
            place[action.axis] = action.value_m
        if at_s is not None:
            first_s = min(first_s, at_s)
    if not places:
        raise InputError(f"{path}: has no $node_ command, so no vehicle")
    for node, place in places.items():
        if missing := next((axis for axis in "XY" if axis not in place), None):
            cause = f"node {node} has no start; add a line '$node_({node}) set {missing}_ METRES'"
            raise line_error(path, first_lines[node], cause)
    return {node: Position(place["X"], place["Y"]) for node, place in places.items()}, first_s


def _waypoints(path: Path, starts: dict[int, Position], start_s: float) -> Iterator[Waypoint]:
    nodes = {number: _Node(number, start_s, place) for number, place in starts.items()}
    for node in nodes.values():
        yield node.waypoint(driven=False)
    for line, number, at_s, action in _commands(path):
        if at_s is None:
            continue
        node = nodes[number]
        if at_s < node.now_s:
            cause = f"time goes back from {node.now_s} s to {at_s} s for node {number}"
            raise line_error(path, line, cause)
        yield from node.obey(at_s, action)
    for node in nodes.values():
        yield from node.drive_until(inf)


class _Node:
    __slots__ = ("_drive", "_number", "_place", "now_s")

    def __init__(self, number: int, now_s: float, place: Position) -> None:
        self.now_s = now_s
        self._number = number
        self._place = place
        self._drive: _Drive | None = None

    def waypoint(self, driven: bool) -> Waypoint:
        return Waypoint(self._number, self.now_s, *self._place, inf if driven else 0.0)

    def obey(self, at_s: float, action: _Place | _Drive) -> Iterator[Waypoint]:
        """A command replaces the drive under way, from wherever that has got to."""
        if isinstance(action, _Place) and action.axis == "Z":
            return
        yield from self.drive_until(at_s)
        if self.now_s < at_s:
            self.now_s = at_s
            yield self.waypoint(driven=False)
        if isinstance(action, _Drive):
            self._drive = action if action.speed_mps else None
        else:
            x_m, y_m = self._place
            along_x = action.axis == "X"
            self._place = (
                Position(action.value_m, y_m) if along_x else Position(x_m, action.value_m)
            )
            yield self.waypoint(driven=False)

    def drive_until(self, end_s: float) -> Iterator[Waypoint]:
        if self._drive is None:
            return
        (goal, speed_mps), self._drive = self._drive, None
        needed_s = self._place.distance_m(goal) / speed_mps
        if self.now_s + needed_s <= end_s:
            self.now_s, self._place = self.now_s + needed_s, goal
        else:
            self._place = self._place.toward(goal, (end_s - self.now_s) / needed_s)
            self.now_s = end_s
        yield self.waypoint(driven=True)


def _commands(path: Path) -> Iterator[_Command]:
    nodes: set[int] = set()
    for number, line in numbered_lines(path):
        text = line.partition("#")[0]
        if not text or _HOP_COUNT.fullmatch(text):
            continue
        require_decoded(text, path, number)
        try:
            command = _parse(text, number)
            nodes.add(command.node)
            require_room(len(nodes))
        except LineError as error:
            raise line_error(path, number, str(error)) from None
        yield command


def _parse(text: str, line: int) -> _Command:
    match = _COMMAND.fullmatch(text)
    if match is None:
        if text.startswith("<"):
            raise LineError("this is XML, not an ns-2 trace; use --set mobility.model=sumo")
        raise LineError(f"{text[:80]!r} is not a whole 'set X_' or 'setdest X Y SPEED' command")
    node = int(match["node"])
    at_s = _parse_non_negative(match["time"], "the time") if match["time"] else None
    if match["axis"]:
        axis = match["axis"].upper()
        return _Command(line, node, at_s, _Place(axis, parse_number(match["value"], f"{axis}_")))
    goal = Position(parse_number(match["x"], "x"), parse_number(match["y"], "y"))
    speed_mps = _parse_non_negative(match["speed"], "the speed")
    return _Command(line, node, at_s or 0.0, _Drive(goal, speed_mps))


def _parse_non_negative(text: str, name: str) -> float:
    number = parse_number(text, name)
    if number < 0:
        raise LineError(f"{name} is {number}, below 0")
    return number
