"""Which column holds a series' values, and in what unit."""

import re

from v2g_mqtt.inputs.records.source import Kind, Reading
from v2g_mqtt.inputs.records.units import KILO, PER_KWH, lift_unit, power_unit, price_unit
from v2g_mqtt.inputs.table import Table, words

NAMES: dict[Kind, re.Pattern[str]] = {
    "prices": re.compile(r"price|preis|pri[sx]|tariff|\blmp\b|(per|eur|usd|gbp|ct) [km]wh"),
    "solar": re.compile(r"solar|\bpv|photovoltai"),
    "load": re.compile(r"\bload|demand|consumption"),
}
# ENTSO-E sets these beside intraday prices and forecasts.
_PREFERRED: dict[Kind, str] = {"prices": "day ahead", "solar": "actual", "load": "actual"}


def find_values(reading: Reading) -> int:
    """The column. Its unit goes into the reading."""
    column = reading.mapped("value")
    if column is None:
        column = reading.only("value", _candidates(reading))
    lift_unit(reading.table, column)
    reading.unit = reading.source.unit or _unit(reading, column)
    return column


def _candidates(reading: Reading) -> list[int]:
    table, kind = reading.table, reading.source.kind
    taken = set(reading.columns.values())
    names = {c: words(name) for c, name in enumerate(table.header) if name and name not in taken}
    filled = {column for column in names if _has_numbers(table, column)}
    named = [column for column, name in names.items() if NAMES[kind].search(name)]
    named = [column for column in named if column in filled] or named
    preferred = [column for column in named if _PREFERRED[kind] in names[column]]
    # A column that is named for another kind is never taken unasked.
    plain = [
        c for c in sorted(filled) if not any(other.search(names[c]) for other in NAMES.values())
    ]
    return preferred or named or plain


def _has_numbers(table: Table, column: int) -> bool:
    return any(re.match(r"\W{0,3}\d", row.cells[column]) for row in table.rows)


def _unit(reading: Reading, column: int) -> str:
    table, is_price = reading.table, reading.source.kind == "prices"
    unit_in = price_unit if is_price else power_unit
    name = table.header[column]
    if unit := unit_in(name):
        return unit
    if (units := table.find("unit", "units")) is not None:
        stated = {unit_in(cell) for cell in set(table.cells(units)) if cell}
        if len(stated) == 1 and (unit := stated.pop()):
            return unit
    choices = list(PER_KWH) if is_price else [*KILO, *(f"{power}h" for power in KILO)]
    fix = f"set {reading.source.key('unit')} to one of {', '.join(choices)}"
    raise table.error(table.header_line, f"the unit of {name!r} is not known; {fix}")
