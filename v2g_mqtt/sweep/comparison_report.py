"""A comparison's `report.html`."""

from collections.abc import Iterator
from math import nan
from pathlib import Path

from v2g_mqtt.results.panel import BLUE, INK, Panel, legend_above, new_figure
from v2g_mqtt.results.report import plain, write_page
from v2g_mqtt.sweep.comparison import Comparison, figures_of


def write_comparison(comparison: Comparison, path: Path) -> None:
    sections = {"Metrics that differ": _panels(comparison)}
    write_page(path, "comparison.html", sections, comparison=comparison)


def _panels(comparison: Comparison) -> Iterator[Panel]:
    runs, places = comparison.runs, range(len(comparison.runs))
    for name, metric in comparison.metrics.items():
        if len({figures_of(run).get(name) for run in runs}) == 1:
            continue
        figure, (axes,) = new_figure(height_in=1.2 + 0.35 * len(runs))
        values = [figures_of(run).get(name, nan) for run in runs]
        references = [run.summary.reference.get(name, nan) for run in runs]
        axes.barh(places, values, 0.6, color=BLUE)
        axes.plot(references, places, "|", color=INK, markersize=20, mew=2, label="Its reference")
        axes.set_yticks(places, map(plain, comparison.names))
        axes.set(xlabel=plain(metric.unit), ylim=(len(runs) - 0.5, -0.5))
        axes.grid(False, axis="y")
        legend_above(figure, axes)
        yield Panel(name, f"{metric.label}.", figure)
