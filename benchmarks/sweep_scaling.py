"""Two workers against one, and the coordinator's memory from 100 to 1,000 runs.

python -m benchmarks.sweep_scaling [--quick]

The times are the wall clock's, from the start of Python to the finished report, so this needs a
quiet machine. `--quick` only shows that it works.
"""

import json
import subprocess
import sys
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

COORDINATOR = """
import json, sys, v2g_mqtt
from benchmarks.measuring import peak_mb
results = v2g_mqtt.run_sweep(**json.loads(sys.argv[1]))
assert not results.failures
print(len(results.runs), peak_mb())
"""


def sweep(**arguments: object) -> tuple[int, float, float]:
    """The runs, the seconds, and the peak megabytes of the coordinator without its workers."""
    with TemporaryDirectory() as out:
        command = [sys.executable, "-c", COORDINATOR, json.dumps(arguments | {"out": out})]
        start_s = perf_counter()
        runs, peak = subprocess.check_output(command).split()
        return int(runs), perf_counter() - start_s, float(peak)


def speed(seeds: int, repeats: int) -> None:
    study = {
        "source": "roaming-delay",
        "vary": {"network.delay_ms": [10, 300, 3000]},
        "seeds": seeds,
    }
    pairs = [[sweep(**study, workers=workers)[1] for workers in (1, 2)] for _ in range(repeats)]
    one_s, two_s = map(median, zip(*pairs, strict=True))
    print(f"{3 * seeds} runs: {one_s:.1f} s on one worker, {two_s:.1f} s on two", end=", ")
    print(f"{one_s / two_s:.2f} times as fast")


def memory(seed_counts: tuple[int, int]) -> None:
    study = {
        "source": "echo",
        "changes": {"fleet.vehicles": 10},
        "vary": {"network.delay_ms": [10, 30, 100, 300, 1000]},
    }
    (few, _, few_mb), (many, _, many_mb) = (sweep(**study, seeds=n) for n in seed_counts)
    print(f"Coordinator's peak: {few_mb:.0f} MB for {few:,} runs, {many_mb:.0f} MB", end=" ")
    print(f"for {many:,}, {many_mb / few_mb:.2f} times as much")


def main() -> None:
    quick = "--quick" in sys.argv
    speed(*((1, 1) if quick else (16, 3)))
    memory((2, 20) if quick else (20, 200))


if __name__ == "__main__":
    main()
