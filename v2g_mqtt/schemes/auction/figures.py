"""The paper's Figures 3-7, an auction's progress, and the credit records."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from v2g_mqtt.actors.books import MeterRow
from v2g_mqtt.results.deliveries import DeliveryRow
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
    Panel,
    legend_above,
    new_figure,
    say_empty,
    time_unit,
)
from v2g_mqtt.results.traffic_figures import shade_faults
from v2g_mqtt.schemes.auction.metrics import by_slot
from v2g_mqtt.schemes.auction.model.rules import clear, power_cap_kw
from v2g_mqtt.schemes.auction.model.tariff import Floats
from v2g_mqtt.schemes.auction.records import (
    BaselineRow,
    ContractRow,
    CreditRow,
    GroupRow,
    SaleRow,
    SlotRow,
)
from v2g_mqtt.schemes.auction.settings import AuctionSettings, GroupRules

_MOST_ROWS = 10
_MOST_POINTS = 1500
_FORMED = pl.col("members") > 0
_GROUP_KWH = pl.col("members") * pl.col("share_kwh")


def panels(run: Run) -> Iterator[Panel]:
    if run.table(SlotRow).is_empty():  # It was stopped before its first auction ended.
        return
    view = _View(run)
    if view.settings.slots > 1:
        yield view.load()
    if run.emulated or view.settings.slots > 1:
        yield view.running_cost()
    if run.emulated:
        yield view.progress()
    if isinstance(view.settings.rules, GroupRules):
        yield from (view.acceptance(), view.cost_by_deficit(), view.group_prices())
    yield from (view.vehicle_prices(), view.costs())
    if len(run.table(CreditRow)):
        yield view.credit()


class _View:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.settings = settings = AuctionSettings.model_validate(run.settings["auction"])
        baseline = run.reference(BaselineRow)
        self.slots = by_slot(run.table, baseline, settings)
        self.reference = by_slot(run.reference, baseline, settings).head(len(self.slots))
        self.peak = self.slots["deficit_kwh"].arg_max() or 0
        self.deficit_kwh: float = self.slots["deficit_kwh"][self.peak]
        self.label = "This run" if run.emulated else "Auction"
        self.unit_s, self.time_label = time_unit(settings.slots * settings.slot_s)
        self.edges = np.arange(len(self.slots) + 1) * settings.slot_s / self.unit_s

    def load(self) -> Panel:
        figure, (axes,) = new_figure(wide=True, height_in=3.6)
        axes.use_sticky_edges = False
        before, after = (
            self.slots[name].to_numpy() / 1000 for name in ("load_kw", "load_after_kw")
        )
        axes.stairs(before, self.edges, baseline=after, fill=True, color=PALE)
        axes.stairs(before, self.edges, baseline=None, color=GREY, label="Without vehicles")
        axes.stairs(after, self.edges, baseline=None, color=BLUE, linewidth=2.2, label=self.label)
        if self.run.emulated:
            ideal = self.reference["load_after_kw"] / 1000
            axes.stairs(ideal, self.edges, baseline=None, color=INK, label="Reference")
        supply = before[self.peak] - self.deficit_kwh / self.settings.slot_h / 1000
        axes.axhline(supply, color=ORANGE, linestyle="--", label="Firm supply")
        axes.set(ylabel="Load on the grid (MW)")
        self._time_axis(axes)
        legend_above(figure, axes)
        caption = "Each slot's mean load. A group sells whole, so the last can overshoot (Fig. 5)."
        return Panel("The load before and after", caption, figure)

    def running_cost(self) -> Panel:
        figure, rows = new_figure(1 + self.run.emulated, sharex=True)
        costs = rows[0]

        def draw(axes: Axes, by_slot: pl.Series, colour: str, label: str, width: float) -> None:
            total = np.append(0, by_slot.to_numpy().cumsum())
            axes.plot(self.edges, total, color=colour, label=label, linewidth=width)

        draw(costs, self.slots["generator_cost"], ORANGE, "Generators only", 1.6)
        draw(costs, self.slots["gsb_cost"], GREEN, "GSB", 1.6)
        draw(costs, self.slots["grid_cost"], BLUE, self.label, 2.4)
        _cost_axis(costs, "Cost so far (¥)")
        if self.run.emulated:
            draw(costs, self.reference["grid_cost"], INK, "Reference", 0.9)
            gap = (self.slots["grid_cost"] - self.reference["grid_cost"]).round(6)
            draw(rows[1], gap, RED, "Gap", 1.6)
            rows[1].set(ylabel="Above the\nreference (¥)")
        for axes in rows:
            self._time_axis(axes)
            axes.label_outer()
        legend_above(figure, costs)
        caption = "Payments, plus the cost of balancing what is left of each deficit (eq. 1)."
        return Panel("The grid's cost over time", caption, figure)

    def progress(self) -> Panel:
        figure, (messages, energy) = new_figure(2, sharex=True)
        settings, start_s = self.settings, self.peak * self.settings.slot_s
        in_slot = pl.col("time_s").is_between(start_s, start_s + settings.slot_s, "left")
        seen = self.run.scan(DeliveryRow).filter(in_slot).select("kind", "time_s").collect()
        readings = self.run.table(MeterRow).filter(event="setpoint", round=self.peak).sort("time_s")
        last_s = max([start_s + settings.slot_s - settings.delivery_s, *readings["time_s"]])
        span_s = start_s, last_s + 0.05 * (last_s - start_s)
        for kind, label, colour in (("bid", "Bids", PURPLE), ("accept", "Acceptances", GREEN)):
            times_s = seen.filter(kind=kind)["time_s"]
            _accumulate(messages, times_s, np.ones(len(times_s)), span_s, colour, label)
        metered_kwh = -readings["energy_kwh"].to_numpy()
        _accumulate(energy, readings["time_s"], metered_kwh, span_s, BLUE, "Metered")
        due_s = start_s + settings.bid_window_s
        messages.axvline(due_s, color=RED, linestyle=":", label="Bids due")
        energy.axhline(self.deficit_kwh, color=ORANGE, linestyle="--", label="Deficit")
        ideal_kwh = self.reference["energy_kwh"][self.peak]
        energy.axhline(ideal_kwh, color=INK, linewidth=0.9, label="Reference")
        messages.set(ylabel="Received", xlim=span_s, ylim=(0, max(messages.get_ylim()[1], 1)))
        energy.set(ylabel="Energy (kWh)", xlabel=f"Time (s), in slot {self.peak}")
        for axes in (messages, energy):
            axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=3, borderpad=0)
            shade_faults(axes, self.run)
        caption = "The slot with the largest deficit. A delivery counts when it is complete."
        return Panel("An auction's progress", caption, figure)

    def acceptance(self) -> Panel:
        figure, (axes,) = new_figure()
        runs = [(self.run.table, BLUE, self.label, 2.4)]
        runs += [(self.run.reference, INK, "Reference", 0.9)] * self.run.emulated
        for read, colour, label, width in runs:
            won = read(ContractRow).filter(slot=self.peak)
            energy_kwh = np.append(0, won["energy_kwh"].to_numpy())
            paid = (energy_kwh * np.append(0, won["price"].to_numpy())).cumsum()
            cost = paid + self.settings.tariff.balancing_cost(
                self.deficit_kwh - energy_kwh.cumsum()
            )
            marker = "o" if len(won) < 40 else ""
            axes.plot(cost, marker=marker, ms=2 * width + 1, color=colour, label=label, lw=width)
        axes.set(xlabel="Groups accepted")
        _cost_axis(axes)
        axes.locator_params("x", integer=True)
        legend_above(figure, axes)
        caption = "Eq. 1 at the final prices, in the slot with the largest deficit (Fig. 3)."
        return Panel("The cost as groups are accepted", caption, figure)

    def cost_by_deficit(self) -> Panel:
        figure, (axes,) = new_figure()
        groups = self.run.table(GroupRow).filter(_FORMED, slot=self.peak)
        prices, energies_kwh = (
            groups["price"].to_numpy(),
            groups.select(_GROUP_KWH).to_numpy()[:, 0],
        )
        tariff, deficits_kwh = self.settings.tariff, np.linspace(0, 2 * self.deficit_kwh or 1, 161)

        def cost(deficit_kwh: float) -> float:
            winners, paid = clear(prices, energies_kwh, deficit_kwh, self.settings)
            bought_kwh = energies_kwh[winners]
            return float(paid @ bought_kwh + tariff.balancing_cost(deficit_kwh - bought_kwh.sum()))

        deficits_mwh, generated = deficits_kwh / 1000, tariff.balancing_cost(deficits_kwh)
        axes.plot(deficits_mwh, generated, color=ORANGE, label="Generators only")
        axes.plot(deficits_mwh, list(map(cost, deficits_kwh)), color=BLUE, label="Group bidding")
        axes.axvline(self.deficit_kwh / 1000, color=GREY, linestyle=":", label="The slot's deficit")
        axes.set(xlabel="Deficit (MWh)")
        _cost_axis(axes)
        legend_above(figure, axes)
        caption = "The groups formed for the largest deficit, cleared for other deficits (Fig. 4)."
        return Panel("The cost against the deficit", caption, figure)

    def group_prices(self) -> Panel:
        figure, (axes,) = new_figure()
        groups = self.run.table(GroupRow).filter(_FORMED)
        groups = groups.sample(min(len(groups), _MOST_POINTS), seed=0)
        numbers = groups["aggregator"].str.strip_prefix("aggregator-").cast(int)
        caps_kw = np.array([power_cap_kw(self.settings.rules, number - 1) for number in numbers])
        for cap_kw in np.unique(caps_kw):
            rows = groups.filter(caps_kw == cap_kw)
            label = f"Cap {cap_kw:,.0f} kW" if cap_kw < np.inf else "No cap"
            axes.plot(rows["power_kw"], rows["price"], "o", markersize=3.5, alpha=0.6, label=label)
        axes.set(xlabel="The group's power (kW)", ylabel="Its price (¥/kWh)")
        if groups.is_empty():
            say_empty(axes, "No group formed")
        elif len(axes.lines) <= 6:
            legend_above(figure, axes)
        caption = (
            f"Groups' bids, {_MOST_POINTS:,} at most, coloured by their aggregator's power cap"
            " (Fig. 7)."
        )
        return Panel("Group prices against power", caption, figure)

    def vehicle_prices(self) -> Panel:
        figure, (axes,) = new_figure()
        gsb = self.run.reference(BaselineRow).filter(pl.col("energy_kwh") > 0)
        gsb = gsb.with_columns(price=pl.col("payment") / pl.col("energy_kwh"))
        curves = [(gsb, GREEN, "GSB", 1.6), (self.run.table(SaleRow), BLUE, self.label, 2.4)]
        curves += [(self.run.reference(SaleRow), INK, "Reference", 0.9)] * self.run.emulated
        for sales, colour, label, width in curves:
            sold = sales.group_by("price").agg(pl.col("energy_kwh").sum()).sort("price")
            if len(sold):
                share = np.append(0, 100 * sold["energy_kwh"].cum_sum() / sold["energy_kwh"].sum())
                axes.stairs(
                    sold["price"], share, baseline=None, color=colour, label=label, lw=width
                )
        axes.axhline(self.settings.base_price, color=GREY, linestyle=":", label="Charging cost")
        axes.set(xlabel="Energy sold, cheapest first (%)", ylabel="Price (¥/kWh)", xlim=(0, 100))
        legend_above(figure, axes)
        caption = "Under GSB each vehicle bids alone, and asks the price of its own offer (Fig. 6)."
        return Panel("What vehicles are paid", caption, figure)

    def costs(self) -> Panel:
        figure, (axes,) = new_figure()
        own, ideal = self.slots.sum().row(0, named=True), self.reference.sum().row(0, named=True)
        bars = {
            "Generators\nonly": (0.0, 0.0, own["generator_cost"]),
            "GSB": (own["gsb_payment"], own["gsb_payment"], own["gsb_cost"]),
        }
        for label, total in [("Reference", ideal)] * self.run.emulated + [(self.label, own)]:
            bars[label] = total["vehicle_payment"], total["grid_payment"], total["grid_cost"]
        tops = np.array([(0, *bar) for bar in bars.values()]).T
        parts = (("To vehicles", BLUE), ("To aggregators", PURPLE), ("Balancing", ORANGE))
        for (label, colour), low, high in zip(parts, tops, tops[1:], strict=False):
            drawn = axes.bar(list(bars), high - low, 0.6, low, color=colour, label=label)
        axes.bar_label(drawn, [f"{total:,.0f}" for total in tops[-1]], padding=2)
        axes.set(ylim=(0, 1.1 * tops.max() or 1))
        _cost_axis(axes)
        axes.grid(axis="x", visible=False)
        legend_above(figure, axes)
        caption = "Balancing is generation for what is missing, and the like cost of a surplus."
        return Panel("Where the money goes", caption, figure)

    def credit(self) -> Panel:
        records = self.run.table(CreditRow)
        table = (
            records.group_by(Vehicle="vehicle", Aggregator="aggregator")
            .agg(
                pl.len().alias("Strikes"),
                pl.col("missing_kwh").sum().alias("Missing (kWh)"),
                pl.col("barred").any().alias("Barred"),
            )
            .sort("Missing (kWh)", "Vehicle", descending=[True, False])
        )
        caption = (
            f"Winners that did not deliver in full: {len(table):,}, the worst first. An aggregator"
            " cannot tell an award that was lost from one that was ignored."
        )
        return Panel("Credit records", caption, table.head(_MOST_ROWS))

    def _time_axis(self, axes: Axes) -> None:
        axes.set(xlabel=self.time_label, xlim=(0, self.edges[-1]))
        shade_faults(axes, self.run, self.unit_s)


def _cost_axis(axes: Axes, label: str = "The grid's cost (¥)") -> None:
    axes.set_ylabel(label)
    axes.yaxis.set_major_formatter("{x:,.10g}")


def _accumulate(
    axes: Axes,
    times_s: pl.Series,
    amounts: Floats,
    span_s: tuple[float, float],
    colour: str,
    label: str,
) -> None:
    totals = np.concatenate([[0], amounts, [0]]).cumsum()
    axes.step([span_s[0], *times_s, span_s[1]], totals, where="post", color=colour, label=label)
