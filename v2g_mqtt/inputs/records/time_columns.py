"""Which columns say when a row starts and ends."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

from v2g_mqtt.inputs.cells.numbers import is_missing
from v2g_mqtt.inputs.cells.stamps import Stamp, parse_stamp
from v2g_mqtt.inputs.cells.zones import find_zone, zone_in_name
from v2g_mqtt.inputs.records.source import Reading
from v2g_mqtt.inputs.table import Table, words

Role = Literal["start", "end"]
_Content = Literal["moments", "days", "times", "hours"]

_SAMPLE_ROWS = 200
_BEFORE = (
    "(utc|local|session|charge|charging|transaction|interval|period|delivery|date|time|valid)*"
)
_AFTER = "(plug(in|out)|date|time|stamp|at|ts|dt|utc|gmt|local)*"
_NAMES = {
    "start": re.compile(
        f"{_BEFORE}(start(ed)?|beginn?|from|arriv(al|ed?)|plug(ged)?in|connect(ion|ed)?){_AFTER}"
    ),
    "end": re.compile(
        f"{_BEFORE}(end(ed?)?|stop(ped)?|finish(ed)?|to|until|depart(ure|ed)?|plug(ged)?out"
        f"|unplug(ged)?|disconnect(ion|ed)?){_AFTER}"
    ),
}
# These hold the start where no column is named for it.
_PLAIN = re.compile(f"(utc|local|mtu|datum|day|zeit|uhrzeit|hour|period|interval)?{_AFTER}")
_RANGE = re.compile(r"\s(?:[-–]|to)\s|(?<=^\d\d:\d\d)[-–]")


@dataclass(frozen=True)
class TimeColumn:
    role: Role
    cells: list[str]
    stamps: list[Stamp | None]
    zones: list[tzinfo | None]  # What a zone column says of each row.
    named_zone: tzinfo | None  # What the header says.


def find_times(reading: Reading) -> tuple[TimeColumn | None, TimeColumn | None]:
    """The starts and the ends. One column may hold both, as in `00:00 - 01:00`."""
    table = reading.table
    starts, ends = _locate(reading, "start"), _locate(reading, "end")
    if not starts:
        return None, _read(reading, "end", ends, 0) if ends else None
    if any(_RANGE.search(cell) for cell in _sample(table, starts[-1])) and not ends:
        reading.use("end", starts[-1])
        return _read(reading, "start", starts, 0), _read(reading, "end", starts[-1:], -1)
    return _read(reading, "start", starts, 0), _read(reading, "end", ends, -1) if ends else None


def names_end(name: str) -> bool:
    return _NAMES["end"].fullmatch(bare_name(name)) is not None


def bare_name(name: str) -> str:
    """Letters and digits alone, without what brackets add, such as a unit or a zone."""
    return words(re.sub(r"[(\[].*", "", name[:200])).replace(" ", "")


def _locate(reading: Reading, role: Role) -> list[int]:
    """One column, or that of the date and then that of the time, or none."""
    first, time = reading.mapped(role), reading.mapped(f"{role}_time")
    table = reading.table
    found = _by_content(table, _NAMES[role])
    if role == "start" and not found["moments"]:
        plain = _by_content(table, _PLAIN)
        if found["times"] or found["days"]:
            plain["days"], plain["moments"] = plain["days"] or plain["moments"], []
        found = {content: found[content] or plain[content] for content in found}
    if first is None:
        candidates = found["moments"] or found["days"]
        candidates = candidates or ([] if time is not None else found["times"] or found["hours"])
        if not candidates:
            return [] if time is None else [time]
        first = reading.only(role, candidates)
    times = found["times"] or found["hours"]
    if time is None and times and _content(table, first) == "days":
        time = reading.only(f"{role}_time", times)
    return [first] if time is None else [first, time]


def _by_content(table: Table, names: re.Pattern[str]) -> dict[_Content, list[int]]:
    found: dict[_Content, list[int]] = {"moments": [], "days": [], "times": [], "hours": []}
    for column, name in enumerate(table.header):
        # pandas leaves the name of its index empty.
        named = names.fullmatch(bare_name(name)) and (name or column == 0)
        content = _content(table, column) if named else None
        if content and (name or content == "moments"):
            found[content].append(column)
    return found


def _content(table: Table, column: int) -> _Content | None:
    cells = _sample(table, column)
    if cells and all(map(_is_hour, cells)):
        return "hours" if re.search("hour|time", bare_name(table.header[column])) else None
    stamps = [stamp for cell in cells if (stamp := parse_stamp(_RANGE.split(cell)[0]))]
    if len(stamps) * 2 <= len(cells):
        return None
    if sum(stamp.day is None for stamp in stamps) * 2 > len(stamps):
        return "times"
    return "moments" if any(stamp.time_s for stamp in stamps) else "days"


def _sample(table: Table, column: int) -> list[str]:
    rows = table.rows[:_SAMPLE_ROWS] + table.rows[_SAMPLE_ROWS:][-_SAMPLE_ROWS:]
    return [row.cells[column] for row in rows if not is_missing(row.cells[column])]


def _is_hour(cell: str) -> bool:
    return re.fullmatch(r"[01]?[0-9]|2[0-4]", cell) is not None


def _read(reading: Reading, role: Role, columns: list[int], side: int) -> TimeColumn:
    table = reading.table
    parts = [_side(reading, column, side) for column in columns]
    stamps = list(map(parse_stamp, parts[-1]))
    if len(parts) == 2:
        stamps = list(map(_join, map(parse_stamp, parts[0]), stamps))
    cells = [" ".join(row).strip() for row in zip(*parts, strict=True)]
    named_zone = zone_in_name(" ".join(table.header[column] for column in columns))
    return TimeColumn(role, cells, stamps, _row_zones(reading, role), named_zone)


def _side(reading: Reading, column: int, side: int) -> list[str]:
    cells = reading.table.cells(column)
    if _content(reading.table, column) != "hours":
        return [_RANGE.split(cell)[side].strip() for cell in cells]
    hours = {int(cell) for cell in cells if _is_hour(cell)}
    first = int(24 in hours and 0 not in hours)
    if first:
        reading.notes.append("the hours count from 1 to 24, so hour 1 starts at midnight")
    return [f"{int(cell) - first}:00" if _is_hour(cell) else cell for cell in cells]


def _join(day: Stamp | None, time: Stamp | None) -> Stamp | None:
    if day is None or time is None or day.day is None or time.time_s is None:
        return None
    return Stamp(day.day, time.time_s, time.zone)


def _row_zones(reading: Reading, role: Role) -> list[tzinfo | None]:
    table = reading.table
    column = table.find(f"{role} time zone", "time zone", "tz", "start time zone")
    if column is None:
        return [None] * len(table.rows)
    if role == "start":
        reading.use("zone", column)
    names = table.cells(column)
    zones = {name: find_zone(name) for name in dict.fromkeys(names) if not is_missing(name)}
    unknown = next((name for name, zone in zones.items() if zone is None), None)
    if unknown and reading.source.zone is None:
        cause = f"the zone {unknown[:40]!r} is not known; set {reading.source.key('zone')}"
        raise table.error(table.rows[names.index(unknown)].line, cause)
    return [zones.get(name) for name in names]
