"""The slowest step against the paper's 75 s, a whole day, and growth to 3,000 chargers.

    python -m benchmarks.parking_speed [day] [growth]

Times are CPU seconds. `day` is the shipped run on the mesh, with its reference. `growth` multiplies
the lots, the arrivals and the feeder's capacity alike, and plans on single steps of a day of FCFS.
"""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any
from unittest.mock import patch

from highspy import Highs

from benchmarks.measuring import in_a_process, peak_mb
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import run_scenario, solve_scenario
from v2g_mqtt.inputs.feeders import FeederInputs
from v2g_mqtt.schemes.parking.model import policies
from v2g_mqtt.schemes.parking.model.demand import Step
from v2g_mqtt.schemes.parking.model.infrastructure import build_grid, build_hardware
from v2g_mqtt.world.feeder import BusPower, feeder38

PAPER_S = 75.0
HOURS = (12, 16, 20)
SCALES = (1, 10)


@contextmanager
def steps_timed() -> Iterator[list[tuple[float, tuple]]]:
    """Each decision's CPU time and arguments."""
    steps, decide = [], policies.decide

    def timed(*arguments):
        start_s = process_time()
        outcome = decide(*arguments)
        steps.append((process_time() - start_s, arguments))
        return outcome

    with patch.object(policies, "decide", timed):
        yield steps


def day() -> None:
    start_s = process_time()
    with TemporaryDirectory() as folder, steps_timed() as steps:
        summary = run_scenario(load_scenario("parking"), Path(folder)).summary
    total_s = process_time() - start_s
    times_s = [time_s for time_s, (policy, *_) in steps if policy == "v2v"]
    print(
        f"Slowest step: {max(times_s):.2f} s, {PAPER_S / max(times_s):.0f} times the paper's pace"
    )
    print(f"Mean step: {sum(times_s) / len(times_s):.2f} s")
    print(f"The day on the mesh, with its reference and report: {total_s:.0f} s")
    success = summary.metrics["success_factor"], summary.reference["success_factor"]
    print("Success factor: {:.4f}, and {:.4f} in the reference".format(*success), flush=True)


def stronger(scale: int) -> AbstractContextManager:
    """Within it, the feeder is as `scale` of them side by side: the same voltages at more load."""
    feeder = feeder38()
    lines = (one._replace(r_ohm=one.r_ohm / scale, x_ohm=one.x_ohm / scale) for one in feeder.lines)
    loads = (BusPower(bus, kw * scale, kvar * scale) for bus, kw, kvar in feeder.loads)
    feeder = replace(feeder, lines=tuple(lines), loads=tuple(loads))
    return patch.object(FeederInputs, "read_feeder", return_value=feeder)


def larger_lots(scale: int) -> dict[str, Any]:
    """The changes for a day of FCFS with `scale` times the arrivals, on a `stronger` feeder."""
    shipped = load_scenario("parking")
    lots = [lot.model_dump() | {"chargers": scale * lot.chargers} for lot in shipped.parking.lots]
    return {
        "fleet.vehicles": scale * shipped.fleet.vehicles,
        "parking.lots": lots,
        "parking.line_rating_a": scale * shipped.parking.line_rating_a,
        "parking.policy": "fcfs",
        "parking.compare": [],
    }


def sampled_steps(scale: int) -> list[Step]:
    scenario = load_scenario("parking", larger_lots(scale))
    with TemporaryDirectory() as folder, stronger(scale), steps_timed() as steps:
        solve_scenario(scenario, Path(folder), report=False)
    by_period = {step.period: step for _, (_, step, *_) in steps}
    return [by_period[6 * (hour - scenario.parking.start_h)] for hour in HOURS]


def plan(scale: int, step: Step) -> str:
    """One `v2v` step. Our time is all but HiGHS's: building the programme, and the power flows."""
    scenario, solves, run = load_scenario("parking", larger_lots(scale)), [], Highs.run
    with stronger(scale):
        site = build_grid(scenario), build_hardware(scenario.parking)

    def timed(highs: Highs) -> None:
        start_s = process_time()
        run(highs)
        solves.append((process_time() - start_s, highs.getInfo().simplex_iteration_count))

    start_s = process_time()
    with patch.object(Highs, "run", timed):
        unit = policies.decide("v2v", step, *site).unit
    total_s = process_time() - start_s
    solver_s, pivots = map(sum, zip(*solves, strict=True))
    return (
        f"{len(step.vehicles.lot):,} | `{unit}` | {total_s - solver_s:.2f} | {solver_s:.2f}"
        f" | {pivots:,} | {peak_mb():.0f}"
    )


def growth() -> None:
    print("| Time | Chargers | Vehicles | Unit | Ours (s) | HiGHS (s) | Pivots | Peak MB |")
    steps = {scale: in_a_process(sampled_steps, scale) for scale in SCALES}
    for index, hour in enumerate(HOURS):
        for scale in SCALES:
            cells = in_a_process(plan, scale, steps[scale][index])
            print(f"| {hour}:00 | {300 * scale:,} | {cells} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["day", "growth"]:
        {"day": day, "growth": growth}[part]()
