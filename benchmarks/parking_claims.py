"""SRTCS's Tables I and II beside ours, from the reference. A seed takes about two minutes.

python -m benchmarks.parking_claims [SEEDS]

The last lines try discharge where the feeder is short for one hour instead of six.
"""

import sys
from pathlib import Path
from statistics import mean, stdev
from tempfile import TemporaryDirectory

from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import solve_scenario

# Success factor, and the reductions in the cost of losses and in the peak charge, in percent.
PUBLISHED = {
    "parking-low": {"uncoordinated": "100, 0, 0", "fcfs": "100, 0, 0", "charge": "100, 14.6, 47.2"},
    "parking": {
        "uncoordinated": "100, 0, 0",
        "fcfs": "85.7, 17.7, 76.0",
        "charge": "91.3, 17.9, 71.7",
        "v2v": "97.7, 15.9, 67.1",
        "v2g": "",
    },
}


def solve(name: str, policy: str, seed: int, others: dict | None = None) -> dict[str, float]:
    changes = {"seed": seed, "parking.policy": policy, "parking.compare": []}
    scenario = load_scenario(name, changes | (others or {}))
    with TemporaryDirectory() as folder:
        metrics = solve_scenario(scenario, Path(folder), report=False).summary.reference
    print(name, policy, seed, metrics, file=sys.stderr, flush=True)
    return metrics


def figures(metrics: dict[str, float], uncoordinated: dict[str, float]) -> dict[str, float]:
    def saved(cost: str) -> float:
        return 100 * (1 - metrics[cost] / uncoordinated[cost])

    return {
        "Success (%)": 100 * metrics["success_factor"],
        "Of those who stayed (%)": 100 * metrics["success_factor_stayed"],
        "Cost of losses": metrics["loss_cost"],
        "Saved (%)": saved("loss_cost"),
        "Of the lots' losses (%)": saved("added_loss_cost"),
        "Peak charge": metrics["peak_cost"],
        "Peak saved (%)": saved("peak_cost"),
        "Violations": metrics["violations"],
    }


def print_table(name: str, days: list[dict[str, dict[str, float]]]) -> None:
    """`days` holds each seed's metrics by policy."""
    columns = list(figures(days[0]["fcfs"], days[0]["uncoordinated"]))
    print(f"\n{name}, {len(days)} seeds\n\n| Policy | Published | {' | '.join(columns)} |")
    print("|---" * (len(columns) + 2) + "|")
    for policy, published in PUBLISHED[name].items():
        rows = [figures(day[policy], day["uncoordinated"]).values() for day in days]
        cells = [f"{mean(one):.1f} ± {stdev(one):.1f}" for one in zip(*rows, strict=True)]
        print(f"| `{policy}` | {published} | {' | '.join(cells)} |")


def print_brief_peak() -> None:
    """16:00 to midnight, with a regular load of 60% but for a peak of 110% from 19:00 to 20:00."""
    with TemporaryDirectory() as folder:
        load = Path(folder, "load.csv")
        rows = (f"2024-01-01 {hour:02}:00,{110 if hour == 19 else 60}" for hour in range(24))
        load.write_text("\n".join(["time,load_kw", *rows]))
        changes = {"inputs.load": str(load), "parking.peak_load_kw": 1.1 * 3715}
        changes |= {"parking.start_h": 16, "parking.duration_h": 8, "fleet.vehicles": 840}
        for policy in ("charge", "v2v"):
            success = solve("parking", policy, 1, changes)["success_factor_stayed"]
            print(f"A brief peak, {policy}: {success:.1%} of those who stayed")


if __name__ == "__main__":
    seeds = range(1, 1 + max(2, int(sys.argv[1]) if sys.argv[1:] else 5))
    for name, policies in PUBLISHED.items():
        days = [{policy: solve(name, policy, seed) for policy in policies} for seed in seeds]
        print_table(name, days)
    print_brief_peak()
