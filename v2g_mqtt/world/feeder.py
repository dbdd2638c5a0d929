"""A balanced three-phase feeder. Powers are totals over the phases."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from math import inf
from typing import NamedTuple


class Transformer(NamedTuple):
    """What makes a line one: an ideal transformer at its `from_bus`, and a magnetised core."""

    ratio: float  # At its tap, over the ratio of its buses' nominal voltages.
    rated_ratio: float  # Likewise at the neutral tap, which its windings are rated for.
    shift_degrees: float
    shunt_siemens: complex


class Line(NamedTuple):
    """A pi section, with half of the shunt at each end."""

    from_bus: int
    to_bus: int
    r_ohm: float
    x_ohm: float
    c_nf: float = 0.0
    rating_a: float = inf
    open_at: int | None = None  # The bus at an open switch; the other end still charges the line.
    transformer: Transformer | None = None

    @property
    def closed_ends(self) -> tuple[int, ...]:
        return tuple(bus for bus in (self.from_bus, self.to_bus) if bus != self.open_at)

    def referred(self, voltage_ratio: float) -> "Line":
        """The same line in per unit, where the nominal voltage is so many times its own."""
        square, transformer = voltage_ratio**2, self.transformer
        if transformer:
            transformer = transformer._replace(shunt_siemens=transformer.shunt_siemens / square)
        return self._replace(
            r_ohm=self.r_ohm * square,
            x_ohm=self.x_ohm * square,
            c_nf=self.c_nf / square,
            rating_a=self.rating_a / voltage_ratio,
            transformer=transformer,
        )


class BusPower(NamedTuple):
    """Constant power, whatever the voltage."""

    bus: int
    kw: float
    kvar: float = 0.0


@dataclass(frozen=True)
class Feeder:
    """Radial or meshed. Buses keep the user's numbers, and several powers at one bus add up."""

    base_kv: float  # Line to line. Every impedance and current is referred to it.
    substation_bus: int
    lines: tuple[Line, ...]
    loads: tuple[BusPower, ...]
    generation: tuple[BusPower, ...] = ()
    substation_voltage_pu: float = 1.0
    frequency_hz: float = 50.0
    couplers: tuple[tuple[int, int], ...] = ()  # Closed switches, which make two buses one node.

    @cached_property
    def buses(self) -> tuple[int, ...]:
        """In rising order, which is the order of every array over buses."""
        ends = {bus for line in self.lines for bus in line.closed_ends}
        return tuple(sorted(ends.union([self.substation_bus], *self.couplers)))

    @cached_property
    def nodes(self) -> Mapping[int, int]:
        """Each bus's electrical node, numbered from 0."""
        return connected_groups(self.buses, self.couplers)

    @property
    def load_kw(self) -> float:
        return sum(load.kw for load in self.loads)

    @property
    def generation_kw(self) -> float:
        return sum(generator.kw for generator in self.generation)


def connected_groups(buses: Iterable[int], links: Iterable[Sequence[int]]) -> dict[int, int]:
    """For each bus a number from 0, which it shares with all that the links join it to."""
    from scipy.cluster.hierarchy import DisjointSet

    groups = DisjointSet(buses)
    for link in links:
        groups.merge(link[0], link[-1])
    numbers: dict[int, int] = {}
    return {bus: numbers.setdefault(groups[bus], len(numbers)) for bus in groups}


@cache
def feeder38() -> Feeder:
    """The feeder of the parking paper. Its table names the source."""
    text = files(__package__).joinpath("feeder38.csv").read_text(encoding="utf-8")
    _, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return Feeder(
        base_kv=12.66,
        substation_bus=1,
        lines=tuple(Line(int(a), int(b), float(r), float(x)) for a, b, r, x, _, _ in rows),
        loads=tuple(BusPower(int(bus), float(kw), float(kvar)) for _, bus, _, _, kw, kvar in rows),
    )
