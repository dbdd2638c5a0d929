"""The metrics of section V-C and of convergence, from the rows of a run or of its reference."""

from collections.abc import Collection, Mapping, Sequence
from math import fsum

import polars as pl

from v2g_mqtt.results.summary import Metric
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.trading.model.equilibrium import TrueMarket
from v2g_mqtt.schemes.trading.records import (
    ContractRow,
    GrantRow,
    GridRow,
    OutcomeRow,
    ProgressRow,
    PurchaseRow,
    SaleRow,
)
from v2g_mqtt.schemes.trading.reference import E2VC, ENTRANT, WOENT

METRICS = {
    "equilibrium_nearness": Metric("Nearness to an equilibrium", better="higher"),
    "rounds": Metric("Rounds to equilibrium (all of them if it was missed)", better="lower"),
    "converged": Metric("Ended in equilibrium", better="higher"),
    "max_regret": Metric("Most that a vehicle could gain by deviating", better="lower"),
    "energy_kwh": Metric("Energy delivered", "kWh", "higher"),
    "price": Metric("Mean price paid (eq. 7)"),
    "price_spread": Metric("Highest less lowest micro-grid price", better="lower"),
    "satisfaction": Metric("Mean share of a vehicle's need that was met", better="higher"),
    "utility": Metric("Vehicles' total utility", better="higher"),
    "grid_profit": Metric("Micro-grids' profit (eq. 22)", better="higher"),
    "welfare": Metric("Vehicles' utility and micro-grids' margin together", better="higher"),
    "distance_km": Metric("Mean distance to the chosen micro-grid", "km"),
    "woent_utility": Metric("Utility under WoENT, with no network"),
    "woent_price_spread": Metric("Price spread under WoENT, with no network"),
    "e2vc_energy_kwh": Metric("Energy under E2VC, with no network", "kWh"),
    "rationed_kwh": Metric("Energy granted beyond the excess (eq. 6)", "kWh", "lower"),
    "uncollected_kwh": Metric("Energy contracted and never delivered", "kWh", "lower"),
    "unsettled_kwh": Metric("Energy delivered and never billed", "kWh", "lower"),
}


def summarise(outcomes: pl.DataFrame, grids: Collection[str]) -> dict[str, float]:
    """One policy's results. With no trade, the spread is the whole range of prices: 1."""
    bought = outcomes.drop_nulls("grid")
    energy_kwh = fsum(bought["energy_kwh"])
    posted = dict(zip(bought["grid"], bought["price"], strict=True))
    prices = [posted.get(grid, 0.0) for grid in grids]
    needy = outcomes.filter(pl.col("need_kwh") > 0)
    return {
        "energy_kwh": energy_kwh,
        "price": fsum(bought["energy_kwh"] * bought["price"]) / energy_kwh if energy_kwh else 0.0,
        "price_spread": max(prices) - min(prices) if energy_kwh else 1.0,
        "satisfaction": fsum(needy["energy_kwh"] / needy["need_kwh"]) / max(len(needy), 1),
        "utility": fsum(outcomes["utility"]),
        "distance_km": fsum(bought["distance_m"]) / max(len(bought), 1) / 1000,
    }


def measure(
    tables: Tables, market: TrueMarket, baselines: Mapping[str, Sequence[PurchaseRow]]
) -> dict[str, float]:
    """Also adds the tables that only an outside view can give."""
    purchases = sorted(PurchaseRow(*row) for row in tables.read(PurchaseRow).iter_rows())
    _observe(tables, market, {ENTRANT: purchases, **baselines})
    outcomes, contracts, sales = map(tables.read, (OutcomeRow, ContractRow, SaleRow))
    ours, woent, e2vc = (
        summarise(outcomes.filter(policy=policy), market.population.grids)
        for policy in (ENTRANT, WOENT, E2VC)
    )
    cost = market.settings.generation_cost
    return {
        **_convergence(tables.read(ProgressRow), market, purchases),
        **ours,
        "grid_profit": fsum((sales["price"] - cost) * sales["energy_kwh"]),
        "welfare": ours["utility"] + (ours["price"] - cost) * ours["energy_kwh"],
        "woent_utility": woent["utility"],
        "woent_price_spread": woent["price_spread"],
        "e2vc_energy_kwh": e2vc["energy_kwh"],
        "rationed_kwh": fsum(contracts["granted_kwh"] - contracts["energy_kwh"]),
        "uncollected_kwh": max(0.0, fsum(contracts["energy_kwh"]) - ours["energy_kwh"]),
        "unsettled_kwh": max(0.0, ours["energy_kwh"] - fsum(sales["energy_kwh"])),
    }


def _observe(
    tables: Tables, market: TrueMarket, purchases: Mapping[str, Sequence[PurchaseRow]]
) -> None:
    for grid, place in market.population.grids.items():
        tables.add(GridRow(grid, *place))
    grants = (GrantRow(*row) for row in tables.read(GrantRow).iter_rows())
    for progress, prices in market.replay(grants):
        for row in (progress, *prices):
            tables.add(row)
    for policy, rows in purchases.items():
        for outcome in market.outcomes(policy, rows):
            tables.add(outcome)


def _convergence(
    progress: pl.DataFrame, market: TrueMarket, purchases: Sequence[PurchaseRow]
) -> dict[str, float]:
    """Judged on the energy that flowed, so an agreement that was not kept is no equilibrium."""
    settings = market.settings
    holdings = {row.vehicle: (row.grid, row.energy_kwh) for row in purchases}
    regret, _, nearness = market.judge(holdings)
    converged, rounds = regret <= settings.tolerance, settings.rounds
    for round, earlier_regret in progress.select("round", "max_regret").reverse().iter_rows():
        if not converged or earlier_regret > settings.tolerance:
            break
        rounds = round
    return {
        "equilibrium_nearness": nearness,
        "rounds": rounds,
        "converged": converged,
        "max_regret": regret,
    }
