"""The grid's cost (eq. 1) and the vehicles' price, from the rows of a run or of its reference."""

import numpy as np
import polars as pl

from v2g_mqtt.actors.books import TOLERANCE, MeterRow
from v2g_mqtt.results.summary import Metric
from v2g_mqtt.schemes.auction.records import CreditRow, SaleRow, SlotRow
from v2g_mqtt.schemes.auction.settings import AuctionSettings
from v2g_mqtt.schemes.measuring import Read

METRICS = {
    # The cost would be a poor headline: late bids make smaller groups, which overshoot less.
    "fulfilment": Metric("Share of the rules' awards that was delivered", better="higher"),
    "covered_kwh": Metric("Deficit covered by vehicles", "kWh", "higher"),
    "grid_cost": Metric("The grid's cost (eq. 1)", "¥", "lower"),
    "generator_cost": Metric("Its cost with generators only", "¥"),
    "gsb_cost": Metric("Its cost under GSB, with no network", "¥"),
    "vehicle_price": Metric("Mean price paid to vehicles", "¥/kWh", "higher"),
    "gsb_price": Metric("That price under GSB, with no network", "¥/kWh"),
    "aggregator_profit": Metric("Aggregators' margin (eq. 7)", "¥"),
    "energy_kwh": Metric("Energy delivered by vehicles", "kWh"),
    "uncovered_kwh": Metric("Deficit left to generators", "kWh", "lower"),
    "surplus_kwh": Metric("Energy delivered beyond the deficit", "kWh"),
    "shortfall_kwh": Metric("Energy contracted and not delivered", "kWh"),
    "peak_before_kw": Metric("Peak load without vehicles", "kW"),
    "peak_after_kw": Metric("Peak load with vehicles", "kW", "lower"),
    "strikes": Metric("Awards that were not fulfilled"),
    "barred": Metric("Vehicles barred for their credit record"),
    "unsettled_kwh": Metric("Energy moved and never paid for", "kWh", "lower"),
    "converged": Metric("Every sale was the reference's", better="higher"),
}

_ENERGY = pl.col("energy_kwh")


def by_slot(read: Read, baseline: pl.DataFrame, settings: AuctionSettings) -> pl.DataFrame:
    """Each slot's demand, deliveries and costs. `baseline` holds the reference's `BaselineRow`s."""
    slots, sales = read(SlotRow).sort("slot"), read(SaleRow)

    def total(rows: pl.DataFrame, value: pl.Expr) -> pl.Series:
        # Added in order, so that no thread's timing moves the last digit.
        slot, values = rows["slot"].to_numpy(), rows.select(value).to_series().to_numpy()
        totals = np.bincount(slot, values, len(slots))[: len(slots)]  # A stopped run has fewer.
        return pl.Series(totals, dtype=pl.Float64)

    def cost(energy_kwh: pl.Series | float) -> pl.Series:
        gap_kwh = (slots["deficit_kwh"] - energy_kwh).to_numpy()
        return pl.Series(settings.tariff.balancing_cost(gap_kwh))

    energy_kwh, gsb_kwh = total(sales, _ENERGY), total(baseline, _ENERGY)
    grid_payment = total(sales, _ENERGY * pl.col("grid_price"))
    gsb_payment = total(baseline, pl.col("payment"))
    return slots.with_columns(
        energy_kwh=energy_kwh,
        load_after_kw=slots["load_kw"] - energy_kwh / settings.slot_h,
        vehicle_payment=total(sales, _ENERGY * pl.col("price")),
        grid_payment=grid_payment,
        grid_cost=grid_payment + cost(energy_kwh),
        generator_cost=cost(0.0),
        gsb_kwh=gsb_kwh,
        gsb_payment=gsb_payment,
        gsb_cost=gsb_payment + cost(gsb_kwh),
    )


def measure(read: Read, baseline: pl.DataFrame, settings: AuctionSettings) -> dict[str, float]:
    """Every metric but `fulfilment` and `converged`."""
    slots, credit = by_slot(read, baseline, settings), read(CreditRow)
    total = slots.sum().row(0, named=True)
    gap_kwh = slots["deficit_kwh"] - slots["energy_kwh"]
    metered_kwh = -float(read(MeterRow)["energy_kwh"].sum())
    return {
        **{name: total[name] for name in ("grid_cost", "generator_cost", "gsb_cost", "energy_kwh")},
        "vehicle_price": total["vehicle_payment"] / (total["energy_kwh"] or 1),
        "gsb_price": total["gsb_payment"] / (total["gsb_kwh"] or 1),
        "aggregator_profit": total["grid_payment"] - total["vehicle_payment"],
        "covered_kwh": np.minimum(slots["deficit_kwh"], slots["energy_kwh"]).sum(),
        "uncovered_kwh": _excess(gap_kwh),
        "surplus_kwh": _excess(-gap_kwh),
        "shortfall_kwh": _excess(slots["contracted_kwh"] - slots["energy_kwh"]),
        "peak_before_kw": max(slots["load_kw"], default=0.0),
        "peak_after_kw": max(slots["load_after_kw"], default=0.0),
        "strikes": len(credit),
        "barred": credit.filter("barred")["vehicle"].n_unique(),
        "unsettled_kwh": _excess(pl.Series([metered_kwh - total["energy_kwh"]])),
    }


def same_sales(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    one, other = one.sort("slot", "vehicle"), other.sort("slot", "vehicle")
    terms = ("energy_kwh", "price", "grid_price")
    return one.drop(terms).equals(other.drop(terms)) and all(
        np.allclose(one[term], other[term], rtol=1e-9, atol=TOLERANCE) for term in terms
    )


def _excess(values_kwh: pl.Series) -> float:
    """The sum of the positive values, rounding errors aside."""
    return float(values_kwh.filter(values_kwh > TOLERANCE).sum())
