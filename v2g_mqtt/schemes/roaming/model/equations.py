"""The mathematics of D2P (Misra, Bera and Ojha). Equation numbers are the paper's."""

from math import atan, pi, tanh

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Residential load in per cent of its peak, on each hour. An assumed shape.
_BEFORE_NOON = (48, 42, 40, 39, 40, 45, 58, 72, 70, 62, 58, 57)
_FROM_NOON = (58, 56, 55, 58, 68, 85, 97, 100, 96, 87, 73, 58)
_RESIDENTIAL = np.array(_BEFORE_NOON + _FROM_NOON)


def home_price(base_price: float, imbalance: float) -> float:
    """Eq. 14-15 with γ = π/4, where λ is `imbalance`: demand less supply.

    atan(exp(λ)) − π/4 equals atan(tanh(λ/2)), which cannot overflow.
    """
    return base_price + atan(tanh(imbalance / 2))


def roaming_price(home: float, foreign_kwh: float, a: float, b: float, c: float) -> float:
    """Eq. 16."""
    return home + a * foreign_kwh**2 + b * foreign_kwh + c


def charging_cost(price: float, energy_kwh: float, travel_cost: float) -> float:
    """Eq. 21."""
    return travel_cost + price * energy_kwh


def discharging_gain(
    price: float, paid_price: float, energy_kwh: float, travel_cost: float
) -> float:
    """Eq. 27, less the trip: Algorithm 2 sells only where this is positive."""
    return energy_kwh * (price - paid_price) - travel_cost


def baseline_prices(base_price: float, demand: Floats, supply: Floats) -> dict[str, Floats]:
    """The four policies of section 6.2, with demand and supply as multiples of their means.

    The paper gives their forms and no constants. Each is set to equal the base price at the mean,
    is quadratic, and gives its terms equal weight there.
    """
    return {
        "d2r": base_price * demand**2,
        "udp": base_price * np.where(demand > 1, (1 + demand + demand**2) / 3, 1.0),
        "qcf": base_price * (1 + supply + supply**2) / 3,
        "static": np.full_like(demand, base_price),
    }


def wave_surplus_kwh(
    times_s: Floats, mean_kwh: float, swing_kwh: float, period_s: float, phase: float
) -> Floats:
    """E_P of eq. 1 as a sine, with `phase` in turns."""
    return mean_kwh + swing_kwh * np.sin(2 * pi * (times_s / period_s + phase))


def solar_surplus_kwh(
    times_s: Floats, firm_kw: float, solar_kw: float, residential_kw: float, window_h: float
) -> Floats:
    """E_P of eq. 1 over the window after each time. The sun is up from 6:00 to 18:00."""
    hours = np.linspace(0, 48, 48 * 60 + 1)
    middles = (hours[1:] + hours[:-1]) / 2
    sun = np.maximum(0, np.sin(2 * pi * (middles - 6) / 24))
    homes = np.interp(middles, np.arange(24), _RESIDENTIAL / 100, period=24)
    surplus_kw = firm_kw + solar_kw * sun - residential_kw * homes
    so_far_kwh = np.concatenate([[0], np.cumsum(surplus_kw * np.diff(hours))])
    start_h = times_s / 3600 % 24
    by_end_kwh = np.interp(start_h + window_h, hours, so_far_kwh)
    return np.asarray(by_end_kwh - np.interp(start_h, hours, so_far_kwh))
