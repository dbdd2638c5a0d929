"""Each row's start and end as its cells spell them, before dates and zones are settled."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from math import copysign

from v2g_mqtt.inputs.cells.numbers import is_missing, parse_count
from v2g_mqtt.inputs.cells.stamps import DAY_S, Stamp, parse_stamp
from v2g_mqtt.inputs.cells.zones import common_zone, find_zone, zone_in_name
from v2g_mqtt.inputs.records.names import Side, side
from v2g_mqtt.inputs.records.reading import Reading
from v2g_mqtt.inputs.records.time_columns import MAX_HOUR, PERIOD_S, RANGE, When, locate_times

_MAX_OFFSET_S = 14 * 3600
_STANDARD_TIME = re.compile(r"(\(|local )standard time", re.IGNORECASE)


@dataclass(frozen=True)
class RowTimes:
    role: Side
    cells: list[str]
    stamps: list[Stamp | None]
    zones: list[tzinfo | None]  # What a zone column says of each row.
    named_zone: tzinfo | None  # What the header says.
    is_standard_time: bool  # Whether the header says that the clock keeps no summer time.
    period_s: int | None  # If hours or shorter periods are numbered.


def find_times(
    reading: Reading, has_durations: bool = False
) -> tuple[RowTimes | None, RowTimes | None]:
    """The starts and the ends. One column may hold both, as in `00:00 - 01:00`."""
    start, end = locate_times(reading, has_durations)
    is_series = reading.source.kind != "sessions"
    if start and end:
        starts = _read(reading, "start", start)
        return _labelled(reading, starts) if is_series else starts, _read(reading, "end", end)
    when = start or end
    assert when is not None
    last = (when.clock or when.date)[0]
    if start and any(map(RANGE.search, reading.sample(last))):
        reading.use("end", last)
        end = when._replace(date=[] if when.clock else when.date)
        return _read(reading, "start", start), _read(reading, "end", end)
    if not is_series:
        return _read(reading, "start", when), None
    says_end = bool(end) or side(reading.terms[last]) == "end"
    times = _labelled(reading, _read(reading, "end" if says_end else "start", when), True)
    return (times, None) if times.role == "start" else (None, times)


def _read(reading: Reading, role: Side, when: When) -> RowTimes:
    dates = _dates(reading, role, when.date)
    clocks = _cells(reading, role, when.clock[0]) if when.clock else []
    cells = [" ".join(row).strip() for row in zip(*filter(None, (dates, clocks)), strict=True)]
    period_s = None
    if when.is_numbered:
        period_s, stamps = _numbered(reading, when, clocks)
    else:
        stamps = list(map(parse_stamp, clocks or dates))
    if dates and clocks:
        stamps = list(map(_join, map(parse_stamp, dates), stamps))
    if when.utc is not None:
        stamps = list(map(_with_offset, stamps, map(parse_stamp, reading.table.cells(when.utc))))
    name = " ".join(reading.names[column] for column in when.date + when.clock)
    is_standard = _STANDARD_TIME.search(name) is not None
    zones = _row_zones(reading, role)
    return RowTimes(role, cells, stamps, zones, zone_in_name(name), is_standard, period_s)


def _cells(reading: Reading, role: Side, column: int) -> list[str]:
    return [RANGE.split(cell)[-(role == "end")].strip() for cell in reading.table.cells(column)]


def _dates(reading: Reading, role: Side, columns: list[int]) -> list[str]:
    if len(columns) < 2:
        return _cells(reading, role, columns[0]) if columns else []
    months, days, *years = (list(map(parse_count, reading.table.cells(at))) for at in columns)
    if not years:
        is_leap = (2, 29) in zip(months, days, strict=True)
        year = reading.source.day.year if reading.source.day else 2000 if is_leap else 2001
        reading.notes.append(f"the file has no year, so its days are placed in {year}")
        years = [[year] * len(days)]
    return [f"{y or 0:04}-{m}-{d}" for y, m, d in zip(years[0], months, days, strict=True)]


def _numbered(
    reading: Reading, when: When, cells: list[str]
) -> tuple[int | None, list[Stamp | None]]:
    """Each number as so many periods after midnight. With minutes, the hours are the clock's."""
    numbers, period_s = list(map(parse_count, cells)), 3600
    if len(when.clock) == 2:
        minutes = map(parse_count, reading.table.cells(when.clock[1]))
        return None, [parse_stamp(f"{h}:{m!s:0>2}") for h, m in zip(numbers, minutes, strict=True)]
    if "period" in reading.terms[when.clock[0]]:
        count = max(filter(None, numbers), default=0) + (0 in numbers)
        period_s = PERIOD_S.get(count, period_s)
    times_s = (None if number is None else number * period_s for number in numbers)
    return period_s, [None if s is None or s > MAX_HOUR * 3600 else Stamp(None, s) for s in times_s]


