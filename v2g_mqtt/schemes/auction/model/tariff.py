"""The price curves of the paper's Fig. 2, and the grid's cost."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Amounts = TypeVar("Amounts", float, Floats)


@dataclass(frozen=True)
class Tariff:
    base_price: float
    price_per_kwh2: float
    knee_kwh: float
    generator_premium: float

    @property
    def reserve_price(self) -> float:
        """The most that generators ever cost a kWh."""
        return self.feedback_price(self.knee_kwh) + self.generator_premium

    def feedback_price(self, energy_kwh: Amounts) -> Amounts:
        """g_p: the unit price for an offer of this size."""
        rising_kwh: Amounts = np.minimum(energy_kwh, self.knee_kwh)
        return self.base_price + self.price_per_kwh2 * rising_kwh

    def balancing_cost(self, gap_kwh: Amounts) -> Amounts:
        """g(|D − S|) of eq. 1: a surplus costs as much to balance as a deficit."""
        size_kwh = abs(gap_kwh)
        return size_kwh * (self.feedback_price(size_kwh) + self.generator_premium)
