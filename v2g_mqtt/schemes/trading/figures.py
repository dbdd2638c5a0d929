"""Convergence against emulated time, a map, and the paper's Figures 3-7."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.panel import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    Panel,
    legend_above,
    new_figure,
    time_unit,
)
from v2g_mqtt.results.traffic_figures import shade_faults
from v2g_mqtt.schemes.trading.metrics import summarise
from v2g_mqtt.schemes.trading.records import GridRow, OutcomeRow, PriceRow, ProgressRow
from v2g_mqtt.schemes.trading.reference import E2VC, ENTRANT, POOLED_E2VC, WOENT

_POLICIES = {ENTRANT: BLUE, WOENT: ORANGE, E2VC: GREEN, POOLED_E2VC: PURPLE}
_MOST_POINTS = 3000


def panels(run: Run) -> Iterator[Panel]:
    outcomes, grids = run.table(OutcomeRow), run.table(GridRow)
    shown = grids["grid"].head(len(COLOURS)).to_list()
    yield _convergence(run)
    yield _energy(run, outcomes)
    yield _prices_over_time(run, shown)
    yield _map(run, outcomes.filter(policy=ENTRANT), grids)
    yield _final_prices(outcomes, shown)
    yield _vehicles(outcomes)
    yield _policies(outcomes, grids["grid"].to_list())


def _close_s(run: Run) -> float:
    return float(run.settings["trading"]["rounds"] * run.settings["trading"]["round_s"])


def _trace(axes: Axes, run: Run, rows: pl.DataFrame, value: pl.Expr, **style: object) -> None:
    """A value at the end of each round, held until the market closes."""
    values = rows.select(value).to_series()
    times = np.array([*rows["time_s"], _close_s(run)]) / time_unit(_close_s(run))[0]
    axes.step(times, [*values, values[-1]], where="post", **style)  # type: ignore[arg-type]


def _trace_progress(axes: Axes, run: Run, value: pl.Expr) -> None:
    if run.emulated:
        _trace(axes, run, run.table(ProgressRow), value, color=BLUE, lw=2.2, label="This run")
    _trace(axes, run, run.reference(ProgressRow), value, color=INK, lw=0.9, label="Reference")


def _time_axis(axes: Axes, run: Run) -> None:
    unit_s, time_label = time_unit(_close_s(run))
    axes.set(xlabel=time_label, xlim=(0, _close_s(run) / unit_s))
    shade_faults(axes, run, unit_s)


def _convergence(run: Run) -> Panel:
    figure, (regret, gap) = new_figure(1, 2, wide=True)
    tolerance = run.settings["trading"]["tolerance"]
    _trace_progress(regret, run, pl.col("max_regret").clip(tolerance / 10))
    regret.axhline(tolerance, color=GREY, linestyle="--", linewidth=1, label="Tolerance")
    regret.set(title="Largest regret", ylabel="Utility", yscale="log")
    goal = run.reference(ProgressRow)["potential"][-1]
    _trace_progress(gap, run, (pl.col("potential") - goal).abs().clip(tolerance / 10))
    gap.set(title="Gap to the reference's final potential", ylabel="Utility", yscale="log")
    for axes in (regret, gap):
        _time_axis(axes, run)
    legend_above(figure, regret)
    caption = (
        "Regret is what a vehicle could gain by another amount or micro-grid, given the true"
        " grants. Each gain adds to the potential. The game has many equilibria, so a gap may"
        " remain. Curves are cut off at a tenth of the tolerance."
    )
    return Panel("Convergence", caption, figure)


def _energy(run: Run, outcomes: pl.DataFrame) -> Panel:
    figure, (axes,) = new_figure()
    _trace_progress(axes, run, pl.col("energy_kwh"))
    for policy in (WOENT, E2VC):
        energy_kwh = outcomes.filter(policy=policy)["energy_kwh"].to_numpy().sum()
        axes.axhline(energy_kwh, color=_POLICIES[policy], linestyle="--", label=policy)
    axes.set(ylabel="Energy granted (kWh)", ylim=(0, 1.05 * axes.get_ylim()[1]))
    _time_axis(axes, run)
    legend_above(figure, axes)
    return Panel("Energy by round", "The paper's Figure 3. Baselines show their end state.", figure)


def _prices_over_time(run: Run, grids: list[str]) -> Panel:
    figure, (axes,) = new_figure()
    prices = run.table(PriceRow)
    for grid in grids:
        _trace(axes, run, prices.filter(grid=grid), pl.col("price"), label=grid, lw=1.2)
    axes.set_ylabel("Price (load over excess)")
    loaded = prices.filter(pl.col("price") > 0)["price"].to_numpy()
    if len(loaded) and (span := np.ptp(loaded)) > 1e-6:
        axes.set_ylim(max(0, loaded.min() - span / 10), loaded.max() + span / 10)
    else:
        axes.set_ylim(0, max([1, *loaded]) * 1.05)
    _time_axis(axes, run)
    legend_above(figure, axes)
    return Panel("Prices by round", "Each starts at 0. Above 1, a micro-grid must ration.", figure)


def _map(run: Run, outcomes: pl.DataFrame, grids: pl.DataFrame) -> Panel:
    figure, (axes,) = new_figure(height_in=5.0)
    vehicles, area = outcomes.head(_MOST_POINTS), run.settings["area"]
    for index, (grid, x_m, y_m) in enumerate(grids.rows()):
        colour, customers = COLOURS[index % len(COLOURS)], vehicles.filter(grid=grid)
        axes.plot(
            customers["x_m"] / 1000, customers["y_m"] / 1000, "o", color=colour, markersize=3.5
        )
        box = {"boxstyle": "square", "facecolor": colour, "edgecolor": INK}
        axes.text(x_m / 1000, y_m / 1000, str(index + 1), color="white", ha="center", bbox=box)
    idle = vehicles.filter(pl.col("grid").is_null())
    axes.plot(idle["x_m"] / 1000, idle["y_m"] / 1000, "x", color=GREY, markersize=4)
    axes.set(xlim=(0, area["width_m"] / 1000), ylim=(0, area["height_m"] / 1000), aspect="equal")
    axes.set(xlabel="x (km)", ylabel="y (km)")
    caption = "Vehicles at the close, in the colour of their micro-grid. A cross got nothing."
    return Panel("The trading network", caption, figure)


def _final_prices(outcomes: pl.DataFrame, grids: list[str]) -> Panel:
    figure, (axes,) = new_figure(height_in=5.0)
    for offset, policy in ((-0.2, ENTRANT), (0.2, WOENT)):
        prices = dict(outcomes.filter(policy=policy).select("grid", "price").rows())
        heights = [prices.get(grid, 0.0) for grid in grids]
        places = np.arange(len(grids)) + offset
        bars = axes.bar(places, heights, 0.38, color=_POLICIES[policy], label=policy)
        axes.bar_label(bars, fmt="%.3g", fontsize=8.5, padding=4)
    e2vc_price = outcomes.filter(policy=E2VC)["price"][0]
    axes.axhline(e2vc_price, color=_POLICIES[E2VC], linestyle="--", label="E2VC's one seller")
    axes.set_xticks(range(len(grids)), grids)
    axes.set_ylabel("Price (load over excess)")
    axes.grid(visible=False, axis="x")
    legend_above(figure, axes)
    return Panel("Price at each micro-grid", "The paper's Figure 5.", figure)


def _vehicles(outcomes: pl.DataFrame) -> Panel:
    figure, panes = new_figure(1, 3, wide=True)
    energy_kwh = pl.col("energy_kwh")
    values = {
        "Paid": energy_kwh * pl.col("price"),
        "Satisfaction (energy over need)": (energy_kwh / pl.col("need_kwh")).fill_nan(0),
        "Utility": pl.col("utility"),
    }
    for axes, (title, value) in zip(panes, values.items(), strict=True):
        for policy, colour in _POLICIES.items():
            totals = [0, *outcomes.filter(policy=policy).select(value.cum_sum()).to_series()]
            style = "--" if policy == POOLED_E2VC else "-"
            axes.plot(totals, style, color=colour, label=policy)
        axes.set(title=title, xlabel="Vehicles")
        axes.locator_params("x", integer=True)
    panes[0].set_ylabel("Cumulative sum")
    legend_above(figure, panes[0])
    caption = "The paper's Figures 4, 6 and 7. Every policy is valued by the repaired utility."
    return Panel("What vehicles paid and got", caption, figure)


def _policies(outcomes: pl.DataFrame, grids: list[str]) -> Panel:
    rows = []
    for policy in _POLICIES:
        results = summarise(outcomes.filter(policy=policy), grids)
        many_sellers = policy in (ENTRANT, WOENT)
        rows.append(
            {
                "Policy": policy,
                "Energy (kWh)": results["energy_kwh"],
                "Mean price": results["price"],
                "Price spread": results["price_spread"] if many_sellers else None,
                "Satisfaction": results["satisfaction"],
                "Utility": results["utility"],
                "Distance (km)": results["distance_km"],
            }
        )
    caption = (
        "WoENT plays the same game at the nearest micro-grid. E2VC's one seller has one"
        " micro-grid's excess or, pooled, that of all. The baselines use no network."
    )
    return Panel("Against the baselines", caption, pl.DataFrame(rows))
