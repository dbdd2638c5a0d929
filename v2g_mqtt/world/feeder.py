"""A balanced three-phase feeder at one voltage level. Powers are totals over the phases."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from math import inf
from typing import NamedTuple


class Line(NamedTuple):
    """A pi section, with half of the capacitance at each end."""

    from_bus: int
    to_bus: int
    r_ohm: float
    x_ohm: float
    c_nf: float = 0.0
    rating_a: float = inf
    open_at: int | None = None  # The bus at an open switch; the other end still charges the line.


class BusPower(NamedTuple):
    """Constant power, whatever the voltage."""

    bus: int
    kw: float
    kvar: float = 0.0


@dataclass(frozen=True)
class Feeder:
    """Radial or meshed. Buses keep the user's numbers, and several powers at one bus add up."""

    base_kv: float  # Line to line.
    substation_bus: int
    lines: tuple[Line, ...]
    loads: tuple[BusPower, ...]
    generation: tuple[BusPower, ...] = ()
    substation_voltage_pu: float = 1.0
    frequency_hz: float = 50.0

    @cached_property
    def buses(self) -> tuple[int, ...]:
        """In rising order, which is the order of every array over buses."""
        ends = {bus for line in self.lines for bus in (line.from_bus, line.to_bus)}
        return tuple(sorted(ends | {self.substation_bus}))

    @property
    def load_kw(self) -> float:
        return sum(load.kw for load in self.loads)

    @property
    def load_kvar(self) -> float:
        return sum(load.kvar for load in self.loads)

    @property
    def generation_kw(self) -> float:
        return sum(generator.kw for generator in self.generation)


@cache
def feeder38() -> Feeder:
    """The feeder of the parking paper. Its table names the source."""
    text = files(__package__).joinpath("feeder38.csv").read_text(encoding="utf-8")
    _, *rows = csv.reader(_without_comments(text))
    return Feeder(
        base_kv=12.66,
        substation_bus=1,
        lines=tuple(Line(int(a), int(b), float(r), float(x)) for a, b, r, x, _, _ in rows),
        loads=tuple(BusPower(int(bus), float(kw), float(kvar)) for _, bus, _, _, kw, kvar in rows),
    )


def _without_comments(text: str) -> Iterable[str]:
    return (line for line in text.splitlines() if not line.startswith("#"))
