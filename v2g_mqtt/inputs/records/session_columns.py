"""What a charging record says beside its times: its duration, energy, power and place."""

import re
from collections.abc import Callable, Iterator
from statistics import median

from v2g_mqtt.inputs.cells.numbers import is_missing
from v2g_mqtt.inputs.cells.stamps import DAY_S
from v2g_mqtt.inputs.needs import listed
from v2g_mqtt.inputs.records.names import Side, side
from v2g_mqtt.inputs.records.reading import Reading, RowError, unreadable
from v2g_mqtt.inputs.records.units import KILO, is_money_per_energy, power_unit, seconds_per_unit

MAX_ENERGY_KWH = 5000.0
MAX_POWER_KW = 5000.0

_USUAL_ENERGY_KWH = (0.2, 200.0)
_LEAST_POWER_W = 1000  # No car charges at less, and no charger has as many kW.
_ENERGY_UNITS = ("Wh", "kWh", "MWh")
# The terms that a name may have.
_ENERGY = {"energy", "total", "session", "charge", "value"}
_METER = _ENERGY | {"meter", "start", "end"}
_POWER = {"power", "peak", "charge", "session"}
_DURATION = {"duration", "time", "connection", "arrival", "parking", "total", "session"}
_NOT_DELIVERED = re.compile("capacit|kapazit|batter|request|need", re.IGNORECASE)
_TIME_UNITS = {"span", "day", "hour", "minute"}
_SPELLED_DURATIONS = (
    re.compile(r"(?:(\d{1,4}) days?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"),
    re.compile(r"(?=.)(?:(\d{1,4}) ?d ?)?(?:(\d{1,5}) ?h ?)?(?:(\d{1,5}) ?m(?:in)? ?)?"
               r"(?:(\d{1,7}(?:\.\d+)?) ?s)?"),
)  # fmt: skip
_LABELS = {
    "site": (
        *("site", "site id", "site name", "garage id", "garage", "lot", "location", "address"),
        "standort",
    ),
    "station": (
        *("station", "station id", "station name", "cp id", "charge point", "charge point id"),
        *("charger", "charger id", "evse", "evse id", "shared id", "charging point"),
        *("charge box id", "ladepunkt", "ladestation", "borne", "id borne"),
    ),
}


def duration_columns(reading: Reading) -> list[int]:
    found = []
    for at in reading.free_columns():
        said = reading.terms[at] - _TIME_UNITS
        is_stay = "duration" in said or ("time" in said and said & {"connection", "parking"})
        found += [at] * bool(is_stay and said <= _DURATION)
    return found


def read_stays_s(reading: Reading) -> Callable[[int], float]:
    table, column = reading.table, reading.mapped("duration")
    if column is None:
        column = reading.only("duration", duration_columns(reading))
    cells, (name, numbers) = table.cells(column), reading.quantities(column)
    unit_s = seconds_per_unit(name)
    if unit_s is None and any(numbers):
        cause = f"{name!r} has no unit; add (h), (min) or (s) to its name"
        raise table.error(table.header_line, cause)

    def stay_s(index: int) -> float:
        for spelling in _SPELLED_DURATIONS:
            if found := spelling.fullmatch(cells[index]):
                days, hours, minutes, seconds = map(float, found.groups("0"))
                return days * DAY_S + hours * 3600 + minutes * 60 + seconds
        if (number := numbers[index]) is None:
            raise unreadable("duration", cells[index], "a number or h:mm:ss")
        return number * (unit_s or 0)

    return stay_s


def has_energy(reading: Reading) -> bool:
    return bool(_possible_energies(reading) or _meter_columns(reading, "end"))


def read_energies_kwh(reading: Reading) -> Callable[[int], float]:
    """From a column of its own, or else as what the meter gained."""
    columns = _energy_roles(reading)
    named = {role: reading.quantities(column) for role, column in columns.items()}
    *before, (name, amounts) = named.values()
    for start_name, starts in before:
        if len({power_unit(name), power_unit(start_name)} - {None}) > 1:
            cause = f"{start_name[:60]!r} and {name[:60]!r} have different units"
            raise reading.table.error(reading.table.header_line, cause)
        pairs = zip(starts, amounts, strict=True)
        amounts = [None if a is None or b is None else round(b - a, 9) for a, b in pairs]
    reading.unit = reading.source.unit or _energy_unit(reading, name, amounts)
    scale = KILO[reading.unit.removesuffix("h")]

    def energy_kwh(index: int) -> float:
        if (amount := amounts[index]) is None:
            role = next(role for role, (_, numbers) in named.items() if numbers[index] is None)
            raise unreadable(role, reading.table.rows[index].cells[columns[role]], "a number")
        if not 0 <= amount * scale <= MAX_ENERGY_KWH:
            raise RowError(f"{amount * scale:g} kWh is outside 0 to {MAX_ENERGY_KWH:,.0f} kWh")
        return amount * scale

    return energy_kwh


