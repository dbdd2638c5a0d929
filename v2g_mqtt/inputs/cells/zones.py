"""Time zones, by the names that files and people give them."""

import re
from collections.abc import Iterable
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

# Hours ahead of UTC. CST and IST are absent, since each stands for several zones.
_ABBREVIATIONS = {
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "JST": 9,
}
# A standard time and its summer time, and a place that keeps both.
_SEASONAL = {
    "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Athens",
    "WET/WEST": "Europe/Lisbon",
    "GMT/BST": "Europe/London",
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "AEST/AEDT": "Australia/Sydney",
    "NZST/NZDT": "Pacific/Auckland",
}
_REGIONS = {"CET": "CET/CEST", "MEZ": "MEZ/MESZ", "EET": "EET/EEST", "WET": "WET/WEST"}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])([01]?\d)(?::?([0-5]\d))?")
_BARE_UTC = re.compile(r"(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)?", re.IGNORECASE)


@lru_cache(maxsize=256)
def find_zone(name: str) -> tzinfo | None:
    """A place such as Europe/Oslo, a pair such as CET/CEST, or one offset such as CET or +01:00."""
    name = name.strip().upper()
    if name in ("Z", "UTC"):
        return UTC
    if name in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[name]), name)
    if offset := _OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead)
    place = _SEASONAL.get(name) or _places().get(name)
    return ZoneInfo(place) if place else None


def find_region(name: str) -> tzinfo | None:
    """Said of a whole file rather than of one time, CET and its neighbours include summer time."""
    return find_zone(_REGIONS.get(name.strip().upper(), name))


def zone_in_name(name: str) -> tzinfo | None:
    """The zone in a column's name, as in `MTU (CET/CEST)`, `start_utc` or `Time GMT+1`."""
    for bracketed in re.findall(r"[(\[]([^()\[\]]*)", name):
        if zone := find_region(bracketed):
            return zone
    bare = _BARE_UTC.search(name)
    return find_zone(bare[1] or "UTC") if bare else None


def common_zone(zones: Iterable[tzinfo]) -> tzinfo | None:
    """The zone that they all are, or the place whose standard and summer times they are."""
    named = {str(zone): zone for zone in zones}
    if len(named) == 1:
        return named.popitem()[1]
    pairs = (pair for pair in _SEASONAL if set(pair.split("/")) == set(named))
    return next(map(find_zone, pairs), None)


def require_zone(name: str) -> str:
    if find_zone(name) is None:
        raise ValueError(f"{name[:40]!r} is not a time zone; write it like Europe/Oslo or UTC+1")
    return name


@lru_cache(maxsize=1)
def _places() -> dict[str, str]:
    return {place.upper(): place for place in available_timezones() if "/" in place}
