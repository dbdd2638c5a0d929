"""D2P's published savings beside ours, over 20 seeds of the reference.

python -m benchmarks.roaming_claims
"""

from pathlib import Path
from statistics import mean, stdev
from tempfile import TemporaryDirectory

import polars as pl

from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import solve_scenario
from v2g_mqtt.schemes.roaming.metrics import BASELINES, purchases

PUBLISHED = {"d2r": 34.26, "udp": 41.87, "qcf": 44.33, "static": 13.51}
SEEDS = range(1, 21)


def measure(name: str, seed: int) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        run = solve_scenario(load_scenario(name, {"seed": seed}), Path(folder), report=False)
        bought = purchases(run.table)
    metrics = run.summary.reference
    bill = (bought["price"] * bought["energy_kwh"]).sum()
    figures = {}
    for key, label in BASELINES.items():
        saving = metrics[f"utility_vs_{key}"]
        figures[f"Saving against {label} (%); published {PUBLISHED[key]}"] = (
            100 * saving / (bill + saving)
        )
    for label, at_home in (("at home", True), ("roaming", False)):
        rows = bought.filter(pl.col("at_home") == at_home)
        paid = (rows["price"] * rows["energy_kwh"]).sum() / rows["energy_kwh"].sum()
        figures[f"Price paid {label} (¢/kWh)"] = paid
    figures["Gain from discharging (¢/kWh)"] = (
        metrics["discharge_utility"] / metrics["discharged_kwh"]
    )
    return figures


def main() -> None:
    for name in ("roaming", "roaming-day"):
        seeds = [measure(name, seed) for seed in SEEDS]
        print(f"{name}: mean and standard deviation over {len(seeds)} seeds")
        for label in seeds[0]:
            values = [figures[label] for figures in seeds]
            print(f"  {label:60} {mean(values):7.2f} ± {stdev(values):.2f}")


if __name__ == "__main__":
    main()
