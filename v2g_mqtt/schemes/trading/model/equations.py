"""The game's mathematics. Equation numbers are those of Mondal and Misra."""

from collections.abc import Iterable, Sequence
from math import atan, exp, fsum, inf, sqrt


def price(load_kwh: float, excess_kwh: float) -> float:
    """Eq. 7."""
    return load_kwh / excess_kwh


def utility(need_kwh: float, energy_kwh: float, price: float, trip_kwh: float = 0.0) -> float:
    """Eq. 21, repaired so that it rises and is concave in the energy, as eq. 15 and 16 ask.

    A vehicle that buys nothing makes no trip.
    """
    if not energy_kwh:
        return 0.0
    worth = need_kwh * atan(energy_kwh / need_kwh) if need_kwh else 0.0
    return worth - price * energy_kwh - trip_kwh


def best_response(need_kwh: float, others_kwh: float, excess_kwh: float) -> tuple[float, float]:
    """The energy that suits a vehicle best beside a load of `others_kwh`, and its utility.

    For the share x of its need, the first-order condition is (base + slope·x)(1 + x²) = 1.
    That keeps base + slope·x below 1, and so the load within the excess (eq. 6).
    """
    base, slope = others_kwh / excess_kwh, 2 * need_kwh / excess_kwh
    if base >= 1 or not slope:
        return 0.0, 0.0
    # The cubic is convex, so Newton's method falls to the root from any bound above it.
    share = min(1.0, (1 - base) / slope, sqrt(1 / base - 1) if base else 1.0)
    while True:
        marginal, square = base + slope * share, 1 + share * share
        lower = share - (marginal * square - 1) / (slope * square + 2 * share * marginal)
        if not 0 <= lower < share - 1e-14:
            break
        share = lower
    energy_kwh = share * need_kwh
    return energy_kwh, utility(need_kwh, energy_kwh, price(others_kwh + energy_kwh, excess_kwh))


def best_utility(
    need_kwh: float, options: Iterable[tuple[float, float]], excess_kwh: float
) -> float:
    """`options` holds the others' load and the trip for each micro-grid, nearest first."""
    best, least_kwh = 0.0, inf
    for others_kwh, trip_kwh in options:
        if others_kwh < least_kwh:  # All have the same excess, so a farther one must be emptier.
            least_kwh = others_kwh
            best = max(
                best, best_response(need_kwh, max(0.0, others_kwh), excess_kwh)[1] - trip_kwh
            )
    return best


def potential(
    needs_kwh: Sequence[float],
    energies_kwh: Sequence[float],
    loads_kwh: Sequence[float],
    excess_kwh: float,
) -> float:
    """It changes by exactly what a vehicle gains from a move of its own, so the game must end."""
    value = fsum(utility(*pair, 0.0) for pair in zip(needs_kwh, energies_kwh, strict=True))
    return value - fsum(kwh * kwh for kwh in (*loads_kwh, *energies_kwh)) / (2 * excess_kwh)


def published_request_kwh(previous_kwh: float, stored_kwh: float, capacity_kwh: float) -> float:
    """Line 2 of Algorithm 1, within the need of eq. 14."""
    return min((1 + stored_kwh / capacity_kwh) * previous_kwh, capacity_kwh - stored_kwh)


def published_utility(
    capacity_kwh: float, previous_kwh: float, request_kwh: float, price: float
) -> float:
    """Eq. 21 as printed. It falls as the request grows."""
    growth = (request_kwh - previous_kwh) / request_kwh
    return capacity_kwh * atan(exp(-growth)) - price * request_kwh


def ration(load_kwh: float, excess_kwh: float) -> float:
    """The share of each request that can be met. The published rules do not keep eq. 6."""
    return excess_kwh / load_kwh if load_kwh > excess_kwh else 1.0


def e2vc(needs_kwh: Sequence[float], capacity_kwh: float) -> tuple[float, list[float]]:
    """The one seller's price and each vehicle's energy (Tushar et al. 2012, b = 1, s = 1/need).

    A vehicle takes need·(1 − p). Revenue peaks at p = 1/2, or where that demand just fits.
    """
    total_kwh = fsum(needs_kwh)
    share = 0.5 if total_kwh <= 2 * capacity_kwh else capacity_kwh / total_kwh
    return 1 - share, [share * need_kwh for need_kwh in needs_kwh]


def e2vc_iterations_kwh(needs_kwh: Sequence[float], capacity_kwh: float, count: int) -> list[float]:
    """The energy after each iteration, if the seller starts at a price that nobody pays.

    It sees only the demand, and corrects its price by half of what the unsold capacity calls for.
    """
    total_kwh, price, energies_kwh = fsum(needs_kwh), 1.0, []
    for _ in range(count):
        energies_kwh.append(demand_kwh := total_kwh * (1 - price))
        price = max(0.5, price - (capacity_kwh - demand_kwh) / (2 * total_kwh))
    return energies_kwh
