"""Dates and times as people and spreadsheets spell them, before the order of a date is known."""

import re
from datetime import UTC, date, timedelta, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple

from v2g_mqtt.inputs.cells.zones import find_zone

DateOrder = Literal["dmy", "mdy", "ymd"]
DAY_S = 86_400
YEARS = range(1971, 2100)  # Outside them, a date stands for "unknown" or is a slip.

_SPREADSHEET_EPOCH = date(1899, 12, 30)
_UNIX_EPOCH = date(1970, 1, 1)
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {name: number for number, name in enumerate(_MONTH_NAMES.split(), 1)}
_CLOCK = r"""(?P<hour>\d\d?)
    (?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?|(?=\ ?[ap]\.?m))
    \ ?(?:(?P<half>[ap])\.?m\.?)?"""
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<date>\d{{1,4}}[-/.]\ ?\d\d?[-/.]\ ?\d{{1,4}}(?!\d)\.?
      |\d\d?(?:st|nd|rd|th|\.)?[-/\ ]?[a-z]{{3,9}}[.,]?[-/\ ]?\d\d(?:\d\d)?(?!\d)
      |[a-z]{{3,9}}\.?[-\ ]\d\d?(?:st|nd|rd|th)?,?[-\ ]\d\d(?:\d\d)?(?!\d))?
    (?:(?(date)(?:,?\ (?:at\ )?|[t_]))(?:{_CLOCK})\ ?\(?(?P<zone>[-+a-z][-+\w/:\ ]*)?\)?)?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T: _]?(\d\d)(\d\d)(\d\d)?(Z|[-+]\d{4})?)?")
# JavaScript, Java and Go add the zone's name to its offset.
_NAME_AFTER_OFFSET = re.compile(r"(:\d\d.{0,15}[-+]\d\d:?\d\d) ?(\(.*\)|\[.*\]|[A-Z]{3,5})$")
_COUNT = re.compile(r"\d{1,13}([.,]\d+)?(e-\d\d?)?", re.ASCII | re.IGNORECASE)


class Stamp(NamedTuple):
    """At least one of the day and the time is there."""

    day: date | str | None  # Text such as 01/02/2024, if its meaning depends on the order.
    time_s: float | None  # On the clock, from midnight.
    zone: tzinfo | None = None


def parse_stamp(cell: str) -> Stamp | None:
    text = " ".join(cell.removeprefix("'").split()).removesuffix(" Uhr")
    if len(text) > 25:
        text = _NAME_AFTER_OFFSET.sub(r"\1", text[:200])
    if not 0 < len(text) < 80:
        return None
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" * bool(hour))
    elif _COUNT.fullmatch(text):
        return _from_count(float(text.replace(",", ".")))
    match = _STAMP.fullmatch(text)
    try:
        return _from_match(match) if match else None
    except ValueError:
        return None


def is_plainly_a_time(cell: str) -> bool:
    """As opposed to a number that a spreadsheet would take for one. Unix times count."""
    stamp = parse_stamp(cell)
    return stamp is not None and (stamp.zone is UTC or not _COUNT.fullmatch(cell))


@lru_cache(maxsize=4096)
def date_in_order(text: str, order: DateOrder) -> date | None:
    parts = dict(zip(order, re.findall(r"\d+", text), strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    try:
        return _date(parts["y"], int(parts["m"]), parts["d"])
    except ValueError:
        return None


def _from_count(count: float) -> Stamp | None:
    """A spreadsheet's days or share of a day, or Unix time in seconds or milliseconds."""
    if count < 1:
        return Stamp(None, round(count * DAY_S))
    if 30_000 <= count < 70_000:
        days, time_s = divmod(round(count * DAY_S), DAY_S)
        return Stamp(_SPREADSHEET_EPOCH + timedelta(days), time_s or None)
    seconds = count / 1000 if count > 1e11 else count
    if 9e8 <= seconds < 4e9:
        return Stamp(_UNIX_EPOCH + timedelta(seconds // DAY_S), seconds % DAY_S, UTC)
    return None


def _from_match(match: re.Match[str]) -> Stamp:
    day = _day(match["date"]) if match["date"] else None
    if match["hour"] is None:
        return Stamp(day, None)
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] in "pP")
    second = float((match["second"] or "0").replace(",", "."))
    time_s = 3600 * hour + 60 * int(match["minute"] or 0) + second
    zone = find_zone(match["zone"]) if match["zone"] else None
    if time_s > DAY_S or (match["zone"] and zone is None):
        raise ValueError("no such time or zone")
    return Stamp(day, time_s, zone)


@lru_cache(maxsize=4096)
def _day(text: str) -> date | str:
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 2:
        name = re.findall("[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text.lower()))
        return _date(numbers[1], _MONTHS.get("".join(name)[:3], 0), numbers[0])
    if len(numbers[0]) == 4:
        return _date(numbers[0], int(numbers[1]), numbers[2])
    if not (date_in_order(text, "dmy") or date_in_order(text, "mdy") or date_in_order(text, "ymd")):
        raise ValueError("no such date")
    return text


def _date(year: str, month: int, day: str) -> date:
    number = int(year)
    if len(year) < 4 or 10 <= number < 100:  # R writes a year that it read as 15 as 0015.
        number = YEARS.start + (number - YEARS.start) % 100
    if number not in YEARS:
        raise ValueError("no such year")
    return date(number, month, int(day))