def _labelled(reading: Reading, times: RowTimes, may_be_ends: bool = False) -> RowTimes:
    """A series may label each interval by its end, or number those of a day from 1."""
    stamps = _with_closing_midnights(times.stamps) if may_be_ends else times.stamps
    labels_s = {stamp.time_s for stamp in stamps if stamp}
    counted_s = {number * (times.period_s or 0) for number in (1, 2, 3)}
    from_one = 0 not in labels_s and (DAY_S in labels_s or counted_s <= labels_s)
    if times.period_s and (from_one or times.role == "end"):
        reading.notes.append("the periods of a day count from 1, and the first starts at midnight")
        has_zone = reading.source.zone or times.named_zone or any(times.zones)
        if not has_zone and DAY_S + times.period_s in labels_s:
            reading.need_zone("a day has 25 hours, so the clocks change")
        earlier = [s and s._replace(time_s=(s.time_s or 0) - times.period_s) for s in stamps]
        return replace(times, role="start", stamps=earlier)
    if may_be_ends and from_one and times.role == "start":
        reading.notes.append("a day's times run up to its end, so each is the end of its interval")
        return replace(times, role="end", stamps=stamps)
    if times.role == "end":
        return replace(times, stamps=stamps)
    if may_be_ends and "start" not in reading.source.columns and _runs_to_midnight(times.stamps):
        reading.caveats.append(
            "the times run from one step after midnight up to midnight, and are read as starts;"
            f" if they are ends, name their column with {reading.source.key('columns.end')}"
        )
    return times


def _runs_to_midnight(stamps: list[Stamp | None]) -> bool:
    times_s = [stamp.time_s or 0 for stamp in stamps if stamp and stamp.day and not stamp.zone]
    return len(times_s) > 2 and times_s[-1] == 0 and times_s[1] == 2 * times_s[0] > 0


def _with_closing_midnights(stamps: list[Stamp | None]) -> list[Stamp | None]:
    """A 00:00 that comes last among the rows of its date, just after 23:00, stands for 24:00."""
    closed = list(stamps)
    for at, (before, this) in enumerate(pairwise(stamps), 1):
        if before and this and this.time_s == 0 and (before.time_s or 0) >= DAY_S - 3600:
            after = stamps[at + 1] if at + 1 < len(stamps) else None
            if before.day == this.day and not (after and after.day == this.day):
                closed[at] = this._replace(time_s=DAY_S)
    return closed


def _join(day: Stamp | None, time: Stamp | None) -> Stamp | None:
    if day is None or time is None or day.day is None or time.time_s is None:
        return None
    return Stamp(day.day, time.time_s, time.zone)


def _with_offset(local: Stamp | None, utc: Stamp | None) -> Stamp | None:
    if local is None or utc is None or local.zone:
        return local
    ahead_s = (local.time_s or 0) - (utc.time_s or 0)
    if abs(ahead_s) > _MAX_OFFSET_S or (type(local.day) is type(utc.day) and local.day != utc.day):
        ahead_s -= copysign(DAY_S, ahead_s)
    if abs(ahead_s) > _MAX_OFFSET_S or ahead_s % 900:
        return None
    return local._replace(zone=timezone(timedelta(seconds=ahead_s)))


def _row_zones(reading: Reading, role: Side) -> list[tzinfo | None]:
    table = reading.table
    column = table.find(f"{role} time zone", "time zone", "tz", "start time zone")
    if column is None:
        seasonal = [at for at in range(len(table.header)) if _holds_seasons(reading, at)]
        column = max(seasonal, key=lambda at: side(reading.terms[at]) == role, default=None)
    if column is None:
        return [None] * len(table.rows)
    if role == "start":
        reading.use("zone", column)
    names = table.cells(column)
    zones = {name: find_zone(name) for name in dict.fromkeys(names) if not is_missing(name)}
    unknown = next((name for name, zone in zones.items() if zone is None), None)
    if unknown and reading.source.zone is None:
        line = table.rows[names.index(unknown)].line
        reading.need_zone(f"the zone {unknown[:40]!r} is not known", line)
    return [zones.get(name) for name in names]


def _holds_seasons(reading: Reading, column: int) -> bool:
    """Under any name, a column of a standard time and its summer time gives the zone."""
    if not all(cell.isalpha() and find_zone(cell) for cell in reading.sample(column)[:1]):
        return False
    zones = {find_zone(cell) for cell in set(reading.table.cells(column)) if not is_missing(cell)}
    return len(zones) == 2 and None not in zones and bool(common_zone(filter(None, zones)))
