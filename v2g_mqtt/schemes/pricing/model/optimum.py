"""The greatest welfare: what the aggregator and its users could gain together."""

from collections.abc import Sequence
from math import fsum, inf

import numpy as np

from v2g_mqtt.schemes.pricing.model.game import Users


def greatest_welfare(
    users: Sequence[Users], supplier_prices: Sequence[float], battery_kwh: float, initial_kwh: float
) -> float:
    """Users trade at the supplier's price, and the battery is full whenever that price will rise.

    It is infinite if a vehicle with no limits meets a price that is not positive.
    """
    gains = []
    for present, price in zip(users, supplier_prices, strict=True):
        demands_kwh = np.concatenate([kind.demand_at_kwh(price) for kind in present])
        if np.isinf(demands_kwh).any():
            return inf
        gains.append(present.worths(demands_kwh).sum() - price * demands_kwh.sum())
    rises = np.maximum(np.diff(supplier_prices, append=0), 0)
    return fsum([*gains, initial_kwh * supplier_prices[0], battery_kwh * rises.sum()])
