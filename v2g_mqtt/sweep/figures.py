"""Each metric against each varied setting, and against pairs of them."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import ceil
from textwrap import fill
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import NDArray

from v2g_mqtt.results import text
from v2g_mqtt.results.panel import COLOURS, INK, ORANGE, RED, Panel, new_figure
from v2g_mqtt.results.report import plain
from v2g_mqtt.sweep.axis_words import in_words
from v2g_mqtt.sweep.manifest import Manifest, Value
from v2g_mqtt.sweep.statistics import CONVERGED, is_numeric, label, metric_means, tested_values

_MOST_LINES = 6
_MOST_TICKS = 8
_MOST_LABELLED_CELLS = 64
_LEAST_COLOUR_SPAN = 0.05  # Of the values' size.
_NOISE_SPANS = 4  # Of an interval's width, so that a gap within it is hardly a change of shade.
# Thin and dark, so that a reference shows where a run's line follows it.
_ON_TOP: dict[str, Any] = {"color": INK, "linewidth": 1, "zorder": 3}


def shown_metrics(runs: pl.DataFrame, manifest: Manifest) -> list[str]:
    """Those that some run has, with the judged one first."""
    names = [name for name in manifest.metrics if name in runs.columns and runs[name].count()]
    return sorted(names, key=lambda name: name != manifest.metric)


def loss_panel(
    runs: pl.DataFrame, manifest: Manifest, key: str, limits: Sequence[tuple[float, float]] = ()
) -> Panel | None:
    """The judged metric's paired loss. None if its reference is 0, which has no shares."""
    lines = _Lines(runs, manifest, key)
    means = lines.means(manifest.metric).drop_nulls("loss_share")
    if means.is_empty():
        return None
    figure, (axes,) = new_figure(wide=len(manifest.varied) == 1)
    percent = {"mean": 100 * pl.col("loss_share"), "high": 100 * pl.col("loss_share_high")}
    lines.draw(axes, means.with_columns(**percent), with_references=False)
    axes.axhline(0, linestyle="--", label="Reference", **_ON_TOP)
    share = 100 * manifest.tolerance
    axes.axhline(share, color=RED, linestyle=":", linewidth=1.3, label=f"Tolerance, {share:g}%")
    for index, (low, high) in enumerate(limits):
        axes.axvspan(low, high, color=ORANGE, alpha=0.3, label=None if index else "The limit")
    axes.set_ylabel("Loss against the reference (%)")
    caption = f"{manifest.metrics[manifest.metric].label}: each run against its seed's reference."
    return lines.panel(f"Loss by {key}", caption, figure)


def line_panels(runs: pl.DataFrame, manifest: Manifest, key: str) -> Iterator[Panel]:
    lines = _Lines(runs, manifest, key)
    for name in shown_metrics(lines.runs, manifest):
        means, (figure, (axes,)) = lines.means(name), new_figure()
        shared = means.group_by(key).agg(pl.col("reference").n_unique())["reference"].max() == 1
        places = lines.draw(axes, means, with_references=not shared)
        if means["reference"].count():
            # Where each line has its own, this one is empty and only serves the legend.
            common = means.unique(key).select(key, "reference").drop_nulls().rows() * shared
            points = sorted((places[value], reference) for value, reference in common)
            _draw_reference(axes, points, manifest, name)
        axes.set_ylabel(_axis_label(manifest, name))
        if name == CONVERGED:
            axes.set_ylim(-0.05, 1.05)
        yield lines.panel(f"{name} by {key}", f"{manifest.metrics[name].label}.", figure)


class _Lines:
    """Against one setting, a line for each combination of the others, unless those are many."""

    def __init__(self, runs: pl.DataFrame, manifest: Manifest, key: str) -> None:
        self.runs = runs.filter(runs[key].is_not_null())
        self._manifest = manifest
        self._key = key
        others = [other for other in manifest.varied if other != key]
        many = bool(others) and self.runs.select(others).n_unique() > _MOST_LINES
        self._apart, self._averaged = ([], others) if many else (others, [])

    def means(self, name: str) -> pl.DataFrame:
        return metric_means(self.runs, self._manifest, [self._key, *self._apart], name)

    def draw(self, axes: Axes, means: pl.DataFrame, with_references: bool) -> dict[Value, float]:
        """Returns each value's place on the x axis."""
        key, values = self._key, tested_values(self._manifest, self._key)
        numeric, places = is_numeric(values), _lay_out(axes, values)
        lines = means.partition_by(self._apart) if self._apart else [means]
        for index, (line, colour) in enumerate(zip(lines, COLOURS, strict=False)):
            line = line.with_columns(x=pl.Series([places[value] for value in line[key]])).sort("x")
            x = line["x"].to_numpy() + (0 if numeric else 0.1 * (index - (len(lines) - 1) / 2))
            legend = ", ".join(label(line[one][0]) for one in self._apart) or "Mean, 95% interval"
            width = (line["high"] - line["mean"]).fill_null(0)
            axes.errorbar(x, line["mean"], width, fmt="none", color=colour, capsize=3, elinewidth=1)
            style = "o-" if numeric else "o"
            # The space keeps a label that starts with an underscore in the legend.
            axes.plot(x, line["mean"], style, color=colour, markersize=4, label=f" {plain(legend)}")
            if with_references:
                axes.plot(x, line["reference"], "_--" if numeric else "_", **_ON_TOP)
        axes.set_xlabel(plain(in_words(key), 70))
        return places

    def panel(self, title: str, caption: str, figure: Figure) -> Panel:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        columns = (3 if max(map(len, labels)) < 22 else 2) * (2 if figure.get_figwidth() > 8 else 1)
        heading = plain(", ".join(map(in_words, self._apart)), 70)
        figure.legend(handles, labels, loc="outside upper left", ncols=columns, title=heading)
        if self._averaged:
            caption += f" Averaged over {', '.join(self._averaged)}."
        return Panel(title, caption, figure)


