"""The paper's Tables I-III and Figure 7, and the feeder's voltages over the day."""

from collections.abc import Iterator
from math import fsum

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.panel import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    RED,
    SKY,
    Panel,
    legend_above,
    new_figure,
    say_empty,
)
from v2g_mqtt.results.traffic_figures import shade_faults
from v2g_mqtt.schemes.measuring import Read
from v2g_mqtt.schemes.parking.metrics import measure, served
from v2g_mqtt.schemes.parking.records import LotRow, PeriodRow, VoltageRow
from v2g_mqtt.schemes.parking.settings import ParkingSettings

_POLICIES = {
    "uncoordinated": ("Uncoordinated", ORANGE),
    "fcfs": ("FCFS", GREEN),
    "charge": ("Charging only", PURPLE),
    "v2v": ("With V2V", SKY),
    "v2g": ("With V2G", SKY),
}
# A setpoint that is some milliseconds late must not move a vehicle out of the last band.
_BAND_EDGES = (0.005, 0.2, 0.4, 0.6, 0.8, 0.995)
_BANDS = ("0%", "to 20%", "to 40%", "to 60%", "to 80%", "below 100%", "100%")
_MOST_LOTS = 7


class _Day:
    """One policy's day, from the run or from the reference."""

    def __init__(self, run: Run, policy: str, *, own: bool) -> None:
        settings = ParkingSettings.model_validate(run.settings["parking"])
        read: Read = run.table if own else run.reference
        self.label, self.colour = _POLICIES[policy]
        self.width = 2.2 if own else 1.1
        if own:
            self.colour = BLUE
            self.label += ", this run" if run.emulated else ""
        elif policy == settings.policy:
            self.label, self.colour = f"{self.label}, reference", INK
        self.policy = policy
        self.periods = read(PeriodRow).filter(policy=policy)
        self.served = served(read, policy)
        regular_peak_kw = max(run.reference(PeriodRow)["regular_kw"])
        self.metrics = measure(read, policy, settings, regular_peak_kw)
        self.edges_h = _edges_h(run)[: len(self.periods) + 1]
        self.whole = len(self.periods) == settings.periods  # Or else the run was stopped.


def panels(run: Run) -> Iterator[Panel]:
    if run.table(PeriodRow).is_empty():  # It was stopped in its first period.
        return
    settings = run.settings["parking"]
    solved = {*settings["compare"], settings["policy"]}
    if not run.emulated:
        solved.remove(settings["policy"])
    days = [_Day(run, policy, own=False) for policy in _POLICIES if policy in solved]
    days.append(_Day(run, settings["policy"], own=True))
    yield _costs(days)
    yield _loads(run, days)
    yield _lowest_voltage(run, days)
    yield _voltage_profile(run, days[-1])
    yield _success(run, days)
    yield _lots(run, days[-1])
    yield _bands(days)


def _costs(days: list[_Day]) -> Panel:
    baseline = next((day.metrics for day in days if day.policy == "uncoordinated"), {})

    def saved(day: _Day, cost: str) -> float | None:
        total = baseline.get(cost, 0)
        return round(100 * (1 - day.metrics[cost] / total), 1) if total > 0 and day.whole else None

    rows = [
        {
            "Policy": day.label,
            "Success factor (%)": round(100 * day.metrics["success_factor"], 1),
            "Cost of losses": day.metrics["loss_cost"],
            "Losses saved (%)": saved(day, "loss_cost"),
            "Lots' losses saved (%)": saved(day, "added_loss_cost"),
            "Peak charge": day.metrics["peak_cost"],
            "Peak charge saved (%)": saved(day, "peak_cost"),
            "Periods past a limit": day.metrics["violations"],
            "Feasible": not day.metrics["violations"],
        }
        for day in days
    ]
    caption = (
        "The paper's Table I (low penetration) or II (high). Savings are against uncoordinated"
        " charging. The policies of parking.compare are solved with no network."
    )
    return Panel("Success and operating costs", caption, pl.DataFrame(rows))


def _bands(days: list[_Day]) -> Panel:
    rows = []
    for day in days:
        band = np.searchsorted(_BAND_EDGES, day.served["success"])
        groups = {name: day.served.filter(band == index) for index, name in enumerate(_BANDS)}
        share = {name: 100 * len(group) / max(1, len(band)) for name, group in groups.items()}
        rows.append({"Quantity": "Vehicles (%)", "Policy": day.label, **share})
        for quantity in ("required", "delivered"):
            sums = {name: fsum(group[f"{quantity}_kwh"]) for name, group in groups.items()}
            rows.append({"Quantity": f"{quantity.title()} (kWh)", "Policy": day.label, **sums})
    table = pl.DataFrame(rows[0::3] + rows[1::3] + rows[2::3]).with_columns(pl.col(_BANDS).round(1))
    caption = "The paper's Table III: vehicles by the share of their request that they received."
    return Panel("Individual success factors", caption, table)


