"""The greatest welfare that the micro-grids' excess allows, by Lagrangian duality."""

import numpy as np

from v2g_mqtt.schemes.trading.model.population import Population
from v2g_mqtt.schemes.trading.settings import TradingSettings

_HALVINGS = 50


def greatest_welfare(population: Population, settings: TradingSettings) -> float:
    """As if all the excess were for sale at every micro-grid, so that each drives to its nearest.

    Vehicles' gains at any one price, with the sellers' margin on all their excess, bound the
    welfare from above. The bound is least at the price that clears the market.
    """
    fleet, places = population.fleet, population.grids.values()
    needs_kwh = np.array([profile.need_kwh for profile in fleet])
    nearest_m = (min(map(profile.place.distance_m, places)) for profile in fleet)
    trips_kwh = np.fromiter(map(settings.trip_kwh, nearest_m), float)
    supply_kwh, cost = settings.micro_grids * settings.excess_kwh, settings.generation_cost

    def response(price: float) -> tuple[float, float]:
        """The fleet's demand and gain. Each takes the share x of its need with 1/(1 + x²) = p."""
        share = max(0.0, 1 / max(price, 0.5) - 1) ** 0.5
        gains = needs_kwh * (np.arctan(share) - price * share) - trips_kwh
        return float(share * needs_kwh[gains > 0].sum()), float(gains[gains > 0].sum())

    low, high = cost, max(cost, 1.0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if response(middle)[0] > supply_kwh else (low, middle)
    return response(high)[1] + (high - cost) * supply_kwh
