from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.schemes.pricing.cases import WORKED, draw_utilities
from v2g_mqtt.schemes.pricing.model.game import (
    HouseholdUtility,
    Prices,
    Tariff,
    Users,
    VehicleUtility,
    best_response_kwh,
    damped_total_kwh,
    equilibrium_kwh,
)


def sweep(utilities, tariff, demands):
    """One pass of Algorithm 1."""
    for i, utility in enumerate(utilities):
        others = tariff.prices(sum(demands) - demands[i])
        demands[i] = best_response_kwh(utility, others, tariff.alpha)


def lost_utility(utility, tariff, others, d):
    """Minus eq. 7 or 8, as printed."""
    price = tariff.base[0 if d >= 0 else 1] + tariff.alpha * (others + d - tariff.purchase_kwh)
    if isinstance(utility, HouseholdUtility):
        return price * d + utility.b * d**2 - utility.c * d
    return price * d - utility.f * (utility.g + d) ** 0.5


@pytest.mark.parametrize(
    ("buying_base", "expected"),
    [
        (8.0, [45.48421, 27.58608, 22.83811, -31.07674]),
        (2.0, [45.00018, 27.25819, 14.95523, -12.21734]),
    ],
)
def test_the_root_and_algorithm_1_both_give_the_worked_equilibrium(buying_base, expected):
    tariff = Tariff(Prices(8.0, buying_base), 0.2, 60.0)
    assert equilibrium_kwh(Users.of(WORKED), tariff) == pytest.approx(expected, abs=1e-5)
    demands = [0.0] * 4
    for _ in range(50):
        sweep(WORKED, tariff, demands)
    assert demands == pytest.approx(expected, abs=1e-5)


def test_the_worked_price():
    tariff = Tariff(Prices(8.0, 8.0), 0.2, 60.0)
    total = equilibrium_kwh(Users.of(WORKED), tariff).sum()
    assert tariff.prices(total).selling == pytest.approx(8.96633, abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_no_user_gains_by_leaving_the_equilibrium_or_by_not_trading(seed):
    random = np.random.default_rng(seed)
    utilities = draw_utilities(random, 3, 4)
    tariff = Tariff(
        Prices(8.0, random.uniform(0, 8)), random.uniform(0.05, 1), 300 * random.random()
    )
    demands = equilibrium_kwh(Users.of(utilities), tariff)
    for utility, own in zip(utilities, demands, strict=True):
        loss = partial(lost_utility, utility, tariff, demands.sum() - own)
        least = 0 if isinstance(utility, HouseholdUtility) else -utility.g
        assert loss(own) <= min(minimize_scalar(loss, bounds=(least, 3000)).fun, loss(0.0)) + 1e-7
        worth = loss(0.0) - loss(own) + own * tariff.prices(demands.sum()).of(own)
        assert utility.worth(own) == pytest.approx(worth, abs=1e-7)


def test_a_vehicle_stays_out_between_the_two_prices_and_a_household_never_sells():
    assert VehicleUtility(100.0, 100.0).demand_kwh(Prices(8.0, 2.0), 0.2) == 0  # Its margin is 5.
    assert HouseholdUtility(2.0, 5.0).demand_kwh(Prices(8.0, 8.0), 0.2) == 0


def test_the_vehicles_root_is_exact_over_the_whole_range_of_settings():
    random = np.random.default_rng(1)
    f, g = 10 ** random.uniform(-3, 5, (2, 50_000))
    for slope in (1e-4, 0.2, 200.0):
        price = random.choice([-1, 1], len(f)) * 10 ** random.uniform(-3, 6, len(f))
        y = VehicleUtility(f, g)._level_root(price, slope)
        terms = np.array([slope * y**3, (price - slope * g) * y, -f / 2])
        assert (y > 0).all()
        assert (np.abs(terms.sum(axis=0)) <= 1e-10 * np.abs(terms).max(axis=0)).all()


def test_undamped_simultaneous_responses_do_not_converge():
    utilities = draw_utilities(np.random.default_rng(1), 10, 10)
    tariff, demands = Tariff(Prices(8.0, 8.0), 0.2, 500.0), [0.0] * 20
    for _ in range(200):
        before = sum(demands)
        demands = [
            best_response_kwh(utility, tariff.prices(before - own), tariff.alpha)
            for utility, own in zip(utilities, demands, strict=True)
        ]
    assert abs(sum(demands) - before) > 1000


@pytest.mark.parametrize(("households", "vehicles"), [(0, 1), (10, 10), (0, 2000), (1000, 1000)])
@pytest.mark.parametrize("most_lag", [0, 3, 10])
def test_the_damped_total_converges_for_any_population_and_lags(households, vehicles, most_lag):
    random, size = np.random.default_rng(1), households + vehicles
    users = Users.of(draw_utilities(random, households, vehicles))
    tariff = Tariff(Prices(8.0, 6.0), 0.2, 20.0 * size)
    target = equilibrium_kwh(users, tariff).sum()
    totals = [tariff.purchase_kwh] * (most_lag + 1)
    for _ in range(30 * (most_lag + 1)):
        recent = np.array(totals[-most_lag - 1 :])
        answered = random.choice(recent, size)
        at_home, in_vehicles = map(tariff.prices, np.split(answered, [households]))
        bids = np.append(
            users.households.demand_kwh(at_home, 0.2), users.vehicles.demand_kwh(in_vehicles, 0.2)
        )
        totals.append(damped_total_kwh(answered, bids))
        assert abs(totals[-1] - target) <= np.abs(recent - target).max() + 1e-9
    assert totals[-1] == pytest.approx(target, abs=1e-4)
