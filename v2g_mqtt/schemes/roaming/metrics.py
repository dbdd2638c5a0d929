"""The paper's metrics (eq. 21 and 25-27), from the rows of a run or of its reference."""

from collections.abc import Mapping
from math import fsum

import numpy as np
import polars as pl

from v2g_mqtt.results.summary import Metric
from v2g_mqtt.schemes.measuring import Read, mean, share
from v2g_mqtt.schemes.roaming.model import equations
from v2g_mqtt.schemes.roaming.model.guidance import guidance, true_shortages
from v2g_mqtt.schemes.roaming.records import ErrandRow, PriceRow, RequestRow, SaleRow
from v2g_mqtt.schemes.roaming.settings import RoamingSettings
from v2g_mqtt.world.geometry import Position

BASELINES = {"d2r": "D2R", "udp": "UDP", "qcf": "QCF", "static": "Static"}
METRICS = {
    "guided_fraction": Metric("Share of charging needs that true prices guided", better="higher"),
    "charged_kwh": Metric("Energy charged", "kWh", "higher"),
    "discharged_kwh": Metric("Energy discharged", "kWh", "higher"),
    "served_fraction": Metric("Share of charging needs that were served", better="higher"),
    "charging_delay_s": Metric("Mean charging delay (eq. 25)", "s", "lower"),
    "home_price": Metric("Mean home price posted (eq. 15)", "¢/kWh"),
    "roaming_price": Metric("Mean roaming price posted (eq. 16)", "¢/kWh"),
    "charging_cost": Metric("Charging cost, with travel (eq. 21)", "¢"),
    **{
        f"utility_vs_{key}": Metric(f"Saving against {label} prices (eq. 26)", "¢", "higher")
        for key, label in BASELINES.items()
    },
    "discharge_utility": Metric("Gain from discharging (eq. 27)", "¢", "higher"),
    "grid_profit": Metric("Micro-grids' margin over their energy cost", "¢", "higher"),
    "refusals": Metric("Confirmations refused or unanswered", better="lower"),
    "unsettled_kwh": Metric("Energy moved and never billed", "kWh", "lower"),
}


def purchases(read: Read) -> pl.DataFrame:
    """Each settled charge, with the supply and demand behind its price."""
    postings = read(PriceRow).select(
        "grid",
        "supply_kwh",
        price_round="round",
        demand_kwh=pl.col("home_demand_kwh") + pl.col("foreign_demand_kwh"),
    )
    charges = read(SaleRow).filter(pl.col("energy_kwh") > 0)
    return charges.join(postings, ["grid", "price_round"]).sort("time_s", "vehicle")


def with_baselines(
    bought: pl.DataFrame, reference: pl.DataFrame, base_price: float
) -> pl.DataFrame:
    """Add each baseline's price for the same purchases.

    Their constants come from the means over the reference's purchases, weighted by energy, so
    that the baselines stay the same when the network changes.
    """

    def relative(column: str) -> equations.Floats:
        total = fsum(reference[column] * reference["energy_kwh"])
        if total <= 0:
            return np.ones(len(bought))
        values: equations.Floats = bought[column].to_numpy()
        return values * (fsum(reference["energy_kwh"]) / total)

    prices = equations.baseline_prices(base_price, relative("demand_kwh"), relative("supply_kwh"))
    return bought.with_columns(pl.Series(key, values) for key, values in prices.items())


def measure(
    read: Read, reference: pl.DataFrame, places: Mapping[str, Position], settings: RoamingSettings
) -> dict[str, float]:
    """`reference` holds the reference's `purchases`, and `places` the micro-grids'."""
    prices, sales, errands = read(PriceRow), read(SaleRow), read(ErrandRow)
    bought = with_baselines(purchases(read), reference, settings.base_price)
    discharges = sales.filter(pl.col("energy_kwh") < 0)
    sold = discharges.join(errands, ["vehicle", "deal"])  # A real vehicle records no errand.
    needs = errands.filter(pl.col("wanted_kwh") > 0)
    unsettled = errands.join(sales, ["vehicle", "deal"], "anti")
    bought_kwh = bought["energy_kwh"]
    guided = guidance(needs, true_shortages(prices, read(RequestRow), places))
    return {
        "guided_fraction": share(fsum(guided), len(guided)),
        "charged_kwh": fsum(bought_kwh),
        "discharged_kwh": fsum(-discharges["energy_kwh"]),
        "served_fraction": mean(needs["energy_kwh"] > 0),
        "charging_delay_s": mean(needs["delay_s"]),
        "home_price": mean(prices["home_price"]),
        "roaming_price": mean(prices["roaming_price"]),
        "charging_cost": fsum(bought_kwh * bought["price"])
        + fsum(needs["travel_cost"].drop_nulls()),
        **{
            f"utility_vs_{key}": fsum(bought_kwh * (bought[key] - bought["price"]))
            for key in BASELINES
        },
        "discharge_utility": fsum(sold["energy_kwh"] * (sold["paid_price"] - sold["price"])),
        "grid_profit": fsum(sales["energy_kwh"] * (sales["price"] - settings.energy_cost)),
        "refusals": fsum(errands["refusals"]),
        "unsettled_kwh": fsum(unsettled["energy_kwh"].abs()),
    }
