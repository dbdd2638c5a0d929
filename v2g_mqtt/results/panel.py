"""A report's unit, and the look that all its figures share."""

from dataclasses import dataclass
from typing import Any

import polars as pl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#B8A800",
)
INK, GREY, PALE = "#1c2430", "#7a8594", "#dfe3e8"

STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 10.5,
    "grid.color": "#eceef1",
    "legend.fontsize": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "savefig.dpi": 200,  # For layers that are rasterised because they hold many points.
    "svg.hashsalt": "v2g",
    "text.color": INK,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    content: Figure | pl.DataFrame


def new_figure(
    rows: int = 1, columns: int = 1, *, wide: bool = False, height_in: float = 3.9, **sharing: bool
) -> tuple[Figure, list[Axes]]:
    """A figure for half the page's width, or all of it. `sharing` is `sharex` and `sharey`."""
    figure = Figure(figsize=(12.4 if wide else 6.0, height_in), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)  # type: ignore[call-overload]
    return figure, list(grid.flat)


def legend_above(figure: Figure, axes: Axes) -> None:
    """`axes`' legend in a row on top, where it hides no data."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        columns = min(len(handles), 8 if figure.get_figwidth() > 8 else 3)
        figure.legend(handles, labels, loc="outside upper left", ncols=columns)


def time_unit(span_s: float) -> tuple[float, str]:
    """The seconds in a unit that suits the span, and its axis label."""
    if span_s > 3 * 3600:
        return 3600.0, "Time (h)"
    return (60.0, "Time (min)") if span_s > 1800 else (1.0, "Time (s)")


def say_empty(axes: Axes, why: str) -> None:
    axes.text(0.5, 0.5, why, color=GREY, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
