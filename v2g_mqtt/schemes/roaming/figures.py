"""The paper's Figures 3-7, and a map."""

from collections.abc import Iterator
from math import ceil, fsum

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.panel import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    Panel,
    legend_above,
    new_figure,
    say_empty,
    time_unit,
)
from v2g_mqtt.results.traffic_figures import shade_faults
from v2g_mqtt.schemes.roaming.metrics import BASELINES, purchases, with_baselines
from v2g_mqtt.schemes.roaming.records import ErrandRow, GridRow, PriceRow, SaleRow

_MOST_GRIDS = 5
_MOST_TRIPS = 1500
_MOST_ROWS = 20
_ENERGY = pl.col("energy_kwh")


def panels(run: Run) -> Iterator[Panel]:
    base_price = run.settings["roaming"]["base_price"]
    bought = with_baselines(purchases(run.table), purchases(run.reference), base_price)
    yield _map(run)
    yield _traded(run)
    yield _supply_and_demand(run)
    yield _prices(run)
    yield _costs(bought)
    yield _delays(run)
    yield _savings(bought)
    yield _grids(run)


def _cut(most: int, count: int, things: str = "micro-grids") -> str:
    """A sentence for a caption, if a panel leaves some out."""
    return f" These are the first {most:,} of {count:,} {things}." if count > most else ""


def _map(run: Run) -> Panel:
    figure, (axes,) = new_figure(height_in=5.0)
    grids, area = run.table(GridRow), run.settings["area"]
    all_trips = run.table(ErrandRow).join(grids, "grid").sort("start_s")
    trips = all_trips.head(_MOST_TRIPS)
    charging, at_home = pl.col("wanted_kwh") > 0, pl.col("grid") == pl.col("home")
    for label, colour, chosen in (
        ("Charge at home", BLUE, charging & at_home),
        ("Charge roaming", ORANGE, charging & ~at_home),
        ("Discharge", GREEN, ~charging),
    ):
        ends_km = trips.filter(chosen).select("x_m", "y_m", "x_m_right", "y_m_right") / 1000
        lines = list(ends_km.to_numpy().reshape(-1, 2, 2))
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.9, alpha=0.55))
        axes.plot(ends_km["x_m"], ends_km["y_m"], "o", color=colour, markersize=3.5, label=label)
    axes.plot(grids["x_m"] / 1000, grids["y_m"] / 1000, "s", color=INK, markersize=15)
    for name, x_m, y_m in grids.rows():
        number = name.removeprefix("grid-")
        axes.text(x_m / 1000, y_m / 1000, number, color="white", ha="center", va="center_baseline")
    axes.set(xlim=(0, area["width_m"] / 1000), ylim=(0, area["height_m"] / 1000), aspect="equal")
    axes.set(xlabel="x (km)", ylabel="y (km)")
    legend_above(figure, axes)
    caption = "Each line is a trip, from where a vehicle confirmed a price to that micro-grid."
    return Panel(
        "Where vehicles went", caption + _cut(_MOST_TRIPS, len(all_trips), "trips"), figure
    )


def _traded(run: Run) -> Panel:
    figure, (axes,) = new_figure(height_in=5.0)
    unit_s, time_label = time_unit(run.settings["roaming"]["duration_s"])
    sales, reference = run.table(SaleRow), run.reference(SaleRow)
    end_s = max(run.settings["roaming"]["duration_s"], *sales["time_s"], *reference["time_s"], 0)

    def draw(rows: pl.DataFrame, sign: int, **style: object) -> None:
        rows = rows.filter(sign * _ENERGY > 0).sort("time_s")
        total_kwh = np.cumsum([0, *(sign * rows["energy_kwh"]), 0])
        times = np.array([0, *rows["time_s"], end_s]) / unit_s
        axes.step(times, total_kwh, where="post", **style)  # type: ignore[arg-type]

    for sign, label, colour in ((1, "Charged", BLUE), (-1, "Discharged", GREEN)):
        draw(sales, sign, color=colour, label=label, linewidth=2.2)
    for sign in (1, -1) if run.emulated else ():
        draw(reference, sign, color=INK, linewidth=0.9, label="Reference" if sign > 0 else None)
    axes.set(xlabel=time_label, ylabel="Energy settled (kWh)", xlim=(0, end_s / unit_s))
    shade_faults(axes, run, unit_s)
    legend_above(figure, axes)
    return Panel("Energy traded", "Deals struck before the market closes are seen through.", figure)


def _by_grid(run: Run, panes: list[Axes]) -> Iterator[tuple[Axes, pl.Series, pl.DataFrame]]:
    """Each pane with its micro-grid's times and postings. Rounds with no posting stay blank."""
    settings, prices = run.settings["roaming"], run.table(PriceRow)
    unit_s, time_label = time_unit(settings["duration_s"])
    rounds = pl.DataFrame({"round": range(ceil(settings["duration_s"] / settings["round_s"]))})
    for number, axes in enumerate(panes, 1):
        rows = rounds.join(prices.filter(grid=f"grid-{number}"), "round", "left").sort("round")
        yield axes, rows["round"] * settings["round_s"] / unit_s, rows
        axes.set(title=f"Micro-grid {number}", xlabel=time_label)
        axes.set_xlim(0, settings["duration_s"] / unit_s)
        shade_faults(axes, run, unit_s)


def _grid_count(run: Run) -> int:
    return int(run.settings["roaming"]["micro_grids"])


def _grid_panes(run: Run) -> tuple[Figure, list[Axes]]:
    return new_figure(1, min(_grid_count(run), _MOST_GRIDS), wide=True, height_in=3.2, sharey=True)


