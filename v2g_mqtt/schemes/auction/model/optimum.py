"""The least that the day can cost the grid, by Lagrangian duality."""

import numpy as np

from v2g_mqtt.schemes.auction.model.population import Population
from v2g_mqtt.schemes.auction.model.tariff import Floats, Tariff
from v2g_mqtt.schemes.auction.settings import GroupRules

_HALVINGS = 40


def least_cost(population: Population) -> float:
    """Eq. 1, if the grid foresaw the day and bought any amounts at each vehicle's lowest price.

    For any value that is put on a kWh, what generators and vehicles then supply most cheaply
    bounds the cost from below. The bound is greatest where that supply meets the deficit.
    """
    tariff, deficits_kwh = population.settings.tariff, population.deficit_kwh
    prices = _lowest_prices(population)
    order = prices.argsort()
    prices, spare_kwh = prices[order], (population.spare_kwh * ~population.unreliable)[order]
    offered_kwh, asked = (np.append(0, part.cumsum()) for part in (spare_kwh, prices * spare_kwh))

    def supply(value: float) -> tuple[float, float]:
        """What is still missing of the deficit, and the bound."""
        generated_kwh, sellers = (
            _generated_kwh(deficits_kwh, value, tariff),
            prices.searchsorted(value),
        )
        missing_kwh = (deficits_kwh - generated_kwh).sum() - offered_kwh[sellers]
        cost = tariff.balancing_cost(generated_kwh).sum() + asked[sellers]
        return float(missing_kwh), float(cost + value * missing_kwh)

    low, high = 0.0, 2 * tariff.reserve_price  # No kWh more from generators costs that much.
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if supply(middle)[0] > 0 else (low, middle)
    return supply(low)[1]


def _lowest_prices(population: Population) -> Floats:
    """By vehicle. In a group it is paid at least its ask, and alone the price of its offer."""
    settings = population.settings
    in_groups = isinstance(settings.rules, GroupRules)
    least_kwh = np.full(
        len(population.spare_kwh), settings.max_ask_kwh if in_groups else settings.least_kwh
    )
    for slot in np.flatnonzero(population.deficit_kwh).tolist() if in_groups else ():
        least_kwh = np.minimum(least_kwh, population.asks_kwh(slot))
    return settings.tariff.feedback_price(least_kwh)


def _generated_kwh(deficits_kwh: Floats, value: float, tariff: Tariff) -> Floats:
    """The part of each deficit that minimises g(x) − value·x. Past the knee, g is a line."""
    margin = value - tariff.base_price - tariff.generator_premium
    turning_kwh = margin / (2 * tariff.price_per_kwh2) if tariff.price_per_kwh2 else 0.0
    some_kwh = np.minimum(deficits_kwh, min(max(turning_kwh, 0.0), tariff.knee_kwh))
    rest_cost = tariff.balancing_cost(deficits_kwh) - tariff.balancing_cost(some_kwh)
    return np.where(rest_cost < value * (deficits_kwh - some_kwh), deficits_kwh, some_kwh)
