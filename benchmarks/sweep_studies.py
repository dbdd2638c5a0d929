"""Runs or resumes the five delay studies, and draws docs/img/delay-studies.svg from them.

python -m benchmarks.sweep_studies [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import v2g_mqtt
from v2g_mqtt.results.panel import COLOURS, GREY, INK, STYLE

DELAY = "network.delay_ms"
HEADLINES = {
    "roaming": ("charged_kwh", "Roaming: energy charged"),
    "trading": ("rounds", "Trading: rounds to equilibrium"),
    "auction": ("covered_kwh", "Auction: deficit covered"),
    "pricing": ("profit", "Pricing: profit"),
    "parking": ("success_factor", "Parking: success factor"),
}


def draw(axes: Axes, means: pl.DataFrame, metric: str) -> None:
    """The loss against the reference, with a ring where a run did not converge."""
    others = [key for key in means.columns[: means.columns.index("metric")] if key != DELAY]
    for line, colour in zip(means.partition_by(others) if others else [means], COLOURS):  # noqa: B905
        rows = line.filter(metric=metric)
        delay_s, loss = rows[DELAY] / 1000, 100 * rows["loss_share"]
        width = 100 * rows["loss_share_high"] - loss
        name = ", ".join(line[key][0] for key in others)
        axes.errorbar(delay_s, loss, width, fmt="o-", color=colour, ms=4, capsize=2, label=name)
        if len(converged := line.filter(metric="converged")):
            missed = converged["mean"] < converged["reference"]
            axes.plot(
                delay_s.filter(missed), loss.filter(missed), "o", color=INK, ms=10, mfc="none"
            )
    axes.axhline(5, color=GREY, linestyle=":")
    axes.set_xscale("log")
    axes.set_xticks([0.01, 0.1, 1, 10], ["10 ms", "100 ms", "1 s", "10 s"])
    axes.minorticks_off()
    if others:
        axes.legend(loc="upper left")


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs")
    sweeps = {
        scheme: v2g_mqtt.run_sweep(f"{scheme}-delay", out=folder / f"{scheme}-delay")
        for scheme in HEADLINES
    }
    with matplotlib.rc_context(STYLE | {"svg.fonttype": "none"}):
        figure = Figure(figsize=(10, 5.4), layout="constrained")
        *panels, key = figure.subplots(2, 3).flat
        for axes, (scheme, (metric, title)) in zip(panels, HEADLINES.items(), strict=True):
            draw(axes, sweeps[scheme].means, metric)
            axes.set_title(title)
        key.axis("off")
        key.errorbar([], [], [], fmt="o-", ms=4, capsize=2, label="Mean, 95% interval")
        key.plot([], [], "o", color=INK, ms=10, mfc="none", label="A run did not converge")
        key.plot([], [], ":", color=GREY, label="5% worse")
        key.legend(loc="center")
        figure.supxlabel("Delay between a client and the broker, one way", fontsize=11)
        figure.supylabel("Worse than with no network (%)", fontsize=11)
        target = Path(__file__).parents[1] / "docs" / "img" / "delay-studies.svg"
        figure.savefig(target, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