def _supply_and_demand(run: Run) -> Panel:
    figure, panes = _grid_panes(run)
    for axes, times, rows in _by_grid(run, panes):
        home_kwh = rows["home_demand_kwh"]
        all_kwh = home_kwh + rows["foreign_demand_kwh"]
        fill = {"step": "post", "linewidth": 0, "alpha": 0.75}
        axes.fill_between(times, 0, home_kwh, color=BLUE, label="Home demand", **fill)  # type: ignore[arg-type]
        axes.fill_between(times, home_kwh, all_kwh, color=ORANGE, label="Foreign demand", **fill)  # type: ignore[arg-type]
        axes.plot(times, rows["supply_kwh"], color=INK, linewidth=1.2, label="Supply")
    panes[0].set_ylabel("Energy (kWh)")
    legend_above(figure, panes[0])
    caption = (
        "Demand is the round's requests and the open deals. Supply is the surplus after"
        " residential load, and promised discharges."
    )
    return Panel("Supply and demand", caption + _cut(_MOST_GRIDS, _grid_count(run)), figure)


def _prices(run: Run) -> Panel:
    figure, panes = _grid_panes(run)
    for axes, times, rows in _by_grid(run, panes):
        axes.fill_between(
            times,
            0,
            rows["wait"].cast(pl.Float64),
            step="post",
            color=PALE,
            linewidth=0,
            transform=axes.get_xaxis_transform(),
            label="Short: it says wait, and buys",
        )
        for kind, colour in (("roaming", ORANGE), ("home", BLUE)):
            label = f"{kind.title()} price"
            axes.step(times, rows[f"{kind}_price"], where="post", color=colour, label=label, lw=1.2)
    panes[0].set_ylabel("Price (¢/kWh)")
    if run.table(PriceRow)["roaming_price"].gt(4 * run.settings["roaming"]["base_price"]).any():
        panes[0].set_yscale("log")
        panes[0].yaxis.set_major_formatter("{x:g}")
    legend_above(figure, panes[0])
    caption = (
        "The home price stays within π/4 of the base price. The roaming price adds the square of"
        " foreign demand."
    )
    return Panel("Home and roaming prices", caption + _cut(_MOST_GRIDS, _grid_count(run)), figure)


def _cost(bought: pl.DataFrame, column: str) -> float:
    return fsum(bought[column] * bought["energy_kwh"])


def _costs(bought: pl.DataFrame) -> Panel:
    figure, (axes,) = new_figure()
    if bought.is_empty():
        say_empty(axes, "No energy was bought")
    else:
        bars = [
            ("D2P", PURPLE, bought, "price"),
            ("at home", BLUE, bought.filter("at_home"), "price"),
            ("roaming", ORANGE, bought.filter(~pl.col("at_home")), "price"),
            *((label, GREY, bought, key) for key, label in BASELINES.items()),
        ]
        for label, colour, rows, column in bars:
            if len(rows):
                price = _cost(rows, column) / fsum(rows["energy_kwh"])
                axes.bar_label(axes.bar(label, price, color=colour, width=0.7), fmt="%.2f")
        axes.set_ylabel("Mean price paid (¢/kWh)")
        axes.grid(visible=False, axis="x")
    caption = "The baselines price the same purchases (eq. 26). Their constants are assumed."
    return Panel("Cost against the baselines", caption, figure)


def _delays(run: Run) -> Panel:
    figure, (axes,) = new_figure()
    curves = [("This run", BLUE, 2.2, run.table(ErrandRow))] if run.emulated else []
    for label, colour, width, errands in [
        *curves,
        ("Reference", INK, 0.9, run.reference(ErrandRow)),
    ]:
        needs = errands.filter(pl.col("wanted_kwh") > 0)
        delays_s = [0, *needs.filter(_ENERGY > 0)["delay_s"].sort()]
        shares = 100 * np.arange(len(delays_s)) / max(len(needs), 1)
        axes.step(delays_s, shares, where="post", color=colour, linewidth=width, label=label)
    axes.set(xlabel="From the need until power flows (s)", ylabel="Needs served within it (%)")
    axes.set(xlim=(0, None), ylim=(0, 102))
    legend_above(figure, axes)
    caption = "Messages, waiting and the drive (eq. 25). Unserved needs keep a curve below 100%."
    return Panel("Charging delay", caption, figure)


def _savings(bought: pl.DataFrame) -> Panel:
    paid = _cost(bought, "price")
    costs = [_cost(bought, key) for key in BASELINES]
    table = pl.DataFrame(
        {
            "Policy": ["D2P", *BASELINES.values()],
            "Energy bill (¢)": [paid, *costs],
            "D2P saves (¢)": [None, *(cost - paid for cost in costs)],
            "D2P saves (%)": [None, *(100 * (1 - paid / cost) if cost else None for cost in costs)],
        }
    )
    return Panel("Savings", "A negative saving means that D2P cost more.", table)


def _grids(run: Run) -> Panel:
    waits = run.table(PriceRow).group_by("grid").agg((100 * pl.mean("wait")).alias("Short (%)"))
    sales = run.table(SaleRow).group_by("grid")
    totals = sales.agg(
        _ENERGY.clip(lower_bound=0).sum().alias("Sold (kWh)"),
        (-_ENERGY).clip(lower_bound=0).sum().alias("Bought (kWh)"),
        (_ENERGY * pl.col("price")).sum().alias("Net income (¢)"),
    )
    table = (
        run.table(GridRow)
        .select("grid")
        .join(totals, "grid", "left", maintain_order="left")
        .join(waits, "grid", "left", maintain_order="left")
        .fill_null(0)
        .rename({"grid": "Micro-grid"})
    )
    caption = "Short: the share of rounds with demand above supply." + _cut(_MOST_ROWS, len(table))
    return Panel("Micro-grids", caption, table.head(_MOST_ROWS))
