"""What the benchmarks share. A megabyte is a million bytes."""

import re
import resource
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from math import nan
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter, process_time
from typing import Any, NamedTuple


class Cost(NamedTuple):
    deliveries: int
    deliveries_per_s: float  # Of CPU time, from the opening of the market.
    connected_mb: float  # The peak until the market opens.
    peak_mb: float
    wall_s: float  # With connecting.


def play(name: str, changes: dict[str, Any]) -> Cost:
    """The actors on the bus, with no reference. Release 0.1.0 can run this too."""
    from v2g_mqtt.emulation.catalogue import find_scheme
    from v2g_mqtt.emulation.emulator import Emulator
    from v2g_mqtt.emulation.loading import load_scenario
    from v2g_mqtt.results.tables import Tables

    scenario, start_s = load_scenario(name, changes), perf_counter()
    connected_mb = opened_s = nan

    def note_the_opening(_: None) -> None:
        nonlocal connected_mb, opened_s
        connected_mb, opened_s = peak_mb(), process_time()

    with TemporaryDirectory() as folder:
        tables = Tables(Path(folder))
        emulator = Emulator(find_scheme(scenario.scheme)(scenario), tables)
        emulator.clock.call_at(0.0, note_the_opening, None)
        delivered = emulator.run().network.delivered
        tables.close()
        cpu_s = process_time() - opened_s
    return Cost(delivered, delivered / cpu_s, connected_mb, peak_mb(), perf_counter() - start_s)


def spread(ratios: Iterable[float]) -> str:
    """The median, the least and the most."""
    ordered = sorted(ratios)
    return f"{median(ordered):.3g} ({ordered[0]:.3g} to {ordered[-1]:.3g})"


def in_a_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_mb() -> float:
    """The most resident memory that this process has had."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would give at least the parent's peak, which a child inherits.
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(peak_kib) * 1024 / 1e6
