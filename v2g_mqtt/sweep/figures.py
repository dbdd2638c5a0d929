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
from numpy.typing import NDArray

from v2g_mqtt.results import text
from v2g_mqtt.results.panel import COLOURS, GREY, INK, RED, Panel, new_figure
from v2g_mqtt.results.report import plain
from v2g_mqtt.sweep.manifest import Manifest, Value
from v2g_mqtt.sweep.statistics import CONVERGED, is_numeric, label, metric_means, tested_values

_MOST_LINES = 6
_MOST_TICKS = 8
_MOST_LABELLED_CELLS = 64
_LEAST_COLOUR_SPAN = 0.05  # Of the values' size.


def shown_metrics(runs: pl.DataFrame, manifest: Manifest) -> list[str]:
    """Those that some run has, with the judged one first."""
    names = [name for name in manifest.metrics if name in runs.columns and runs[name].count()]
    return sorted(names, key=lambda name: name != manifest.metric)


def line_panels(runs: pl.DataFrame, manifest: Manifest, key: str) -> Iterator[Panel]:
    runs = runs.filter(runs[key].is_not_null())
    others = [other for other in manifest.varied if other != key]
    averaged = bool(others) and runs.select(others).n_unique() > _MOST_LINES
    for name in shown_metrics(runs, manifest):
        means = metric_means(runs, manifest, [key] if averaged else manifest.varied, name)
        figure, (axes,) = new_figure()
        _draw_lines(axes, means, manifest, name, key, [] if averaged else others)
        handles, labels = axes.get_legend_handles_labels()
        columns = 3 if max(map(len, labels)) < 22 else 2
        title = None if averaged else plain(", ".join(others), 70)
        figure.legend(handles, labels, loc="outside upper left", ncols=columns, title=title)
        caption = f"{manifest.metrics[name].label}."
        if averaged:
            caption += f" Averaged over {', '.join(others)}."
        yield Panel(f"{name} by {key}", caption, figure)


def _draw_lines(
    axes: Axes, means: pl.DataFrame, manifest: Manifest, name: str, key: str, others: Sequence[str]
) -> None:
    """A line for each combination of `others`, each with its intervals and its reference."""
    values = tested_values(manifest, key)
    numeric = is_numeric(values)
    places = _lay_out(axes, values)
    lines = means.partition_by(others) if others else [means]
    shared = means.group_by(key).agg(pl.col("reference").n_unique())["reference"].max() == 1
    for index, (line, colour) in enumerate(zip(lines, COLOURS, strict=False)):
        line = line.with_columns(x=pl.Series([places[value] for value in line[key]])).sort("x")
        x = line["x"].to_numpy() + (0 if numeric else 0.1 * (index - (len(lines) - 1) / 2))
        legend = ", ".join(label(line[other][0]) for other in others) or "Mean, 95% interval"
        width = (line["high"] - line["mean"]).fill_null(0)
        axes.errorbar(x, line["mean"], width, fmt="none", color=colour, capsize=3, elinewidth=1)
        style = "o-" if numeric else "o"
        # The space keeps a label that starts with an underscore in the legend.
        axes.plot(x, line["mean"], style, color=colour, markersize=4, label=f" {plain(legend)}")
        if not shared:
            axes.plot(x, line["reference"], "_--" if numeric else "_", color=colour, linewidth=1)
    if means["reference"].count():
        # Where each line has its own, this one is empty and only serves the legend.
        common = means.unique(key).select(key, "reference").drop_nulls().rows() if shared else []
        points = sorted((places[value], reference) for value, reference in common)
        _draw_reference(axes, points, manifest, name)
    axes.set(xlabel=plain(key, 70), ylabel=_axis_label(manifest, name))
    if name == CONVERGED:
        axes.set_ylim(-0.05, 1.05)


def _draw_reference(
    axes: Axes, points: list[tuple[float, float]], manifest: Manifest, name: str
) -> None:
    x, reference = np.reshape(points, (-1, 2)).T
    marker = "_" if len(x) == 1 else ""
    axes.plot(x, reference, "--", color=GREY, marker=marker, label="Reference", zorder=1.9)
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
    image.set_clim(colour_range(grid))
    axes.figure.colorbar(image, label=_axis_label(manifest, name))
    if grid.size <= _MOST_LABELLED_CELLS and len(columns) <= _MOST_TICKS:
        shades = image.to_rgba(grid)
        for row, column in np.argwhere(~np.isnan(grid)):
            ink = INK if shades[row, column, 1] > 0.6 else "white"
            cell = text.number(float(grid[row, column]))
            axes.text(column, row, cell, color=ink, ha="center", va="center", fontsize=9)
    _name_ticks(axes.xaxis, columns)
    _name_ticks(axes.yaxis, rows)
    axes.set(xlabel=plain(across, 60), ylabel=plain(up, 40))
    axes.grid(False)


def colour_range(grid: NDArray[np.float64]) -> tuple[float, float]:
    """Never so narrow that a trifle looks like a collapse."""
    low, high = float(np.nanmin(grid)), float(np.nanmax(grid))
    lacking = max(0.0, _LEAST_COLOUR_SPAN * max(abs(low), abs(high)) - (high - low))
    return low - lacking / 2, high + lacking / 2
