"""A feeder as a table with a row for each line, and the load at that line's far bus."""

from collections.abc import Iterator
from math import inf

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells.numbers import DecimalMark, is_missing, parse_number
from v2g_mqtt.inputs.feeders import checks
from v2g_mqtt.inputs.needs import Need, needs_error, set_flag
from v2g_mqtt.inputs.table import Table, words
from v2g_mqtt.world.feeder import BusPower, Feeder, Line

# Every quantity names its unit: a bare R may as well be per unit, or per kilometre.
_NAMES = {
    "from_bus": ("from", "fbus", "from node", "sending bus", "sending end", "sending node"),
    "to_bus": ("to", "tbus", "to node", "receiving bus", "receiving end", "receiving node"),
    "r_ohm": ("r ohms", "r Ω", "resistance ohm", "resistance ohms", "resistance Ω"),
    "x_ohm": ("x ohms", "x Ω", "reactance ohm", "reactance ohms", "reactance Ω"),
    "to_bus_load_kw": ("load kw", "p kw", "pl kw"),
    "to_bus_load_kvar": ("load kvar", "q kvar", "ql kvar"),
    "to_bus_generation_kw": ("generation kw",),
    "rating_a": ("max i a", "max current a", "ampacity a"),
    "in_service": ("status", "closed"),
}
_OPTIONAL = ("to_bus_generation_kw", "rating_a", "in_service")
# A column of numbers whose name has only these words cannot change the result.
_LABEL_WORDS = frozenset(
    ("line", "branch", "section", "row", "id", "index", "no", "number", "name", "unnamed", "0")
) | {"note", "notes", "comment", "comments", "length", "km", "m"}
_STATES = dict.fromkeys(("1", "1.0", "true", "yes", "closed"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "open"), False
)


def is_line_table(table: Table) -> bool:
    """A series may have `from` and `to` as well, but no resistance."""
    return _find(table, "r_ohm") is not None or table.find("from_bus", "fbus") is not None


