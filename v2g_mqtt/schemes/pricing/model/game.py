"""Stage II: what users demand in one interval, and their Nash equilibrium."""

from collections.abc import Collection, Iterable, Sequence
from math import fsum, inf
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

Floats = NDArray[np.float64]
Values = Any  # A float, or an array that broadcasts against the others.

_NEWTON_STEPS = 6  # Enough for full precision from the start that `_level_root` takes.


class Prices(NamedTuple):
    selling: Values  # Users pay it.
    buying: Values  # Vehicles are paid it. It is never above the selling price.

    def plus(self, rise: Values) -> "Prices":
        return Prices(self.selling + rise, self.buying + rise)

    def of(self, energy_kwh: float) -> float:
        """Eq. 9."""
        return float(self.selling if energy_kwh >= 0 else self.buying)


class Tariff(NamedTuple):
    base: Prices
    alpha: float
    purchase_kwh: float

    def prices(self, total_kwh: float) -> Prices:
        """Eq. 1 and 2."""
        return self.base.plus(self.alpha * (total_kwh - self.purchase_kwh))


class HouseholdUtility(NamedTuple):
    """Eq. 7: c·d − b·d², less the bill."""

    b: Values
    c: Values
    most_kwh: Values = inf

    def worth(self, energy_kwh: Values) -> Values:
        return (self.c - self.b * energy_kwh) * energy_kwh

    def demand_kwh(self, prices: Prices, slope: float) -> Values:
        """The d ≥ 0 whose marginal worth is price + slope·d."""
        free_kwh = (self.c - prices.selling) / (2 * self.b + slope)
        return np.minimum(np.maximum(0.0, free_kwh), self.most_kwh)

    def demand_at_kwh(self, price: float) -> Values:
        """At a price that its demand does not move."""
        return self.demand_kwh(Prices(price, price), 0.0)


class VehicleUtility(NamedTuple):
    """Eq. 8: f·√(g + d), less the bill. g is the energy that the vehicle holds."""

    f: Values
    g: Values
    least_kwh: Values = -inf
    most_kwh: Values = inf

    def worth(self, energy_kwh: Values) -> Values:
        """Above that of not trading."""
        return self.f * (np.maximum(0.0, self.g + energy_kwh) ** 0.5 - self.g**0.5)

    def demand_kwh(self, prices: Prices, slope: float) -> Values:
        """The d whose marginal worth is price + slope·d, or 0 if that falls between the prices."""
        at_selling_kwh = self._to_level_kwh(self._level_root(prices.selling, slope))
        if np.array_equal(*prices):
            return at_selling_kwh
        at_buying_kwh = self._to_level_kwh(self._level_root(prices.buying, slope))
        return np.maximum(0.0, at_selling_kwh) + np.minimum(0.0, at_buying_kwh)

    def demand_at_kwh(self, price: float) -> Values:
        """At a price that its demand does not move."""
        return self._to_level_kwh(self.f / (2 * price) if price > 0 else inf)

    def _to_level_kwh(self, root: Values) -> Values:
        return np.minimum(np.maximum(root**2 - self.g, self.least_kwh), self.most_kwh)

    def _level_root(self, price: Values, slope: float) -> Values:
        """y = √(g + d), the positive root of y³ + p·y − q. Newton falls to it from above."""
        p, q = price / slope - self.g, self.f / (2 * slope)
        y = np.maximum(-p, 0.0) ** 0.5 + q ** (1 / 3)
        for _ in range(_NEWTON_STEPS):
            square = y * y
            y = (2 * square * y + q) / (3 * square + p)
        return y


Utility = HouseholdUtility | VehicleUtility


class Limits(NamedTuple):
    """What a user can take or give in one interval. The paper sets none."""

    household_kwh: float
    charger_kwh: float
    vehicle_battery_kwh: float

    def household(self, b: Values, c: Values) -> HouseholdUtility:
        return HouseholdUtility(b, c, self.household_kwh)

    def vehicle(self, f: Values, g: Values) -> VehicleUtility:
        room_kwh = np.maximum(self.vehicle_battery_kwh - g, 0.0)
        return VehicleUtility(f, g, -self.charger_kwh, np.minimum(room_kwh, self.charger_kwh))


class Users(NamedTuple):
    """One interval's users, with an array for each coefficient."""

    households: HouseholdUtility
    vehicles: VehicleUtility

    @classmethod
    def of(cls, utilities: Iterable[Utility]) -> Self:
        rows: dict[type[Utility], list[Utility]] = {HouseholdUtility: [], VehicleUtility: []}
        for utility in utilities:
            rows[type(utility)].append(utility)
        households, vehicles = (
            np.array(members, float).reshape(-1, len(kind._fields)).T
            for kind, members in rows.items()
        )
        return cls(HouseholdUtility(*households), VehicleUtility(*vehicles))

    @property
    def size(self) -> int:
        return len(self.households.b) + len(self.vehicles.f)

    def demands_kwh(self, prices: Prices, alpha: float) -> Floats:
        """Each user's demand in an equilibrium with these prices, households first."""
        return np.concatenate([kind.demand_kwh(prices, alpha) for kind in self], axis=-1)

    def worths(self, demands_kwh: Floats) -> Floats:
        at_home_kwh, in_vehicles_kwh = np.split(demands_kwh, [len(self.households.b)])
        return np.append(self.households.worth(at_home_kwh), self.vehicles.worth(in_vehicles_kwh))


def possible_kwh(utilities: Sequence[Utility], tariff: Tariff) -> list[tuple[float, float]]:
    """The least and the most that each user can want, by its own coefficients.

    The most is its demand at the lowest price there can be, when every vehicle sells all it can.
    """
    least_kwh = [
        max(-one.g, one.least_kwh) if isinstance(one, VehicleUtility) else 0.0 for one in utilities
    ]
    lowest = tariff.prices(min(fsum(least_kwh), tariff.purchase_kwh))
    most_kwh = (max(0.0, float(one.demand_kwh(lowest, tariff.alpha))) for one in utilities)
    return list(zip(least_kwh, most_kwh, strict=True))


def best_response_kwh(utility: Utility, prices_without_it: Prices, alpha: float) -> float:
    """Algorithm 1, step 1. Each kWh also raises the price of the user's other kWh: hence 2α."""
    return float(utility.demand_kwh(prices_without_it, 2 * alpha))


def equilibrium_kwh(users: Users, tariff: Tariff) -> Floats:
    """Theorem 1's equilibrium, as the one total at whose prices the demands add up to it."""

    def demands_kwh(total_kwh: float) -> Floats:
        return users.demands_kwh(tariff.prices(total_kwh), tariff.alpha)

    # Demand falls as the total rises, so the root lies between any total and its demand.
    low_kwh, high_kwh = sorted((tariff.purchase_kwh, demands_kwh(tariff.purchase_kwh).sum()))
    return demands_kwh(
        brentq(lambda kwh: demands_kwh(kwh).sum() - kwh, low_kwh - 1, high_kwh + 1, maxiter=1000)
    )


def damped_total_kwh(answered_kwh: Collection[float], bids_kwh: Collection[float]) -> float:
    """The next total to announce: from the mean total that N bids answered, 1/(N + 1) of the
    way to their sum.

    A kWh more in the total lowers user i's bid by some s_i between 0 and 1. So if bid i answered
    a total with error e_i, the new error is Σ (1 − s_i)·e_i / (N + 1). That is below the largest
    e_i, for any users and however stale each bid is.
    """
    return (fsum(answered_kwh) + fsum(bids_kwh)) / (len(bids_kwh) + 1)
