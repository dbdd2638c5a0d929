from math import atan, inf
from random import Random

import numpy as np
import pytest

from v2g_mqtt.schemes.trading.model import equations


def payoff(need, energy, others, excess):
    return need * np.arctan(energy / need) - energy * (others + energy) / excess


def test_the_printed_utility_falls_as_the_request_grows():
    utilities = [equations.published_utility(50, 10, request, 0.5) for request in (10, 12, 14)]
    assert utilities == pytest.approx([34.2699, 29.1224, 25.2223], abs=5e-5)


def test_a_published_request_grows_by_the_state_of_charge_up_to_the_need():
    assert equations.published_request_kwh(10, stored_kwh=20, capacity_kwh=50) == pytest.approx(14)
    assert equations.published_request_kwh(25, stored_kwh=20, capacity_kwh=50) == 30


def test_best_responses_reach_the_worked_equilibrium():
    needs, energies = [10, 20, 30], [0, 0, 0]
    for n in [0, 1, 2] * 50:
        energies[n], _ = equations.best_response(needs[n], sum(energies) - energies[n], 40)
    assert energies == pytest.approx([5.5818, 8.7087, 10.6255], abs=5e-5)
    assert equations.price(sum(energies), 40) == pytest.approx(0.622900, abs=5e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_best_response_beats_a_fine_search_and_keeps_within_the_excess(seed):
    random = Random(seed)
    for _ in range(100):
        need, excess = 10 ** random.uniform(-3, 4), 10 ** random.uniform(-3, 7)
        others = excess * random.choice([0, random.random(), 1 - 10 ** random.uniform(-12, 0)])
        energy, utility = equations.best_response(need, others, excess)
        searched = payoff(need, np.linspace(0, min(need, excess), 5001), others, excess).max()
        assert 0 <= energy <= need
        assert others + energy <= excess
        assert utility == pytest.approx(payoff(need, energy, others, excess))
        assert utility >= searched - 1e-12 * need


@pytest.mark.parametrize(("need", "others"), [(0, 0), (5e-324, 1), (10, 40), (10, 1e15)])
def test_no_need_or_no_room_gives_nothing(need, others):
    assert equations.best_response(need, others, 40) == (0, 0)


def test_the_potential_changes_by_the_movers_gain_also_across_micro_grids():
    random = Random(1)
    needs, choices, energies = [random.uniform(1, 50) for _ in range(8)], [0] * 8, [0.0] * 8

    def state(n):
        loads = np.bincount(choices, energies, 3)
        own = payoff(needs[n], energies[n], loads[choices[n]] - energies[n], 60)
        return np.array([own, equations.potential(needs, energies, loads, 60)])

    for _ in range(300):
        n = random.randrange(8)
        before = state(n)
        choices[n], energies[n] = random.randrange(3), random.uniform(0, needs[n])
        gain, rise = state(n) - before
        assert rise == pytest.approx(gain, abs=1e-9)


def test_the_best_utility_matches_a_search_of_every_amount_and_micro_grid():
    random = Random(2)
    for _ in range(30):
        need, trips = (
            random.uniform(1, 50),
            sorted(random.choice([0, 3 * random.random()]) for _ in "abc"),
        )
        options = [(random.uniform(0, 80), trip) for trip in trips]
        amounts = np.linspace(0, need, 20_001)
        searched = [payoff(need, amounts, others, 70).max() - trip for others, trip in options]
        assert equations.best_utility(need, options, 70) == pytest.approx(
            max(0, *searched), abs=1e-6
        )


def test_simultaneous_responses_to_a_stale_load_swing_for_ever():
    energy, loads = 0.0, []
    for _ in range(100):
        energy, _ = equations.best_response(20, 19 * energy, 99)
        loads.append(20 * energy)
    assert min(loads[-2:]) == 0
    assert max(loads[-2:]) > 3 * 99


def test_the_repaired_utility_at_a_worked_point():
    assert equations.utility(20, 10, 0.5) == pytest.approx(20 * atan(0.5) - 5)


@pytest.mark.parametrize("capacity", [6, 29, 31, inf])
def test_e2vc_has_the_price_of_most_revenue_among_those_that_fit(capacity):
    prices = np.linspace(0, 1, 60_001)
    demands = 60 * (1 - prices)
    best = prices[np.argmax(np.where(demands <= capacity, prices * demands, 0))]
    price, energies = equations.e2vc([10, 20, 30], capacity)
    assert price == pytest.approx(best, abs=1e-4)
    assert energies == pytest.approx([need * (1 - price) for need in (10, 20, 30)])
