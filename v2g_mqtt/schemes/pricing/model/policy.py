"""Stage I: the aggregator's policy for a billing period, and what its battery does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from v2g_mqtt.schemes.pricing.model.game import Floats, Prices, Users

_BLOCK = 16_384  # Demands worked out at a time: memory stays flat, and in the cache.


@dataclass(frozen=True)
class Choices:
    """What the aggregator can choose from. Its battery has the levels 0 to `steps`."""

    base: Prices
    alphas: Floats
    step_kwh: float
    steps: int
    min_purchase_kwh_per_user: float
    max_purchase_kwh_per_user: float


class Decision(NamedTuple):
    alpha: float
    purchase_kwh: float
    demand_kwh: float
    level: int  # The battery's, at the end of the interval.
    profit: float


class _Moves(NamedTuple):
    """The best α for each move of the battery, from −steps to +steps. Profit is −∞ if none fits."""

    alpha: Floats
    purchase_kwh: Floats
    demand_kwh: Floats
    profit: Floats

    def decision(self, move: int, level: int) -> Decision:
        index = move + len(self.alpha) // 2
        alpha, purchase_kwh, demand_kwh, profit = (float(column[index]) for column in self)
        return Decision(alpha, purchase_kwh, demand_kwh, level, profit)


def optimal_policy(
    users: Sequence[Users], supplier_prices: Sequence[float], choices: Choices, level: int
) -> list[Decision]:
    """Algorithm 2, from the battery's `level`."""
    levels = np.arange(choices.steps + 1)
    move_index = levels[:, None] - levels + choices.steps  # By level after and level before.
    best = np.where(levels == level, 0.0, -np.inf)  # A column of Prof.
    trail = []
    for interval in zip(users, supplier_prices, strict=True):
        moves = _best_moves(*interval, choices, choices.steps)
        profits = best + moves.profit[move_index]  # Eq. 11.
        best = profits.max(axis=1)
        trail.append((moves, profits.argmax(axis=1)))
    level, policy = int(best.argmax()), []
    for moves, came_from in reversed(trail):
        before = int(came_from[level])
        policy.append(moves.decision(level - before, level))
        level = before
    return policy[::-1]


def baseline_policy(
    users: Sequence[Users], supplier_prices: Sequence[float], choices: Choices, level: int
) -> list[Decision]:
    """Section IV: buy exactly the demand, with each interval's most profitable α."""
    return [
        _best_moves(*interval, choices, reach=0).decision(0, level)
        for interval in zip(users, supplier_prices, strict=True)
    ]


def _best_moves(users: Users, supplier_price: float, choices: Choices, reach: int) -> _Moves:
    """A move fixes D⁰ − D and so the prices, which give D. So eq. 12 holds with no rounding."""
    moves_kwh = np.arange(-reach, reach + 1) * choices.step_kwh
    purchases_kwh = np.empty((len(choices.alphas), len(moves_kwh)))
    profits = np.empty_like(purchases_kwh)
    for row, alpha in enumerate(choices.alphas):
        prices = choices.base.plus(-alpha * moves_kwh)
        sold_kwh, negative_kwh = _traded_kwh(users, prices, alpha)
        purchases_kwh[row] = sold_kwh + negative_kwh + moves_kwh
        income = sold_kwh * prices.selling + negative_kwh * prices.buying
        profits[row] = income - purchases_kwh[row] * supplier_price  # Eq. 3.
    # The limits give way if no α can meet them with an idle battery: there is always a policy.
    idle_kwh = purchases_kwh[:, reach]
    least_kwh = users.size * choices.min_purchase_kwh_per_user
    most_kwh = users.size * choices.max_purchase_kwh_per_user
    nearest_kwh = idle_kwh[np.abs(idle_kwh - idle_kwh.clip(least_kwh, most_kwh)).argmin()]
    profits[purchases_kwh < min(least_kwh, nearest_kwh)] = -np.inf
    profits[purchases_kwh > max(most_kwh, nearest_kwh)] = -np.inf
    chosen = profits.argmax(axis=0), np.arange(len(moves_kwh))
    alphas, purchase_kwh = choices.alphas[chosen[0]], purchases_kwh[chosen]
    return _Moves(alphas, purchase_kwh, purchase_kwh - moves_kwh, profits[chosen])


def _traded_kwh(users: Users, prices: Prices, alpha: float) -> tuple[Floats, Floats]:
    """D − D^neg and D^neg (eq. 5 and 6), for each of an array of prices."""
    sold_kwh, negative_kwh = np.zeros((2, len(prices.selling)))
    size = max(1, _BLOCK // len(sold_kwh))
    for kind in users:
        columns = np.broadcast_arrays(*kind)
        for start in range(0, len(kind[0]), size):
            block = type(kind)(*(column[start : start + size, None] for column in columns))
            demands_kwh = block.demand_kwh(prices, alpha)
            sold_kwh += np.maximum(demands_kwh, 0.0).sum(axis=0)
            negative_kwh += np.minimum(demands_kwh, 0.0).sum(axis=0)
    return sold_kwh, negative_kwh


def buffer(stored_kwh: float, surplus_kwh: float, capacity_kwh: float) -> tuple[float, float]:
    """Eq. 4 within the battery's limits: what it then holds, and the surplus that it left over."""
    wanted_kwh = stored_kwh + surplus_kwh
    stored_kwh = min(max(wanted_kwh, 0.0), capacity_kwh)
    return stored_kwh, wanted_kwh - stored_kwh
