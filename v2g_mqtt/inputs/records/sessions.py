"""Charging sessions from ACN-Data, or from any table of starts, ends and energies."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from statistics import median
from typing import NamedTuple

from v2g_mqtt.inputs.cells.numbers import is_missing
from v2g_mqtt.inputs.cells.stamps import DAY_S
from v2g_mqtt.inputs.records.source import (
    Reading,
    RowError,
    Skipped,
    Source,
    cached,
    open_reading,
    unreadable,
)
from v2g_mqtt.inputs.records.time_columns import bare_name, find_times
from v2g_mqtt.inputs.records.timeline import Timeline
from v2g_mqtt.inputs.records.units import KILO, lift_unit, power_unit, seconds_per_unit

MAX_STAY_S = 366 * DAY_S
MAX_ENERGY_KWH = 5000.0
# A stay that starts and ends in one minute, on a clock without seconds.
BRIEF_STAY_S = 30.0

_USUAL_ENERGY_KWH = (0.2, 200.0)
_ENERGY = re.compile(
    r"(total|session|charged?|charging|delivered|el)*(energy|energie|[km]?wh|volume|consumption)"
    r"(total|delivered|charged|consumed|provided|supplied|used|added|in|[km]?wh)*"
)
_DURATION = re.compile(
    r"(total|session)?(duration|stay|dwell(time)?|(connect(ed|ion)|park(ed|ing))(time|duration))"
    r"(in)?(hhmm(ss)?|h|hrs?|hours?|min|mins|minutes|s|secs?|seconds|days)?"
)
_CLOCK_DURATION = re.compile(r"(?:(\d{1,4}) days?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_LABELS = {
    "site": ("site", "site id", "site name", "garage id", "garage", "lot", "location", "address"),
    "station": (
        *("station", "station id", "station name", "cp id", "charge point", "charge point id"),
        *("charger", "charger id", "evse", "evse id", "shared id"),
    ),
}


class Record(NamedTuple):
    start: datetime  # In the local zone.
    stay_s: float
    energy_kwh: float
    site: str
    station: str


@dataclass(frozen=True)
class Records:
    reading: Reading
    records: list[Record]  # In order of start, and never empty.


@cached
def read_sessions(source: Source) -> Records:
    return sessions_in(open_reading(source))


def sessions_in(reading: Reading) -> Records:
    starts, ends = find_times(reading)
    if starts is None:
        raise reading.lacks("start")
    ends = None if "duration" in reading.source.columns else ends
    for times in filter(None, (starts, ends)):
        if any(times.stamps) and all(stamp.time_s is None for stamp in times.stamps if stamp):
            raise reading.lacks(f"{times.role}_time")
    timeline = Timeline(reading, starts, ends)
    stay_s = _stays_from_ends(timeline) if ends else _stays_from_durations(reading)
    energy_kwh = _energies(reading)
    sites, stations = _labels(reading, "site"), _labels(reading, "station")
    records = []
    for index, row in enumerate(reading.table.rows):
        try:
            start = timeline.start(index)
            figures = _plausible(stay_s(index, start)), energy_kwh(index)
            records.append(Record(timeline.local(start), *figures, sites[index], stations[index]))
        except RowError as error:
            reading.skipped.append(Skipped(row.line, str(error)))
    _require_most(reading)
    records.sort(key=lambda record: (record.start.timestamp(), record[1:]))
    _note_repeats(reading)
    return Records(reading, records)


def energy_columns(header: list[str]) -> list[int]:
    return [column for column, name in enumerate(header) if _ENERGY.fullmatch(bare_name(name))]


def duration_columns(header: list[str]) -> list[int]:
    return [column for column, name in enumerate(header) if _DURATION.fullmatch(bare_name(name))]


def _stays_from_ends(timeline: Timeline) -> Callable[[int, datetime], float]:
    def stay_s(index: int, start: datetime) -> float:
        first_s, second_s = (e.timestamp() - start.timestamp() for e in timeline.ends(index, start))
        return first_s if first_s >= 0 else second_s

    return stay_s


def _stays_from_durations(reading: Reading) -> Callable[[int, datetime], float]:
    table = reading.table
    column = reading.mapped("duration")
    if column is None:
        candidates = duration_columns(table.header)
        column = reading.only("duration" if candidates else "end", candidates)
    reading.columns.pop("end", None)
    name, cells, numbers = table.header[column], table.cells(column), reading.numbers(column)
    unit_s = seconds_per_unit(name)
    if unit_s is None and any(numbers):
        cause = f"{name!r} has no unit; add (h), (min) or (s) to its name"
        raise table.error(table.header_line, cause)

    def stay_s(index: int, _start: datetime) -> float:
        if clock := _CLOCK_DURATION.fullmatch(cells[index]):
            days, hours, minutes, seconds = map(float, clock.groups("0"))
            return days * DAY_S + hours * 3600 + minutes * 60 + seconds
        if (number := numbers[index]) is None:
            raise unreadable("duration", cells[index], "a number or h:mm:ss")
        return number * (unit_s or 0)

    return stay_s


def _plausible(stay_s: float) -> float:
    if stay_s < 0:
        raise RowError("it ends before it starts")
    if stay_s > MAX_STAY_S:
        raise RowError("it lasts more than a year")
    return stay_s or BRIEF_STAY_S


def _energies(reading: Reading) -> Callable[[int], float]:
    column = reading.mapped("energy")
    if column is None:
        column = reading.only("energy", energy_columns(reading.table.header))
    lift_unit(reading.table, column)
    cells, numbers = reading.table.cells(column), reading.numbers(column)
    reading.unit = reading.source.unit or _energy_unit(reading, column, numbers)
    scale = KILO[reading.unit.removesuffix("h")]

    def energy_kwh(index: int) -> float:
        if (number := numbers[index]) is None:
            raise unreadable("energy", cells[index], "a number")
        if not 0 <= number * scale <= MAX_ENERGY_KWH:
            raise RowError(f"{number * scale:g} kWh is outside 0 to {MAX_ENERGY_KWH:,.0f} kWh")
        return number * scale

    return energy_kwh


def _energy_unit(reading: Reading, column: int, numbers: list[float | None]) -> str:
    name = reading.table.header[column]
    unit = power_unit(name)
    if unit and unit.endswith("h"):
        return unit
    least, most = _USUAL_ENERGY_KWH
    if unit is None and least <= median([n for n in numbers if n] or [least]) <= most:
        reading.notes.append(f"{name!r} names no unit, and its values are those of kWh")
        return "kWh"
    cause = f"{name!r} names no unit of energy; set {reading.source.key('unit')} to Wh, kWh or MWh"
    raise reading.table.error(reading.table.header_line, cause)


def _labels(reading: Reading, role: str) -> list[str]:
    column = reading.mapped(role)
    if column is None:
        column = reading.table.find(*_LABELS[role])
    if column is None:
        return [""] * len(reading.table.rows)
    cells = reading.table.cells(reading.use(role, column))
    return ["" if is_missing(cell) else cell for cell in cells]


def _require_most(reading: Reading) -> None:
    """If most rows fail, the fault lies in how they are read, and the rest cannot be trusted."""
    skipped, rows = reading.skipped, reading.table.rows
    if len(skipped) * 2 > len(rows):
        line, reason, _ = skipped[0]
        cause = (
            f"{reason}; {len(skipped):,} of {len(rows):,} rows cannot be used, which is too many"
        )
        raise reading.table.error(line, cause)


def _note_repeats(reading: Reading) -> None:
    rows = reading.table.rows
    if repeats := len(rows) - len({tuple(row.cells) for row in rows}):
        reading.notes.append(f"rows that repeat another, and are kept: {repeats:,}")