def _draw_reference(
    axes: Axes, points: list[tuple[float, float]], manifest: Manifest, name: str
) -> None:
    x, reference = np.reshape(points, (-1, 2)).T
    marker = "_" if len(x) == 1 else ""
    axes.plot(x, reference, "--", marker=marker, label="Reference", **_ON_TOP)
    better = manifest.metrics[name].better
    if name == manifest.metric and better and len(x) > 1:
        allowed = manifest.tolerance * np.abs(reference) * (1 if better == "lower" else -1)
        share = f"{100 * manifest.tolerance:g}% worse"
        axes.plot(x, reference + allowed, ":", color=RED, linewidth=1.3, label=share)


def _lay_out(axes: Axes, values: list[Any]) -> dict[Value, float]:
    """Each value's place on the x axis, which is logarithmic if they span decades."""
    if not is_numeric(values):
        _name_ticks(axes.xaxis, values)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return {value: float(place) for place, value in enumerate(values)}
    rising = sorted(values)
    positive = [value for value in rising if value > 0]
    if rising[0] >= 0 and positive and positive[-1] >= 30 * positive[0]:
        axes.set_xscale("symlog", linthresh=positive[0], linscale=0.4)
    scaled = axes.xaxis.get_transform().transform(np.array(rising, dtype=float))
    ticks, last = [], -np.inf
    for value, place in zip(rising, scaled, strict=True):
        if place - last >= np.ptp(scaled) / (1.5 * _MOST_TICKS):
            ticks.append(value)
            last = place
    axes.set_xticks(ticks, [label(tick) for tick in ticks])
    axes.minorticks_off()
    return {value: float(value) for value in values}


def _name_ticks(axis: Axis, values: Sequence[Value]) -> None:
    places = range(0, len(values), ceil(len(values) / _MOST_TICKS))
    labels = [plain(label(values[place])) for place in places]
    crowded = axis.axis_name == "x" and len(labels) * max(map(len, labels)) > 56  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if crowded else {}
    axis.set_ticks(places, labels, **slant)


def _axis_label(manifest: Manifest, name: str) -> str:
    if name == CONVERGED:
        return "Share of runs that converged"
    metric = manifest.metrics[name]
    words = metric.label if len(metric.label) <= 60 else name
    return fill(plain(f"{words} ({metric.unit})" if metric.unit else words, 76), 30)


def heat_panels(runs: pl.DataFrame, manifest: Manifest) -> Iterator[Panel]:
    """Beyond two settings, only for the judged metric and for convergence."""
    names = shown_metrics(runs, manifest)
    if len(manifest.varied) > 2:
        names = [name for name in names if name in (manifest.metric, CONVERGED)]
    for across, up in combinations(manifest.varied, 2):
        others = [key for key in manifest.varied if key not in (across, up)]
        for name in names:
            means = metric_means(runs, manifest, [across, up], name)
            figure, (axes,) = new_figure()
            _draw_heat(axes, means, manifest, name, across, up)
            caption = f"{manifest.metrics[name].label}: the mean over "
            caption += f"{', '.join(['seeds', *others])}."
            yield Panel(f"{name} by {across} and {up}", caption, figure)


def _draw_heat(
    axes: Axes, means: pl.DataFrame, manifest: Manifest, name: str, across: str, up: str
) -> None:
    columns, rows = (
        [None] * means[key].has_nulls() + tested_values(manifest, key) for key in (across, up)
    )
    grid = np.full((len(rows), len(columns)), np.nan)
    for x, y, mean in zip(means[across], means[up], means["mean"], strict=True):
        grid[rows.index(y), columns.index(x)] = mean
    colours = "viridis_r" if manifest.metrics[name].better == "lower" else "viridis"
    image = axes.imshow(grid, colours, origin="lower", aspect="auto", interpolation="none")
    noise = means.select((pl.col("high") - pl.col("low")).median()).item()
    image.set_clim(colour_range(grid, noise or 0.0))
    axes.figure.colorbar(image, label=_axis_label(manifest, name))
    if grid.size <= _MOST_LABELLED_CELLS and len(columns) <= _MOST_TICKS:
        shades = image.to_rgba(grid)
        for row, column in np.argwhere(~np.isnan(grid)):
            ink = INK if shades[row, column, 1] > 0.6 else "white"
            cell = text.number(float(grid[row, column]))
            axes.text(column, row, cell, color=ink, ha="center", va="center", fontsize=9)
    _name_ticks(axes.xaxis, columns)
    _name_ticks(axes.yaxis, rows)
    axes.set(xlabel=plain(in_words(across), 60), ylabel=plain(in_words(up), 40))
    axes.grid(False)


def colour_range(grid: NDArray[np.float64], noise: float = 0.0) -> tuple[float, float]:
    """Never so narrow that a trifle, or the seeds' `noise`, looks like a collapse."""
    low, high = float(np.nanmin(grid)), float(np.nanmax(grid))
    least = max(_LEAST_COLOUR_SPAN * max(abs(low), abs(high)), _NOISE_SPANS * noise)
    lacking = max(0.0, least - (high - low))
    return low - lacking / 2, high + lacking / 2
