"""The paper's claims over 20 seeds of the reference, for docs/schemes/pricing.md."""

from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import solve_scenario
from v2g_mqtt.schemes.pricing.records import IntervalRow

SEEDS = range(1, 21)
CURVES = (
    [4, 4, 4, 4, 5, 5, 6, 7, 7, 7, 6, 5],
    [4, 4, 4, 4, 4, 5, 7, 7, 7, 7, 6, 6],
    [3] * 6 + [7] * 6,
    [5.5] * 12,
)


def over_seeds(curve):
    """Each seed's summary, and its battery's energy at the end of each interval."""
    for seed in SEEDS:
        with TemporaryDirectory() as folder:
            scenario = load_scenario("pricing", {"pricing.supplier_prices": curve, "seed": seed})
            run = solve_scenario(scenario, Path(folder), report=False)
            yield run.summary, run.table(IntervalRow)["stored_kwh"]


def main():
    print("| Supplier's prices | Mean gain | Range | Gains | Peak at 10-14 h | Ends empty |")
    print("|---|---|---|---|---|---|")
    for curve in CURVES:
        results = list(over_seeds(curve))
        gains = [summary.reference["gain_percent"] for summary, _ in results]
        at_noon = sum(10 <= 2 * (stored.arg_max() + 1) <= 14 for _, stored in results)
        empty = sum(stored[-1] < 1e-6 for _, stored in results)
        print(
            f"| {', '.join(map(str, curve))} | {fmean(gains):.1f}%"
            f" | {min(gains):.1f}-{max(gains):.1f}% | {sum(gain > 0 for gain in gains)}"
            f" | {at_noon} | {empty} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
