"""The slowest step against the paper's 75 s, a whole day, and growth to 3,000 chargers.

python benchmarks/parking_speed.py [day] [growth]

Times are CPU seconds. `day` is the shipped run on the mesh, with its reference. `growth` multiplies
the lots, the arrivals and the feeder's capacity alike, and plans on single steps of a day of FCFS.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from unittest.mock import patch

from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import run_scenario, solve_scenario
from v2g_mqtt.inputs.feeders import FeederInputs
from v2g_mqtt.schemes.parking.model import policies
from v2g_mqtt.world.feeder import BusPower, Feeder, feeder38

PAPER_S = 75.0
HOURS = (12, 20)
SCALES = (1, 3, 10)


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


def stronger(scale: int) -> Feeder:
    """As `scale` feeders side by side: the same voltages at `scale` times the load."""
    feeder = feeder38()
    lines = (one._replace(r_ohm=one.r_ohm / scale, x_ohm=one.x_ohm / scale) for one in feeder.lines)
    loads = (BusPower(bus, kw * scale, kvar * scale) for bus, kw, kvar in feeder.loads)
    return replace(feeder, lines=tuple(lines), loads=tuple(loads))


def growth() -> None:
    shipped = load_scenario("parking")
    for scale in SCALES:
        lots = [
            lot.model_dump() | {"chargers": lot.chargers * scale} for lot in shipped.parking.lots
        ]
        changes = {
            "fleet.vehicles": shipped.fleet.vehicles * scale,
            "parking.lots": lots,
            "parking.line_rating_a": shipped.parking.line_rating_a * scale,
            "parking.policy": "fcfs",
            "parking.compare": [],
        }
        feeder = patch.object(FeederInputs, "read_feeder", return_value=stronger(scale))
        with TemporaryDirectory() as folder, feeder, steps_timed() as steps:
            solve_scenario(load_scenario("parking", changes), Path(folder), report=False)
        for hour in HOURS:
            _, (_, step, *others) = steps[6 * (hour - shipped.parking.start_h) - 1]
            start_s = process_time()
            unit = policies.decide("v2v", step, *others).unit
            took_s = process_time() - start_s
            what = f"{300 * scale:,} chargers at {hour}:00, {len(step.vehicles.lot):,} vehicles"
            print(f"{what}, decided by {unit}: {took_s:.2f} s", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["day", "growth"]:
        {"day": day, "growth": growth}[part]()