class LineTable:
    """A table whose rows are sound and form one network. It does not hold the voltage."""

    def __init__(self, table: Table, mark: DecimalMark | None, substation_bus: int | None) -> None:
        checks.require_few_lines(table.path, len(table.rows))
        self._table = table
        self._mark = mark
        self._columns = _columns(table)
        self._places = [f"{table.path}, line {row.line}" for row in table.rows]
        self._from_buses, self._to_buses = self._buses("from_bus"), self._buses("to_bus")
        lines = self._lines()
        self.lines = tuple(lines.values())
        self.substation_bus = self._substation(substation_bus)
        energised = checks.energised_buses(
            self.substation_bus, (line.closed_ends for line in self.lines)
        )
        for row, line in lines.items():
            if line.from_bus not in energised:
                raise checks.island_error(self._places[row], line.from_bus, self.substation_bus)
        generation = [(kw or 0.0, 0.0) for kw in self._numbers("to_bus_generation_kw")]
        self.loads, self.generation = (
            checks.energised_powers(powers, energised, self.substation_bus)
            for powers in (
                self._once_a_bus("load", list(self._loads())),
                self._once_a_bus("generation", generation),
            )
        )

    def feeder(self, base_kv: float, voltage_pu: float) -> Feeder:
        return Feeder(
            base_kv, self.substation_bus, self.lines, self.loads, self.generation, voltage_pu
        )

    def _lines(self) -> dict[int, Line]:
        """The lines in service, by row."""
        values = zip(
            self._from_buses,
            self._to_buses,
            self._required("r_ohm"),
            self._required("x_ohm"),
            self._numbers("rating_a"),
            self._in_service(),
            strict=True,
        )
        lines, first_rows = {}, dict[frozenset[int], int]()
        for row, (from_bus, to_bus, r_ohm, x_ohm, rating_a, in_service) in enumerate(values):
            if not in_service:
                continue
            rating_a = inf if rating_a is None else rating_a
            lines[row] = Line(from_bus, to_bus, r_ohm, x_ohm, rating_a=rating_a)
            checks.require_sound(lines[row], self._places[row])
            if (first := first_rows.setdefault(frozenset((from_bus, to_bus)), row)) != row:
                raise self._error(
                    row,
                    f"buses {from_bus} and {to_bus} are already joined on line"
                    f" {self._table.rows[first].line}; drop one, or combine them if parallel",
                )
        if not lines:
            raise InputError(f"{self._table.path}: no line is in service")
        return lines

    def _substation(self, chosen: int | None) -> int:
        path, key = self._table.path, "inputs.feeder_substation_bus"
        if chosen is not None:
            if not any(chosen in line.closed_ends for line in self.lines):
                raise InputError(f"{path}: has no line at bus {chosen}, which {key} names")
            return chosen
        fed = set(self._to_buses)
        sources = list(dict.fromkeys(ln.from_bus for ln in self.lines if ln.from_bus not in fed))
        if not sources:
            cause = "every bus is a to_bus, so none is plainly the substation"
            raise needs_error(path, Need(None, cause, set_flag(key, wanted="a bus")))
        energised = checks.energised_buses(sources[0], (line.closed_ends for line in self.lines))
        if rivals := energised.intersection(sources[1:]):
            cause = f"bus {sources[0]} and bus {min(rivals)} are never a to_bus, so either may be"
            flag = set_flag(key, map(str, [sources[0], *sorted(rivals)]))
            raise needs_error(path, Need(None, f"{cause} the substation", flag))
        return sources[0]

    def _loads(self) -> Iterator[tuple[float, float]]:
        pairs = zip(self._numbers("to_bus_load_kw"), self._numbers("to_bus_load_kvar"), strict=True)
        for row, (kw, kvar) in enumerate(pairs):
            if (kw is None) != (kvar is None):
                raise self._error(row, "a load needs both its kW and its kvar; write 0 for none")
            yield kw or 0.0, kvar or 0.0

    def _once_a_bus(
        self, kind: str, powers: list[tuple[float, float]]
    ) -> Iterator[tuple[str, BusPower]]:
        """A second line to a bus may repeat that bus's power or leave it out."""
        first_rows: dict[int, int] = {}
        for row, (bus, power) in enumerate(zip(self._to_buses, powers, strict=True)):
            if not any(power):
                continue
            if (first := first_rows.setdefault(bus, row)) == row:
                yield self._places[row], BusPower(bus, *power)
            elif power != powers[first]:
                line = self._table.rows[first].line
                raise self._error(row, f"bus {bus} has another {kind} on line {line}; keep one")

    def _in_service(self) -> Iterator[bool]:
        for row, cell in enumerate(self._cells("in_service", default="1")):
            if cell.lower() not in _STATES:
                raise self._error(row, f"in_service is {cell[:40]!r}; write 1 or 0")
            yield _STATES[cell.lower()]

    def _buses(self, name: str) -> list[int]:
        numbers = self._required(name)
        for row, number in enumerate(numbers):
            if number < 0 or not number.is_integer():
                raise self._error(row, f"{name} is {number:g}, not a whole number from 0")
        return list(map(int, numbers))

    def _required(self, name: str) -> list[float]:
        numbers = self._numbers(name)
        if None in numbers:
            raise self._error(numbers.index(None), f"{name} has no value")
        return [number for number in numbers if number is not None]

    def _numbers(self, name: str) -> list[float | None]:
        if name not in self._columns:
            return [None] * len(self._places)
        numbers = self._table.numbers(self._columns[name], self._mark, "inputs.feeder_decimal")
        for row, (cell, number) in enumerate(zip(self._cells(name), numbers, strict=True)):
            if number is None and not is_missing(cell):
                raise self._error(row, f"{name} is {cell[:40]!r}, not a number")
            if number is not None and abs(number) > checks.MAX_NUMBER:
                raise self._error(row, f"{name} is beyond the limit of {checks.MAX_NUMBER:g}")
        return numbers

    def _cells(self, name: str, default: str = "") -> list[str]:
        if name not in self._columns:
            return [default] * len(self._places)
        return self._table.cells(self._columns[name])

    def _error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self._places[row]}: {cause}")


def _find(table: Table, name: str) -> int | None:
    return table.find(name, *_NAMES[name])


def _columns(table: Table) -> dict[str, int]:
    columns = {name: column for name in _NAMES if (column := _find(table, name)) is not None}
    if missing := [name for name in _NAMES if name not in columns and name not in _OPTIONAL]:
        cause = f"a line table needs the column {missing[0]}, in that unit if it names one"
        raise table.error(table.header_line, cause)
    for column, name in enumerate(table.header):
        is_harmless = column in columns.values() or _LABEL_WORDS.issuperset(words(name).split())
        if not is_harmless and any(map(parse_number, table.cells(column))):
            raise table.error(
                table.header_line,
                f"the column {name[:40]!r} is not modelled; remove it, or name it one of"
                f" {', '.join(_OPTIONAL)}",
            )
    return columns
