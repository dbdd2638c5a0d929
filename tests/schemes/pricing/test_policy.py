from itertools import pairwise, product

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.schemes.pricing.cases import WORKED, draw_utilities
from v2g_mqtt.schemes.pricing.model.game import Prices, Tariff, Users, equilibrium_kwh
from v2g_mqtt.schemes.pricing.model.policy import Choices, baseline_policy, buffer, optimal_policy

ALPHAS = np.array([0.1, 0.2, 0.3])


def outcome(users, supplier_price, tariff):
    """Eq. 3 and 4 at the users' equilibrium: the profit, and the energy into the battery."""
    demands = equilibrium_kwh(users, tariff)
    prices = tariff.prices(demands.sum())
    income = sum(demand * prices.of(demand) for demand in demands)
    return income - tariff.purchase_kwh * supplier_price, tariff.purchase_kwh - demands.sum()


def brute_force(users, supplier_prices, choices, level):
    """The best of every path of levels and every α, with each purchase found by search."""
    best = {}
    moves = range(-choices.steps, choices.steps + 1)
    for k, move, alpha in product(range(len(users)), moves, choices.alphas):

        def result(purchase, k=k, alpha=alpha):
            return outcome(users[k], supplier_prices[k], Tariff(choices.base, alpha, purchase))

        step = move * choices.step_kwh
        purchase = brentq(lambda kwh, step=step, result=result: result(kwh)[1] - step, -2e3, 9e3)
        per_user = purchase / users[k].size
        if choices.min_purchase_kwh_per_user <= per_user <= choices.max_purchase_kwh_per_user:
            best[k, move] = max(best.get((k, move), -np.inf), result(purchase)[0])
    return max(
        sum(best.get((k, b - a), -np.inf) for k, (a, b) in enumerate(pairwise((level, *path))))
        for path in product(range(choices.steps + 1), repeat=len(users))
    )


def test_the_worked_plan_and_baseline():
    problem = [Users.of(WORKED)] * 3, [3, 5, 7], Choices(Prices(8, 8), ALPHAS, 10, 2, 0, 200), 0
    plan = optimal_policy(*problem)
    assert [(step.alpha, step.level) for step in plan] == [(0.1, 2), (0.3, 1), (0.3, 0)]
    assert sum(step.profit for step in plan) == pytest.approx(907.205, abs=1e-3)
    assert sum(step.profit for step in baseline_policy(*problem)) == pytest.approx(
        662.390, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_dynamic_program_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    users = [Users.of(draw_utilities(random, 2, 2)) for _ in range(3)]
    base, prices = Prices(8.0, random.choice([8.0, 5.0])), random.uniform(-2, 9, 3)
    choices = Choices(base, np.array([0.1, 0.4]), random.uniform(5, 30), 2, 0, 60)
    plan = optimal_policy(users, prices, choices, seed % 3)
    expected = brute_force(users, prices, choices, seed % 3)
    assert sum(step.profit for step in plan) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(10))
def test_a_plan_invents_no_energy_and_earns_what_it_says(seed):
    random = np.random.default_rng(seed)
    users = [Users.of(draw_utilities(random, 10, 90 if seed else 10)) for _ in range(4)]
    choices, prices = Choices(Prices(8.0, 7.0), ALPHAS, 1.0, 100, 5, 40), random.uniform(2, 8, 4)
    plan, stored = optimal_policy(users, prices, choices, 30), 30.0
    for interval, price, step in zip(users, prices, plan, strict=True):
        profit, charged = outcome(interval, price, Tariff(choices.base, *step[:2]))
        stored += charged
        assert (profit, stored) == pytest.approx((step.profit, step.level), abs=1e-6)
        assert step.demand_kwh == pytest.approx(step.purchase_kwh - charged)
    baseline = baseline_policy(users, prices, choices, 30)
    assert all(step.purchase_kwh == step.demand_kwh for step in baseline)
    assert sum(step.profit for step in plan) > sum(step.profit for step in baseline)


def test_a_purchase_limit_binds_and_gives_way_only_as_far_as_it_must():
    def purchase(most_kwh):
        choices = Choices(Prices(8, 8), ALPHAS, 10, 2, 0, most_kwh / 4)
        return baseline_policy([Users.of(WORKED)], [3], choices, 0)[0].purchase_kwh

    demands = [Users.of(WORKED).demands_kwh(Prices(8, 8), alpha).sum() for alpha in ALPHAS]
    low, middle, high = sorted(demands)
    assert [purchase(kwh) for kwh in (800, middle + 0.01, 1)] == pytest.approx([high, middle, low])


def test_the_battery_takes_what_it_can():
    assert [buffer(30, kwh, 100) for kwh in (50, 90, -45)] == [(80, 0), (100, 20), (0, -15)]