def _loads(run: Run, days: list[_Day]) -> Panel:
    figure, (total, lots) = new_figure(1, 2, wide=True, height_in=4.3)
    periods, edges_h = days[0].periods, days[0].edges_h
    total.stairs(periods["regular_kw"], edges_h, fill=True, color=PALE, label="Regular load")
    if periods["generation_kw"].abs().sum():
        total.stairs(periods["generation_kw"], edges_h, color=GREY, label="Generation")
    for day in days:
        _draw(total, day.periods["regular_kw"] + day.periods["lots_kw"], day)
        _draw(lots, day.periods["lots_kw"], day)
    total.set(title="Whole feeder", ylabel="Load (kW)")
    lots.set(title="Parking lots", ylabel="Load (kW)")
    _clock_axis(total, run)
    _clock_axis(lots, run)
    legend_above(figure, total)
    return Panel("Load curves", "The paper's Figure 7, from the chargers' meters.", figure)


def _lowest_voltage(run: Run, days: list[_Day]) -> Panel:
    figure, (axes,) = new_figure(height_in=4.6)
    edges_h, periods = days[-1].edges_h, days[-1].periods
    for day in days:
        _draw(axes, day.periods["min_voltage_pu"], day)
    floor_pu = run.settings["parking"]["min_voltage_pu"]
    axes.axhline(floor_pu, color=RED, linestyle="--", linewidth=1, label="Limit")
    if len(broken := periods.filter("violated")):
        middles_h = broken["time_s"] / 3600 + edges_h[1] / 2
        axes.plot(
            middles_h, broken["min_voltage_pu"], ".", color=RED, label="Past a limit", zorder=4
        )
    axes.set(ylabel="Lowest voltage (pu)")
    _clock_axis(axes, run)
    legend_above(figure, axes)
    caption = "By AC power flow on each period's mean draw. 0 is a flow that does not converge."
    return Panel("Lowest voltage on the feeder", caption, figure)


def _voltage_profile(run: Run, day: _Day) -> Panel:
    figure, (axes,) = new_figure(height_in=4.6)
    rows = run.table(VoltageRow)
    buses = rows["bus"].unique(maintain_order=True)
    voltage_pu = np.ma.masked_equal(rows["voltage_pu"].to_numpy().reshape(-1, len(buses)).T, 0)
    edges = np.arange(len(buses) + 1) - 0.5
    mesh = axes.pcolormesh(day.edges_h, edges, voltage_pu, cmap="magma", rasterized=True)
    bar = figure.colorbar(mesh, label="Voltage (pu)")
    bar.ax.axhline(run.settings["parking"]["min_voltage_pu"], color="white")
    ticks = range(0, len(buses), len(buses) // 14 + 1)
    axes.set_yticks(ticks, [str(buses[tick]) for tick in ticks])
    axes.set(ylabel="Bus")
    _clock_axis(axes, run)
    return Panel("Voltage profile over the day", "Every bus, in every period.", figure)


def _success(run: Run, days: list[_Day]) -> Panel:
    figure, (axes,) = new_figure(height_in=4.6)
    for day in days:
        left = day.served.sort("left_s")
        lost = np.cumsum([0, *(1 - left["success"]), 0]) * 100 / max(1, len(left))
        times_h = np.maximum.accumulate([0, *(left["left_s"] / 3600), day.edges_h[-1]])
        style = {"color": day.colour, "linewidth": day.width, "zorder": 3 - day.width / 10}
        axes.step(times_h, lost, where="post", label=day.label, **style)  # type: ignore[arg-type]
    axes.set(ylabel="Success lost so far (points)")
    _clock_axis(axes, run)
    legend_above(figure, axes)
    if days[-1].served.is_empty():
        say_empty(axes, "No vehicle asked for energy")
    caption = "Each vehicle's shortfall counts when it leaves. A line ends at 100 − success factor."
    return Panel("When success was lost", caption, figure)


def _lots(run: Run, day: _Day) -> Panel:
    figure, (axes,) = new_figure(height_in=4.6)
    rows = run.table(LotRow).filter(pl.col("lot") <= _MOST_LOTS)
    for (lot, bus), own in rows.group_by("lot", "bus", maintain_order=True):
        label = f"Lot {lot}, bus {bus}"
        axes.stairs(own["power_kw"], day.edges_h, baseline=None, linewidth=1.4, label=label)
    axes.set(ylabel="Load (kW)")
    _clock_axis(axes, run)
    legend_above(figure, axes)
    return Panel("Each lot's load", f"Metered, for the first {_MOST_LOTS} lots at most.", figure)


def _draw(axes: Axes, values: pl.Series, day: _Day) -> None:
    """Thin lines lie on top, so that a reference shows where the run follows it."""
    style = {"color": day.colour, "linewidth": day.width, "zorder": 3 - day.width / 10}
    axes.stairs(values, day.edges_h, baseline=None, label=day.label, **style)  # type: ignore[arg-type]


def _edges_h(run: Run) -> list[float]:
    settings = run.settings["parking"]
    minutes = 60 * (settings["duration_h"] + settings["overtime_h"])
    return [minute / 60 for minute in range(0, minutes + 1, settings["period_min"])]


def _clock_axis(axes: Axes, run: Run) -> None:
    start_h = run.settings["parking"]["start_h"]
    axes.set(xlabel="Time of day", xlim=(0, _edges_h(run)[-1]))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 6, 10]))
    axes.xaxis.set_major_formatter(lambda hour, _: f"{(start_h + hour) % 24:02.0f}:00")
    shade_faults(axes, run, 3600)
