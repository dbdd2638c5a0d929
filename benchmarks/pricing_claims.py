"""The tables of docs/schemes/pricing.md: the paper's claims, and what delay does, over 20 seeds."""

from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import run_scenario, solve_scenario
from v2g_mqtt.schemes.pricing.records import IntervalRow

SEEDS = range(1, 21)
CURVES = (
    [4, 4, 4, 4, 5, 5, 6, 7, 7, 7, 6, 5],
    [4, 4, 4, 4, 4, 5, 7, 7, 7, 7, 6, 6],
    [3] * 6 + [7] * 6,
    [5.5] * 12,
)


def over_seeds(play, changes):
    """Each seed's summary, and its battery's energy at the end of each interval."""
    for seed in SEEDS:
        with TemporaryDirectory() as folder:
            scenario = load_scenario("pricing", {**changes, "seed": seed})
            run = play(scenario, Path(folder), report=False)
            yield run.summary, run.table(IntervalRow)["stored_kwh"]


def claims():
    print("| Supplier's prices | Mean gain | Range | Gains | Peak at 10-14 h | Ends empty |")
    print("|---|---|---|---|---|---|")
    for curve in CURVES:
        results = list(over_seeds(solve_scenario, {"pricing.supplier_prices": curve}))
        gains = [summary.reference["gain_percent"] for summary, _ in results]
        at_noon = sum(10 <= 2 * (stored.arg_max() + 1) <= 14 for _, stored in results)
        empty = sum(stored[-1] < 1e-6 for _, stored in results)
        print(
            f"| {', '.join(map(str, curve))} | {fmean(gains):.1f}%"
            f" | {min(gains):.1f}-{max(gains):.1f}% | {sum(gain > 0 for gain in gains)}"
            f" | {at_noon} | {empty} |",
            flush=True,
        )


def delays():
    names = ("rounds", "negotiation_s", "demand_gap_kwh", "imbalance_kwh")
    print(f"| Responses | Delay (ms) | Converged | Profit's gap | {' | '.join(names)} |")
    print("|---|---|---|---|---|---|---|---|")
    for responses in ("simultaneous", "turns"):
        for delay_ms in (10, 1000, 10_000):
            link = {"network.model": "delay", "network.delay_ms": delay_ms}
            changes = {**link, "pricing.responses": responses}
            runs = [summary for summary, _ in over_seeds(run_scenario, changes)]
            gap = fmean(run.metrics["profit"] / run.reference["profit"] - 1 for run in runs)
            means = [f"{fmean(run.metrics[name] for run in runs):,.1f}" for name in names]
            converged = sum(run.metrics["converged"] for run in runs)
            cells = [responses, f"{delay_ms:,}", f"{converged:.0f}", f"{gap:+z.3%}", *means]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    claims()
    print()
    delays()