def read_powers_kw(reading: Reading) -> list[float | None]:
    """The most that each vehicle drew or could draw, where the records tell."""
    table, column = reading.table, reading.mapped("power")
    if column is None and len(found := _power_columns(reading)) != 1:
        names, key = [table.header[at] for at in found], reading.source.key("columns.power")
        note = f"the power could be any of {listed(names)}, so none is used; choose with {key}"
        reading.caveats += [note] * bool(found)
        return [None] * len(table.rows)
    name, numbers = reading.quantities(reading.use("power", found[0]) if column is None else column)
    if (unit := power_unit(name)) not in KILO:
        unit = "kW" if median([n for n in numbers if n] or [0]) < _LEAST_POWER_W else "W"
        reading.notes.append(f"{name[:60]!r} names no unit, and its values are those of {unit}")
    powers_kw = ((number or 0) * KILO[unit] for number in numbers)
    return [power_kw if 0 < power_kw <= MAX_POWER_KW else None for power_kw in powers_kw]


def _power_columns(reading: Reading) -> list[int]:
    """The highest power outranks a plain one, which counts only if it has a unit."""
    named = [at for at in reading.free_columns() if set() < reading.terms[at] <= _POWER]
    with_unit = {at for at in named if power_unit(reading.names[at]) in KILO}
    peaks = [at for at in named if "peak" in reading.terms[at]]
    found = [at for at in peaks if at in with_unit or "power" in reading.terms[at]] or sorted(
        with_unit
    )
    return list(filter(reading.has_numbers, found))


def read_labels(reading: Reading, role: str) -> list[str]:
    column = reading.mapped(role)
    if column is None:
        column = reading.table.find(*_LABELS[role])
    if column is None:
        return [""] * len(reading.table.rows)
    cells = reading.table.cells(reading.use(role, column))
    return ["" if is_missing(cell) else cell for cell in cells]


def _energy_roles(reading: Reading) -> dict[str, int]:
    if (column := reading.mapped("energy")) is not None:
        return {"energy": column}
    possible = _possible_energies(reading)
    possible = list(filter(reading.has_numbers, possible)) or possible
    named = [at for at in possible if reading.terms[at] <= _ENERGY]
    named = [at for at in named if "energy" in reading.terms[at]] or named
    meters = {
        "meter_start": _meter_columns(reading, "start"),
        "meter_stop": _meter_columns(reading, "end"),
    }
    if meters.keys() & reading.source.columns.keys() or (not named and all(meters.values())):
        given = {role: reading.mapped(role) for role in meters}
        return {
            role: reading.only(role, meters[role], _numeric(reading)) if column is None else column
            for role, column in given.items()
        }
    possible = [at for at in possible if not _NOT_DELIVERED.search(reading.names[at])]
    if named or possible:
        return {"energy": reading.only("energy", named, possible)}
    # No name speaks for any of them, so even a lone column is not offered as the answer.
    return {"energy": reading.only("energy", [], _numeric(reading), is_doubtful=True)}


def _numeric(reading: Reading) -> Iterator[int]:
    return filter(reading.has_numbers, reading.free_columns())


def _possible_energies(reading: Reading) -> list[int]:
    return [
        at
        for at in reading.free_columns()
        if "energy" in reading.terms[at] or power_unit(reading.names[at]) in _ENERGY_UNITS
        if not is_money_per_energy(reading.names[at])
        if "meter" not in reading.terms[at] and side(reading.terms[at]) is None
    ]


def _meter_columns(reading: Reading, role: Side) -> list[int]:
    return [
        at
        for at in reading.free_columns()
        if side(said := reading.terms[at]) == role and said <= _METER
        if said & {"meter", "value", "energy"} or power_unit(reading.names[at]) in _ENERGY_UNITS
    ]


def _energy_unit(reading: Reading, name: str, amounts: list[float | None]) -> str:
    unit = power_unit(name)
    if unit and unit.endswith("h"):
        return unit
    least, most = _USUAL_ENERGY_KWH
    usual = median([amount for amount in amounts if amount] or [least])
    fitting = [unit for unit in _ENERGY_UNITS if least <= usual * KILO[unit[:-1]] <= most]
    if unit is None and "kWh" in fitting:
        reading.notes.append(f"{name!r} names no unit, and its values are those of kWh")
    else:
        choices = _ENERGY_UNITS if unit else fitting or _ENERGY_UNITS
        cause = f"{name[:60]!r} names no unit of energy, and its median is {usual:,.10g}"
        reading.need("unit", cause, choices)
    return "kWh"
