"""Units, as the names of columns give them."""

import re

from v2g_mqtt.inputs.cells.numbers import is_missing
from v2g_mqtt.inputs.table import Table, words

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}  # Also from Wh to kWh, and so on.
PER_KWH = {"per_MWh": 1e-3, "per_kWh": 1.0, "cents_per_kWh": 1e-2}

# Without a prefix, a W must stand alone. A power for each square metre or installed kW is none.
_POWER = re.compile(r"(?:([kmg])|\b)w(h?)\b(?! (per )?(m ?2|kwp))|([kmg])w(h)")
_QUANTITY = re.compile(r"(.{0,30}\d) ?((?:\D{1,5}/)?[kKMG]?W[hH]?)")
_CENTS = re.compile(r"\b(c|ct|cts|(euro?)?cents?|p|pence|gbp?x|[oøö]re|rp)\b")
_SECONDS = {
    r"hh ?mm( ?ss)?|days?|d": 86_400.0,  # A spreadsheet turns 1:30:00 into a share of a day.
    r"h|hrs?|hours?": 3600.0,
    r"min|mins|minutes?": 60.0,
    r"s|secs?|seconds?": 1.0,
}


def lift_unit(table: Table, column: int) -> None:
    """Move a unit that stands beside every number, as in `7.2 kWh`, into the column's name."""
    rows = [row for row in table.rows if not is_missing(row.cells[column])]
    quantities = [found for row in rows if (found := _QUANTITY.fullmatch(row.cells[column]))]
    if len(quantities) == len(rows) and len({found[2] for found in quantities}) == 1:
        table.header[column] = f"{quantities[0][2]}: {table.header[column]}"
        for row, found in zip(rows, quantities, strict=True):
            row.cells[column] = found[1]


def power_unit(name: str) -> str | None:
    """A key of `KILO`, with an `h` after it for an energy."""
    found = _POWER.search(_unit_words(name))
    if found is None:
        return None
    power = f"{found[1] or found[5] or ''}w"
    return next(unit for unit in KILO if unit.lower() == power) + (found[2] or found[6] or "")


def price_unit(name: str) -> str | None:
    """A key of `PER_KWH`."""
    cents = "¢" in name or _CENTS.search(words(name))
    if "mwh" in _unit_words(name):
        return None if cents else "per_MWh"
    if "kwh" in _unit_words(name):
        return "cents_per_kWh" if cents else "per_kWh"
    return None


def seconds_per_unit(name: str) -> float | None:
    spaced = words(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    units = (seconds for unit, seconds in _SECONDS.items() if re.search(rf"\b({unit})\b", spaced))
    return next(units, None)


def _unit_words(name: str) -> str:
    """A program that puts names in words makes `K Wh` of kWh."""
    return re.sub(r"(?<=\b[kmg]) (?=wh?\b)|(?<=w) (?=h\b)", "", words(name))
