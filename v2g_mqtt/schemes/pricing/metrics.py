"""The accounts of a run or of its reference, from the energy that really flowed."""

from collections.abc import Iterator
from math import fsum
from typing import NamedTuple

import numpy as np
import polars as pl

from v2g_mqtt.results.summary import Metric
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.measuring import share
from v2g_mqtt.schemes.pricing.model.game import Floats
from v2g_mqtt.schemes.pricing.model.policy import baseline_policy, buffer
from v2g_mqtt.schemes.pricing.model.population import Population, choices_of
from v2g_mqtt.schemes.pricing.records import ClosingRow, IntervalRow, PlanRow, SaleRow, UseRow
from v2g_mqtt.schemes.pricing.settings import PricingSettings

METRICS = {
    # The profit would be a poor headline: users who bid on stale prices can overpay.
    "equilibrium_nearness": Metric("Nearness to the planned equilibrium", better="higher"),
    "profit": Metric("Aggregator's profit (eq. 3), after imbalance", "¢", "higher"),
    "baseline_profit": Metric("Profit of the baseline policy, with no network", "¢"),
    "gain_percent": Metric("Gain over the baseline", "%", "higher"),
    "converged": Metric("Every interval reached its equilibrium with every user", better="higher"),
    "rounds": Metric("Mean quotes, or sweeps of turns, in a negotiation"),
    "negotiation_s": Metric("Mean length of a negotiation", "s"),
    "imbalance_kwh": Metric("Mismatch that the battery could not cover", "kWh", "lower"),
    "demand_gap_kwh": Metric("Users' summed distance from the reference", "kWh", "lower"),
    "user_utility": Metric("Users' gain from trading (eq. 7 and 8)", "¢", "higher"),
    "welfare": Metric("The aggregator's profit and users' gain together", "¢", "higher"),
    "sold_kwh": Metric("Energy sold to users", "kWh"),
    "bought_back_kwh": Metric("Energy bought from vehicles", "kWh"),
    "unsettled_kwh": Metric("Energy moved and never billed", "kWh", "lower"),
}


class Flows(NamedTuple):
    """Arrays by interval and user."""

    energy_kwh: Floats
    billed_kwh: Floats
    bills: Floats


def read_flows(tables: Tables, population: Population) -> Flows:
    """A bill rests on a meter. Where none was made, the user's own record gives the energy."""
    columns = pl.DataFrame({"user": population.names}).with_row_index("column")

    def spread(rows: pl.DataFrame, value: pl.Expr) -> Floats:
        rows = rows.join(columns, "user").select("interval", "column", value=value)
        array = np.zeros((len(population.supplier_prices), len(population.names)))
        array[rows["interval"].to_numpy() - 1, rows["column"].to_numpy()] = rows["value"].to_numpy()
        return array

    sales, energy = tables.read(SaleRow), pl.col("energy_kwh")
    unbilled = tables.read(UseRow).join(sales, ["interval", "user"], "anti")
    billed_kwh, bills = spread(sales, energy), spread(sales, energy * pl.col("price"))
    return Flows(billed_kwh + spread(unbilled, energy), billed_kwh, bills)


def measure(
    tables: Tables, population: Population, settings: PricingSettings, reference_kwh: Floats
) -> dict[str, float]:
    """Also writes an `IntervalRow` for each interval."""
    flows, closings = read_flows(tables, population), tables.read(ClosingRow)
    intervals = list(_intervals(tables, population, settings, flows))
    for row in intervals:
        tables.add(row)
    profit = fsum(row.profit for row in intervals)
    baseline = fsum(row.baseline_profit for row in intervals)
    energy_kwh, negotiations = flows.energy_kwh, max(len(closings), 1)
    worths = [users.worths(kwh) for users, kwh in zip(population.users, energy_kwh, strict=True)]
    user_utility, gaps_kwh = np.sum(worths) - flows.bills.sum(), np.abs(energy_kwh - reference_kwh)
    sizes_kwh = np.max([np.abs(energy_kwh), np.abs(reference_kwh), gaps_kwh], axis=0)
    return {
        "equilibrium_nearness": share((sizes_kwh - gaps_kwh).sum(), sizes_kwh.sum()),
        "profit": profit,
        "baseline_profit": baseline,
        "gain_percent": 100 * (profit - baseline) / abs(baseline) if abs(baseline) > 1e-6 else 0.0,
        "converged": all(row.converged for row in intervals),
        "rounds": fsum(closings["rounds"]) / negotiations,
        "negotiation_s": fsum(closings["closed_s"] - closings["opened_s"]) / negotiations,
        "imbalance_kwh": fsum(abs(row.surplus_kwh) for row in intervals),
        "demand_gap_kwh": gaps_kwh.sum(),
        "user_utility": user_utility,
        "welfare": profit + user_utility,
        "sold_kwh": energy_kwh[energy_kwh > 0].sum(),
        "bought_back_kwh": np.abs(energy_kwh[energy_kwh < 0]).sum(),
        "unsettled_kwh": np.abs(energy_kwh - flows.billed_kwh).sum(),
    }


def _intervals(
    tables: Tables, population: Population, settings: PricingSettings, flows: Flows
) -> Iterator[IntervalRow]:
    """A planned purchase is paid for, whatever became of the interval."""
    plans = {row.interval: row for row in map(PlanRow._make, tables.read(PlanRow).rows())}
    complete = pl.col("settled") & (pl.col("bidders") >= len(population.names))
    converged = set(tables.read(ClosingRow).filter(complete)["interval"])
    baseline = baseline_policy(
        population.users, population.supplier_prices, choices_of(settings), 0
    )
    stored_kwh = settings.initial_kwh
    for k, supplier_price in enumerate(population.supplier_prices):
        plan, demand_kwh = plans.get(k + 1), fsum(flows.energy_kwh[k])
        purchase_kwh = plan.purchase_kwh if plan else 0.0
        stored_kwh, surplus_kwh = buffer(
            stored_kwh, purchase_kwh - demand_kwh, settings.battery_kwh
        )
        cost = (purchase_kwh - surplus_kwh) * supplier_price
        cost += abs(surplus_kwh) * settings.imbalance_penalty
        yield IntervalRow(
            interval=k + 1,
            supplier_price=supplier_price,
            alpha=plan.alpha if plan else None,
            purchase_kwh=purchase_kwh,
            demand_kwh=demand_kwh,
            stored_kwh=stored_kwh,
            surplus_kwh=surplus_kwh,
            profit=fsum(flows.bills[k]) - cost,
            baseline_profit=baseline[k].profit,
            converged=k + 1 in converged,
        )
