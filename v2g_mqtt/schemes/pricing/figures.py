"""The paper's Figures 2-4, and how the negotiations converged."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.panel import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    Panel,
    legend_above,
    new_figure,
    say_empty,
    time_unit,
)
from v2g_mqtt.results.tables import Row
from v2g_mqtt.results.traffic_figures import shade_faults
from v2g_mqtt.schemes.pricing.records import ClosingRow, IntervalRow, RoundRow

_LEAST_GAP = 1e-6  # The floor of a logarithmic axis.


def panels(run: Run) -> Iterator[Panel]:
    actual, reference = _intervals(run.table), _intervals(run.reference)
    yield _prices(run, actual, reference)
    yield _battery(run, actual, reference)
    yield _profit(run, actual, reference)
    yield _energy(run, actual, reference)
    if run.emulated:
        yield _convergence(run, actual, reference)
    yield _policy(run, actual)


def _intervals(read: Callable[[type[Row]], pl.DataFrame]) -> pl.DataFrame:
    return read(IntervalRow).join(read(ClosingRow), "interval", "left").sort("interval")


class _Period:
    """A figure over the billing period."""

    def __init__(self, run: Run, label: str) -> None:
        settings = run.settings["pricing"]
        self._run = run
        self._unit_s, time_label = time_unit(settings["intervals"] * settings["interval_s"])
        self.edges = np.arange(settings["intervals"] + 1) * settings["interval_s"] / self._unit_s
        self._figure, (self.axes,) = new_figure()
        self.axes.set(xlabel=time_label, ylabel=label, xlim=(0, self.edges[-1]))
        if settings["intervals"] <= 12:
            self.axes.set_xticks(self.edges, [f"{edge:.3g}" for edge in self.edges])

    def steps(self, values: pl.Series, colour: str, label: str, width: float = 2.2) -> None:
        # As a line, since an interval with no trade has no price.
        held = np.append(values.to_numpy(), values.to_numpy()[-1])
        self.axes.step(self.edges, held, where="post", color=colour, label=label, linewidth=width)

    def panel(self, title: str, caption: str) -> Panel:
        if self._run.emulated:
            shade_faults(self.axes, self._run, self._unit_s)
        legend_above(self._figure, self.axes)
        return Panel(title, caption, self._figure)


def _prices(run: Run, actual: pl.DataFrame, reference: pl.DataFrame) -> Panel:
    period = _Period(run, "Price (¢/kWh)")
    period.steps(actual["supplier_price"], ORANGE, "Supplier's")
    period.steps(actual["selling_price"], BLUE, "To users")
    if run.emulated:
        period.steps(reference["selling_price"], INK, "Reference", width=0.9)
    base_price = run.settings["pricing"]["selling_base_price"]
    period.axes.axhline(base_price, color=GREY, linestyle=":", label="Base")
    return period.panel(
        "Prices",
        "Users pay less than the base price while the battery charges, and more while it discharges"
        " (eq. 1, and the paper's Figure 2). Unsettled bids trade at the planned price.",
    )


def _battery(run: Run, actual: pl.DataFrame, reference: pl.DataFrame) -> Panel:
    period, settings = _Period(run, "Stored energy (kWh)"), run.settings["pricing"]
    axes, initial_kwh = period.axes, settings["initial_kwh"]
    stored_kwh = [initial_kwh, *actual["stored_kwh"]]
    axes.fill_between(period.edges, stored_kwh, color=GREEN, alpha=0.15, linewidth=0)
    axes.plot(period.edges, stored_kwh, color=GREEN, linewidth=2.2, label="Stored")
    if run.emulated:
        planned_kwh = [initial_kwh, *reference["stored_kwh"]]
        axes.plot(period.edges, planned_kwh, color=INK, linewidth=0.9, label="Reference")
    axes.axhline(settings["battery_kwh"], color=GREY, linestyle=":", label="Capacity")
    return period.panel(
        "The aggregator's battery",
        "It holds what was bought and not yet sold (the paper's Figure 3).",
    )


def _profit(run: Run, actual: pl.DataFrame, reference: pl.DataFrame) -> Panel:
    period = _Period(run, "Profit so far (¢)")
    lines = [(actual["profit"], BLUE, 2.2, "Profit")]
    if run.emulated:
        lines.append((reference["profit"], INK, 0.9, "Reference"))
    lines.append((actual["baseline_profit"], ORANGE, 1.6, "Baseline"))
    for profits, colour, width, label in lines:
        total = np.cumsum([0, *profits])
        label = f"{label}: {total[-1]:,.0f}"
        period.axes.plot(period.edges, total, color=colour, linewidth=width, label=label)
    period.axes.yaxis.set_major_formatter("{x:,.10g}")
    return period.panel(
        "Profit against the baseline",
        "The ends are the paper's Figure 4. The baseline buys exactly the demand.",
    )


def _energy(run: Run, actual: pl.DataFrame, reference: pl.DataFrame) -> Panel:
    period = _Period(run, "Energy in the interval (kWh)")
    period.steps(actual["purchase_kwh"], ORANGE, "Purchase")
    period.steps(actual["demand_kwh"], BLUE, "Demand")
    if run.emulated:
        period.steps(reference["demand_kwh"], INK, "Reference", width=0.9)
        imbalance_kwh = actual["surplus_kwh"].abs().to_numpy()
        period.axes.stairs(imbalance_kwh, period.edges, color=RED, fill=True, label="Imbalance")
    return period.panel(
        "Purchase and demand", "The battery covers their difference. What it cannot is imbalance."
    )


def _convergence(run: Run, actual: pl.DataFrame, reference: pl.DataFrame) -> Panel:
    figure, (price, demand) = new_figure(1, 2, wide=True, sharex=True)
    rounds = (
        run.table(RoundRow)
        .filter(pl.col("bidders") > 0)
        .join(actual.select("interval", "opened_s", "converged"), "interval")
        .join(reference.select("interval", "selling_price", "demand_kwh"), "interval")
        .with_columns(elapsed_s=pl.col("time_s") - pl.col("opened_s"))
        .sort("converged", "interval", "time_s", descending=[True, False, False])
    )
    _gaps(price, rounds, "selling_price", "Price's gap to the reference (¢/kWh)")
    _gaps(demand, rounds, "demand_kwh", "Total bid's gap to the reference (kWh)")
    legend_above(figure, price)
    return Panel(
        "Convergence",
        "A line for each interval and a dot for each round, with a ring where the market closed."
        f" Gaps below {_LEAST_GAP:f} are drawn at that value.",
        figure,
    )


def _gaps(axes: Axes, rounds: pl.DataFrame, column: str, label: str) -> None:
    if rounds.is_empty():
        say_empty(axes, "No bid reached the aggregator")
        return
    labels = {True: "Converged", False: "Not converged"}
    for rows in rounds.partition_by("interval"):
        converged, elapsed_s = rows["converged"][0], rows["elapsed_s"].to_numpy()
        gaps = (rows[column] - rows[f"{column}_right"]).abs().clip(_LEAST_GAP).to_numpy()
        colour, name = BLUE if converged else RED, labels.pop(converged, None)
        axes.plot(elapsed_s, gaps, ".-", color=colour, linewidth=0.9, markersize=3, label=name)
        axes.plot(elapsed_s[-1], gaps[-1], "o", color=colour, markerfacecolor="white")
    axes.set(yscale="log", xlabel="Emulated time since the negotiation opened (s)", ylabel=label)
    axes.set_xlim(left=0)


def _policy(run: Run, actual: pl.DataFrame) -> Panel:
    columns = {
        "interval": "Interval",
        "supplier_price": "Supplier's price (¢/kWh)",
        "alpha": "α",
        "purchase_kwh": "Purchase (kWh)",
        "demand_kwh": "Demand (kWh)",
        "selling_price": "Price (¢/kWh)",
        "profit": "Profit (¢)",
    }
    if run.emulated:
        columns |= {"bidders": "Bidders", "rounds": "Rounds", "converged": "Converged"}
    table = actual.select(list(columns)).rename(columns)
    return Panel("The policy", "α and the purchase are announced ahead; the rest followed.", table)
