"""Which column holds a series' values, and in what unit."""

import re

from v2g_mqtt.inputs.needs import listed
from v2g_mqtt.inputs.records.names import plain_words
from v2g_mqtt.inputs.records.reading import Reading
from v2g_mqtt.inputs.records.source import SERIES, Kind
from v2g_mqtt.inputs.records.units import (
    KILO,
    PER_KWH,
    is_money_per_energy,
    is_relative,
    power_unit,
    price_unit,
)

_NAMES: dict[Kind, re.Pattern[str]] = {
    "prices": re.compile(r"price|preis|prix|pris(?!es?\b)|prijs|precio|prezzo|tarif|\blb?mp\b"),
    "solar": re.compile(r"solar|solaire|\bpv|photovoltai"),
    "load": re.compile(r"\bload|demand|consumption|consommation|verbrauch|netzlast|lastgang"),
}
# ENTSO-E sets these beside intraday prices and forecasts.
_PREFERRED: dict[Kind, str] = {"prices": "day ahead", "solar": "actual", "load": "actual"}
_CALENDAR = {"year", "month", "day", "hour", "minute"}


def find_values(reading: Reading) -> tuple[int, list[float | None]]:
    """The column and its numbers. Its unit goes into the reading."""
    column = reading.mapped("value")
    if column is None:
        column = reading.only("value", _candidates(reading))
    name, numbers = reading.quantities(column)
    reading.unit = reading.source.unit or unit_of(reading, reading.source.kind, name) or ""
    if not reading.unit:
        if is_relative(name):
            cause = f"{name[:60]!r} is a share, or is for each square metre or installed kW"
            raise reading.table.error(reading.table.header_line, f"{cause}; scale it to your site")
        is_price = reading.source.kind == "prices"
        choices = list(PER_KWH) if is_price else [*KILO, *(f"{power}h" for power in KILO)]
        reading.need("unit", f"the unit of {name[:60]!r} is not stated", choices)
    return column, numbers


def named_columns(reading: Reading, kind: Kind) -> list[int]:
    """Those with numbers whose name speaks of this kind. A publisher's own column comes first."""
    named = [at for at in reading.free_columns() if kind in _kinds_named(reading.names[at])]
    named = [at for at in named if reading.has_numbers(at)]
    return [at for at in named if at in reading.explained] or named


def unit_of(reading: Reading, kind: Kind, name: str) -> str | None:
    unit_in = price_unit if kind == "prices" else power_unit
    if unit := unit_in(name):
        return unit
    stated = set(map(unit_in, reading.stated_units))
    return stated.pop() if len(stated) == 1 else None


def _kinds_named(name: str) -> list[Kind]:
    if is_money_per_energy(name):
        return ["prices"]
    return [] if is_relative(name) else [k for k in SERIES if _NAMES[k].search(plain_words(name))]


def _candidates(reading: Reading) -> list[int]:
    """Those with a unit come first, so that a unit is asked for only if none has one."""
    kind, names = reading.source.kind, reading.names
    found = named_columns(reading, kind)
    found = [at for at in found if _PREFERRED[kind] in plain_words(names[at])] or found
    if not found:
        # A column that is named for another kind is never taken unasked, nor is a publisher's
        # column that its conventions do not explain.
        unnamed = (at for at in reading.free_columns() if names[at] and not _kinds_named(names[at]))
        found = [at for at in unnamed if reading.has_numbers(at)]
        found = [
            at for at in found if reading.terms[at] - _CALENDAR or not reading.terms[at]
        ] or found
        found = [at for at in found if at in reading.explained or not reading.publisher]
    if not found:
        raise reading.table.error(
            reading.table.header_line,
            f"none of the columns {listed(reading.table.header)} holds the values; if one does,"
            f" name it with {reading.source.key('columns.value')}",
        )
    return sorted(found, key=lambda at: unit_of(reading, kind, names[at]) is None)
