"""Which columns say when a row starts and ends, from what they hold and how they are named."""

import re
from collections.abc import Iterable, Sized
from datetime import UTC
from typing import Literal, NamedTuple

from v2g_mqtt.inputs.cells.numbers import parse_count
from v2g_mqtt.inputs.cells.stamps import is_plainly_a_time, parse_stamp
from v2g_mqtt.inputs.cells.zones import zone_in_name
from v2g_mqtt.inputs.records.names import Side, Terms, side, unknown_words
from v2g_mqtt.inputs.records.reading import Reading

Content = Literal["moments", "days", "times", "numbers"]

RANGE = re.compile(r"\s(?:[-–]|to)\s|(?<=^\d\d:\d\d)[-–]")
MAX_HOUR = 25
# The length of a numbered period, by the highest number. A clock change takes or adds an hour.
PERIOD_S = {
    hours * per_hour: 3600 // per_hour for hours in (23, 24, 25) for per_hour in (1, 2, 4, 12)
}

_PLAIN = {"time", "date", "day", "hour", "period", "clock"}
_PLUG = {"arrival", "connection", "departure"}
_EVENT = _PLAIN | _PLUG | {"start", "end", "charge", "session"}


class When(NamedTuple):
    """The columns that make up one time."""

    date: list[int]  # Dates or whole moments, or else the month, the day and maybe the year.
    clock: list[int]  # Times of day, or else numbered hours and maybe the minutes.
    is_numbered: bool
    utc: int | None  # The same moments in UTC.


class _Column(NamedTuple):
    at: int
    terms: Terms
    content: Content
    is_evident: bool  # A number may be a time, but only its name can say that it is.


def locate_times(reading: Reading, has_durations: bool) -> tuple[When | None, When | None]:
    """The starts and the ends. A series may lack either, and sessions with durations the ends."""
    finder = _Finder(reading)
    if reading.source.kind == "sessions":
        return finder.stays(has_durations)
    return finder.intervals()


