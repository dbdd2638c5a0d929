"""The same market with no network: the plan, and each interval's equilibrium as one root."""

import numpy as np
import polars as pl

from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.pricing.model.game import Tariff, equilibrium_kwh
from v2g_mqtt.schemes.pricing.model.population import POLICIES, Population, choices_of
from v2g_mqtt.schemes.pricing.records import ClosingRow, PlanRow, SaleRow
from v2g_mqtt.schemes.pricing.settings import PricingSettings


def solve(population: Population, settings: PricingSettings, tables: Tables) -> None:
    choices, users, size = choices_of(settings), population.users, len(population.names)
    planner = POLICIES[settings.policy]
    policy = planner(users, population.supplier_prices, choices, settings.initial_level)
    for interval, decision in enumerate(policy, 1):
        terms = decision.alpha, decision.purchase_kwh
        tariff = Tariff(choices.base, *terms)
        demands_kwh = equilibrium_kwh(users[interval - 1], tariff)
        prices = tariff.prices(float(demands_kwh.sum()))
        start_s = (interval - 1) * settings.interval_s
        tables.add(PlanRow(0.0, interval, size, *terms, decision.level * settings.step_kwh))
        tables.add(ClosingRow(interval, start_s, start_s, 0, size, True, prices.selling))
        sales = {
            "interval": interval,
            "user": population.names,
            "energy_kwh": demands_kwh,
            "price": np.where(demands_kwh >= 0, prices.selling, prices.buying),
        }
        tables.extend(SaleRow, pl.DataFrame(sales))
