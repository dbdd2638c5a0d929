"""What every feeder must be, whatever file it comes from. A `place` names the file and the row."""

from collections.abc import Iterable
from math import hypot
from pathlib import Path

from v2g_mqtt.errors import InputError
from v2g_mqtt.world.feeder import BusPower, Feeder, Line, connected_groups

MAX_LINES = 20_000
MAX_LOOPS = 500  # Loops fill the factorised matrix, whose cost then outgrows the feeder.
MAX_NUMBER = 1e12
MIN_IMPEDANCE_OHM = 1e-6  # A hundredth of this drowns in rounding, and Newton's method stalls.
MIN_KV, MAX_KV = 0.1, 1000.0
MIN_VOLTAGE_PU, MAX_VOLTAGE_PU = 0.8, 1.2


def require_few_lines(path: Path, count: int) -> None:
    if count > MAX_LINES:
        raise InputError(f"{path}: has more than the limit of {MAX_LINES:,} lines")


def require_sound(line: Line, place: str) -> None:
    faults = {
        f"joins bus {line.from_bus} to itself": line.from_bus == line.to_bus,
        "has a negative resistance": line.r_ohm < 0,
        "has a negative capacitance": line.c_nf < 0,
        f"has no impedance (under {MIN_IMPEDANCE_OHM:f} ohm); give it one, or merge its buses": (
            hypot(line.r_ohm, line.x_ohm) < MIN_IMPEDANCE_OHM
        ),
        "needs a rating above 0, or none": line.rating_a <= 0,
    }
    for cause, applies in faults.items():
        if applies:
            raise InputError(f"{place}: the line {cause}")


def energised_buses(substation_bus: int, links: Iterable[tuple[int, ...]]) -> set[int]:
    links = [link for link in links if link]
    groups = connected_groups([substation_bus, *(bus for link in links for bus in link)], links)
    return {bus for bus, group in groups.items() if group == groups[substation_bus]}


def island_error(place: str, bus: int, substation_bus: int) -> InputError:
    return InputError(
        f"{place}: bus {bus} is on an island, cut off from the substation at bus {substation_bus}"
    )


def energised_powers(
    powers: Iterable[tuple[str, BusPower]], energised: set[int], substation_bus: int
) -> tuple[BusPower, ...]:
    """Only a power of nothing may be lost with a dead bus."""
    kept = []
    for place, power in powers:
        if power.bus in energised:
            kept.append(power)
        elif power.kw or power.kvar:
            raise island_error(place, power.bus, substation_bus)
    return tuple(kept)


def require_modest(path: Path, feeder: Feeder) -> None:
    closed = sum(line.open_at is None for line in feeder.lines)
    if not closed:
        raise InputError(f"{path}: no line in service leaves the substation")
    if closed - max(feeder.nodes.values()) > MAX_LOOPS:
        raise InputError(f"{path}: has more than the limit of {MAX_LOOPS} loops")


def require_solvable(path: Path, feeder: Feeder) -> None:
    from v2g_mqtt.world.power_flow import PowerFlow

    if not PowerFlow(feeder).solve().converged.all():
        raise InputError(
            f"{path}: the voltage collapses under the nominal {feeder.load_kw:,.0f} kW at"
            f" {feeder.base_kv:g} kV; check the voltage, and the units of loads and impedances"
        )