class _Finder:
    """Dates outrank bare clocks, and among equals a name that is wholly understood wins."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._columns = [c for at in reading.free_columns() if (c := _examined(reading, at))]
        self._evident = [column for column in self._columns if column.is_evident]

    def stays(self, has_durations: bool) -> tuple[When, When | None]:
        """A dated column without a role is asked about, so that bare clocks lose no days."""
        date, clock = self._start()
        date = date or _dated(self._created()) or _dated(self._loose("start"))
        clock = clock or self._wanted(date, _clocks(self._loose("start")))
        spare = _dated([column for column in self._evident if side(column.terms) != "end"])
        choices = []
        if not date and (spare or not clock):
            choices = _earliest(self._reading, spare or self._columns)
            date = self._asked("start", choices)
        start = self._when("start", date, self._wanted(date, clock))
        date, clock = self._end(self._unknown_words(start))
        spare = [column for column in self._evident if column.at not in self._reading.taken]
        spare += choices[:1] * (len(choices) > 1)  # It only stands in for the start.
        if not date and not _holding(clock, "times") and self._reading.given("end") is None:
            if has_durations:
                return start, None
            if _dated(spare) or not clock:
                date, clock = self._asked("end", _dated(spare) or spare), []
        return start, self._when("end", date, clock)

    def intervals(self) -> tuple[When | None, When | None]:
        """A series has few times, so one whose name is not understood may serve."""
        (date, clock), (end_date, end_clock) = self._start(), self._end()
        if not date and not end_date:
            unsided = [column for column in self._evident if side(column.terms) is None]
            date = _dated(self._loose("start")) or _dated(unsided)
            clock = self._wanted(date, clock)
        if not date and (end_date or not clock):
            end_date, clock = end_date or _dated(self._loose("end")), []
        if not clock and not _are_moments(date + end_date) and self._lacks_clock(date + end_date):
            end_clock = end_clock or _clocks(self._loose("end"))
            if end_clock:
                return None, self._when("end", end_date or date, end_clock)
            clock = _clocks([c for c in self._columns if c.is_evident or _counts(c)])
        if end_date and not clock and (not date or _are_moments(end_date) > _are_moments(date)):
            return None, self._when("end", end_date, end_clock)
        if not date and not clock:
            date = self._asked("start", self._columns)
        start = self._when("start", date, clock)
        end_date, end_clock = self._end(self._unknown_words(start))
        has_end = end_date or _holding(end_clock, "times") or (end_clock and start.is_numbered)
        return start, self._when("end", end_date, end_clock) if has_end else None

    def _start(self) -> tuple[list[_Column], list[_Column]]:
        """The candidates for the date and for the clock, by names that are wholly understood."""
        (date, clock), named = self._mapped("start"), self._named("start")
        plain = [c for c in self._columns if c.terms <= _PLAIN and (c.terms or _is_index(c))]
        date = date or _dated(named)
        if not clock and not _are_moments(date):
            clock = _holding(named, "times") or _holding(plain, "times")
            clock = clock or _holding(named, "numbers") or _holding(plain, "numbers")
        date = date or _dated(plain)
        return date, self._wanted(date, clock)

    def _end(self, unknown: Terms = frozenset()) -> tuple[list[_Column], list[_Column]]:
        (date, clock), named = self._mapped("end"), self._named("end", unknown)
        date = date or _dated(named)
        return date, clock or ([] if _are_moments(date) else _clocks(named))

    def _wanted(self, date: list[_Column], clock: list[_Column]) -> list[_Column]:
        """Whole moments need no clock, unless it is named for the start and they are not."""
        if not _are_moments(date) or "start_time" in self._reading.source.columns:
            return clock
        if side(date[0].terms) or "start" in self._reading.source.columns:
            return []
        return [column for column in clock if column.is_evident and side(column.terms) == "start"]

    def _mapped(self, role: Side) -> tuple[list[_Column], list[_Column]]:
        """A column of bare clock times is the clock, whichever role the user gave it."""
        first, clock = (
            [] if at is None else [_examined(self._reading, at) or _unexamined(at)]
            for at in map(self._reading.given, (role, f"{role}_time"))
        )
        return ([], first) if not clock and _clocks(first) else (first, clock)

    def _named(self, role: Side, unknown: Terms = frozenset()) -> list[_Column]:
        sided = (column for column in self._columns if side(column.terms) == role)
        return [column for column in sided if column.terms - _EVENT in (frozenset(), unknown)]

    def _loose(self, role: Side) -> list[_Column]:
        sided = (column for column in self._columns if side(column.terms) == role)
        return [column for column in sided if column.is_evident or _counts(column)]

    def _created(self) -> list[_Column]:
        return [column for column in self._columns if column.terms - _EVENT == {"created"}]

    def _unknown_words(self, start: When) -> Terms:
        """An end may have those that the start has, as `billedFrom` and `billedTo` do."""
        return unknown_words(self._reading.terms[(start.clock or start.date)[0]])

    def _lacks_clock(self, date: list[_Column]) -> bool:
        """A series with one row a day needs none."""
        cells = self._reading.sample(date[0].at) if date else []
        return not date or len(set(cells)) < len(cells)

    def _asked(self, role: Side, choices: list[_Column]) -> list[_Column]:
        at = self._reading.only(role, [], (column.at for column in choices))
        return [column for column in choices if column.at == at]

    def _when(self, role: Side, date: list[_Column], clock: list[_Column]) -> When:
        reading, (date, utc) = self._reading, self._without_utc_twin(date)
        dates = [reading.only(role, _places(date))] if date else self._parts(role)
        clocks, clock_role = [], f"{role}_time" if dates else role
        is_numbered = bool(clock) and clock[0].content == "numbers"
        if clock:
            clocks = [reading.only(clock_role, _places(clock))]
        if is_numbered:
            minutes = (clock[0].terms - {"hour", "time"}) | {"minute"}
            clocks += [at for at in reading.free_columns() if reading.terms[at] == minutes][:1]
            reading.use(clock_role, *clocks)
        if utc is not None:
            reading.use(f"{role}_utc", utc)
        return When(dates, clocks, is_numbered, utc)

    def _without_utc_twin(self, date: list[_Column]) -> tuple[list[_Column], int | None]:
        in_utc = [column for column in date if zone_in_name(self._reading.names[column.at]) is UTC]
        if len(date) == 2 and len(in_utc) == 1 and _are_moments(date):
            return [column for column in date if column not in in_utc], in_utc[0].at
        return date, None

    def _parts(self, role: Side) -> list[int]:
        reading, found = self._reading, []
        for part in ("month", "day", "year"):
            named = (at for at in reading.free_columns() if reading.terms[at] - {role} == {part})
            found += [at for at in named if any(map(parse_count, reading.sample(at)))][:1]
            if len(found) < 1 + (part != "month"):
                return []
        reading.use(role, *found)
        return found


def _examined(reading: Reading, at: int) -> _Column | None:
    """None if the column holds no times."""
    terms = reading.terms[at]
    cells = [RANGE.split(cell)[0] for cell in reading.sample(at)]
    counts = [count for count in map(parse_count, cells) if count is not None]
    if _are_most(counts, cells):
        are_hours = terms & {"hour", "time"} or at in reading.taken
        are_hours = are_hours and _are_most([n for n in counts if n <= MAX_HOUR], cells)
        are_periods = "period" in terms and max(counts) + (0 in counts) in PERIOD_S
        return _Column(at, terms, "numbers", False) if are_hours or are_periods else None
    stamps = list(filter(None, map(parse_stamp, cells)))
    if len(stamps) * 2 <= len(cells):
        return None
    content: Content = "moments" if any(stamp.time_s for stamp in stamps) else "days"
    if sum(stamp.day is None for stamp in stamps) * 2 > len(stamps):
        content = "times"
    is_evident = any(is_plainly_a_time(cell) and not cell.isdecimal() for cell in cells[:10])
    return _Column(at, terms, content, is_evident)


def _unexamined(at: int) -> _Column:
    """The user named it, so each of its rows will say why it is no time."""
    return _Column(at, frozenset(), "moments", False)


def _are_most(some: Sized, cells: list[str]) -> bool:
    """A row of totals may be among the rest."""
    return len(some) > 0.9 * len(cells)


def _is_index(column: _Column) -> bool:
    """pandas leaves the name of its index empty."""
    return column.at == 0 and (column.content == "moments" or column.is_evident)


def _counts(column: _Column) -> bool:
    return column.content == "numbers" and bool(column.terms & {"hour", "period"})


def _holding(columns: list[_Column], content: Content) -> list[_Column]:
    """A stay lasts from plugging in, whenever charging begins. Hours outrank other periods."""
    found = [column for column in columns if column.content == content]
    found = [column for column in found if column.terms & _PLUG] or found
    return [column for column in found if content == "numbers" and "hour" in column.terms] or found


def _dated(columns: list[_Column]) -> list[_Column]:
    return _holding(columns, "moments") or _holding(columns, "days")


def _clocks(columns: list[_Column]) -> list[_Column]:
    return _holding(columns, "times") or _holding(columns, "numbers")


def _are_moments(date: list[_Column]) -> bool:
    return bool(date) and date[0].content == "moments"


def _places(columns: Iterable[_Column]) -> list[int]:
    return [column.at for column in columns]


def _earliest(reading: Reading, columns: list[_Column]) -> list[_Column]:
    """Of two columns, one alone if it never comes later than the other within a day."""
    if len(columns) != 2:
        return columns
    first, second = (map(parse_stamp, reading.table.cells(c.at)[:200]) for c in columns)
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if a and b and a.day == b.day]
    is_later = {(a.time_s or 0) > (b.time_s or 0) for a, b in pairs if a.time_s != b.time_s}
    return [columns[is_later.pop()]] if len(is_later) == 1 else columns
