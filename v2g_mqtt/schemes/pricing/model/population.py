"""Draws the users and reads the supplier's prices, and turns the settings into choices."""

from typing import NamedTuple

import numpy as np

from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.schemes.pricing.model.game import (
    Floats,
    Limits,
    Prices,
    Users,
)
from v2g_mqtt.schemes.pricing.model.policy import Choices, baseline_policy, optimal_policy
from v2g_mqtt.schemes.pricing.settings import PricingScenario, PricingSettings

POLICIES = {"optimal": optimal_policy, "baseline": baseline_policy}
# For each two hours from midnight. The paper's prices were in a figure that we do not have.
ASSUMED_PRICES = (4.0, 4.0, 4.0, 4.0, 4.0, 5.0, 7.0, 7.0, 7.0, 7.0, 6.0, 6.0)


class Population(NamedTuple):
    names: list[str]  # Households first.
    households: Floats  # By user, interval and coefficient.
    vehicles: Floats
    supplier_prices: list[float]
    limits: Limits

    @property
    def users(self) -> list[Users]:
        """By interval."""
        return [
            Users(
                self.limits.household(*self.households[:, k].T),
                self.limits.vehicle(*self.vehicles[:, k].T),
            )
            for k in range(len(self.supplier_prices))
        ]


def draw_population(scenario: PricingScenario, streams: Streams) -> Population:
    settings = scenario.pricing

    def draw(stream: str, count: int, *ranges: list[float]) -> Floats:
        low, high = np.transpose(ranges)
        return streams.numpy(stream).uniform(low, high, (count, settings.intervals, 2))

    return Population(
        [f"house-{n + 1}" for n in range(scenario.households)] + scenario.vehicle_names,
        draw("households", scenario.households, settings.household_b, settings.household_c),
        draw("vehicles", scenario.fleet.vehicles, settings.vehicle_f, settings.vehicle_g_kwh),
        _supplier_prices(scenario),
        settings.limits,
    )


def choices_of(settings: PricingSettings) -> Choices:
    return Choices(
        Prices(settings.selling_base_price, settings.buying_base_price),
        np.linspace(settings.alpha[0], settings.alpha[1], settings.alpha_values),
        settings.step_kwh,
        settings.battery_steps,
        *settings.purchase_kwh_per_user,
    )


def _supplier_prices(scenario: PricingScenario) -> list[float]:
    settings = scenario.pricing
    per_kwh = scenario.inputs.prices_per_kwh(settings.interval_s, settings.intervals)
    if per_kwh is not None:
        return [100 * float(price) for price in per_kwh]
    middles_s = ((k + 0.5) * settings.interval_s for k in range(settings.intervals))
    return settings.supplier_prices or [ASSUMED_PRICES[int(at_s / 7200) % 12] for at_s in middles_s]
