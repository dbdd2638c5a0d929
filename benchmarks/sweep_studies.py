"""Runs or resumes the shipped studies, draws their figures in docs/img, and prints the QoS table.

python -m benchmarks.sweep_studies [FOLDER]
"""

import sys
from collections.abc import Callable
from pathlib import Path

import matplotlib
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import v2g_mqtt
from v2g_mqtt.results.panel import BLUE, GREEN, GREY, INK, ORANGE, STYLE

DELAY, PRESET = "network.delay_ms", "network.preset"
TITLES = {
    "roaming": "Roaming: needs guided by true prices",
    "trading": "Trading: nearness to equilibrium",
    "auction": "Auction: awards fulfilled",
    "pricing": "Pricing: nearness to equilibrium",
    "parking": "Parking: energy asked for",
    "regulation": "Regulation: PJM's score",
}
Study = Callable[[str], v2g_mqtt.SweepResults]  # By a shipped study's name.


def draw(axes: Axes, means: pl.DataFrame, label: str | None, **style: object) -> None:
    """The headline itself, since a longer deadline can also lower the reference."""
    rows = means.filter(metric=means["metric"][0])
    width = rows["high"] - rows["mean"]
    axes.errorbar(rows[DELAY] / 1000, rows["mean"], width, ms=4, capsize=2, label=label, **style)


def save(figure: Figure, name: str) -> None:
    target = Path(__file__).parents[1] / "docs" / "img" / name
    figure.savefig(target, metadata={"Date": None, "Creator": None})


def links(study: Study) -> None:
    sweep = study("links")
    bus = sweep.runs.group_by(PRESET, maintain_order=True).agg(pl.col(r"^bus\..*$").mean())
    energy = bus.select(PRESET).join(sweep.means.filter(metric="charged_kwh"), PRESET, "left")
    with matplotlib.rc_context(STYLE | {"svg.fonttype": "none"}):
        figure = Figure(figsize=(10, 3.8), layout="constrained")
        delay, loss = figure.subplots(1, 2, sharey=True)
        names = bus[PRESET].to_list()
        delay.hlines(names, bus["bus.delay_p50_ms"], bus["bus.delay_p99_ms"], color=GREY)
        delay.plot(bus["bus.delay_p50_ms"], names, "o", label="Median")
        delay.plot(bus["bus.delay_p99_ms"], names, "|", color=INK, ms=9, label="99th percentile")
        delay.set(xscale="log", title="Delay of a message (ms)")
        delay.xaxis.set_major_formatter("{x:,.0f}")
        delay.legend(loc="upper right")
        delay.invert_yaxis()
        width = 100 * (energy["loss_share_high"] - energy["loss_share"])
        loss.errorbar(100 * energy["loss_share"], names, xerr=width, fmt="o", capsize=2)
        loss.axvline(0, color=GREY, linestyle=":")
        loss.set_title("Energy lost, 95% interval (%)")
        save(figure, "links.svg")


def qos(study: Study) -> None:
    sweep, keys = study("qos"), ["network.loss", "mqtt.qos"]
    bus = sweep.runs.group_by(keys).agg(pl.col(r"^bus\..*$").mean(), pl.col("converged").sum())
    rows = bus.join(sweep.means.filter(metric="profit"), keys).sort(keys)
    print("| Loss | QoS | Median (ms) | 95% (ms) | Runs converged | Profit lost, 95% interval |")
    for row in rows.iter_rows(named=True):
        low, share, high = (row[f"loss_share{end}"] for end in ("_low", "", "_high"))
        print(
            f"| {row['network.loss']:.0%} | {row['mqtt.qos']} | {row['bus.delay_p50_ms']:,.0f}"
            f" | {row['bus.delay_p95_ms']:,.0f} | {row['converged']:.0f}"
            f" | {share:z.1%} ({100 * low:z.1f} to {100 * high:z.1f}) |"
        )


def delays(study: Study) -> None:
    with matplotlib.rc_context(STYLE | {"svg.fonttype": "none"}):
        figure = Figure(figsize=(10, 5.6), layout="constrained")
        panels = figure.subplots(2, 3, sharex=True, sharey=True).flat
        for axes, (scheme, title) in zip(panels, TITLES.items(), strict=True):
            fixed = study(f"{scheme}-delay").means
            if scheme == "pricing":
                in_turns = pl.col("pricing.responses") == "turns"
                draw(axes, fixed.filter(in_turns), "Users in turns", fmt="o-", color=GREEN)
                axes.legend(loc="lower left")
                fixed = fixed.filter(~in_turns)
            draw(axes, fixed, "Fixed deadlines", fmt="o-", color=BLUE)
            if scheme != "regulation":  # It has no deadline.
                grown = study(f"{scheme}-deadlines").means
                draw(axes, grown, "Deadlines that grow with the delay", fmt="s--", color=ORANGE)
            axes.axhline(fixed["reference"][0], color=INK, lw=0.9, zorder=3, label="No network")
            axes.set(title=title, xscale="log", xlim=(0.08, 12.5), ylim=(-0.04, 1.06))
            axes.set_xticks([0.1, 0.3, 1, 3, 10], ["0.1", "0.3", "1", "3", "10"])
            axes.minorticks_off()
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=3
        )
        figure.supxlabel("Delay between a client and the broker, one way (s)", fontsize=11)
        figure.supylabel("The scheme's headline, with its 95% interval", fontsize=11)
        save(figure, "delay-studies.svg")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs")
    for show in (qos, links, delays):
        show(lambda name: v2g_mqtt.run_sweep(name, out=folder / name))
