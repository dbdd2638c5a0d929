from itertools import combinations, product
from math import ceil, inf

import numpy as np
import pytest

from v2g_mqtt.schemes.auction.model import clearing, groups
from v2g_mqtt.schemes.auction.model.groups import Bids
from v2g_mqtt.schemes.auction.settings import AuctionSettings

TARIFF = AuctionSettings().tariff
RESERVE = TARIFF.reserve_price


def bids(*rows):
    """Rows of (Q, q) or (Q, q, P)."""
    return Bids(*np.array([(*row, 1)[:3] for row in rows], float).reshape(-1, 3).T)


def random_bids(random, most, ties=False):
    count = random.integers(0, most + 1)
    columns = random.uniform((0, 5, 1), (8 * count, 30, 10), (count, 3)).T
    return Bids(*(columns // 5 * 5 + 1 if ties else columns))


def offer(group):
    return TARIFF.feedback_price(group.ask_kwh), group.energy_kwh


def cost(cleared, energies_kwh, deficit_kwh):
    bought_kwh = energies_kwh[cleared.winners]
    return cleared.prices @ bought_kwh + TARIFF.balancing_cost(deficit_kwh - bought_kwh.sum())


def critical(prices, energies_kwh, deficit_kwh):
    return clearing.critical(prices, energies_kwh, deficit_kwh, RESERVE)


def exact(prices, energies_kwh, deficit_kwh):
    return clearing.exact(prices, energies_kwh, deficit_kwh, TARIFF)


def seller_gain(rule, prices, energies_kwh, deficit_kwh, seller, asked):
    told = prices.copy()
    told[seller] = asked
    paid = dict(zip(*rule(told, energies_kwh, deficit_kwh), strict=True))
    return (paid.get(seller, prices[seller]) - prices[seller]) * energies_kwh[seller]


def vehicle_gain(rule, truth, vehicle, ask_kwh, offer_kwh):
    """A share that the vehicle cannot deliver earns it nothing."""
    told = Bids(*(column.copy() for column in truth))
    told.ask_kwh[vehicle], told.offer_kwh[vehicle] = ask_kwh, offer_kwh
    group = rule(told)
    if vehicle not in group.members or group.share_kwh > truth.offer_kwh[vehicle]:
        return 0.0
    return group.share_kwh * (offer(group)[0] - TARIFF.feedback_price(truth.ask_kwh[vehicle]))


def best_lie_gain(rule, truth):
    """Only a bid's rank matters, so each gap between the others' bids and each tie is enough."""
    asks, offers = ({v + step for v in column for step in (-1e-3, 0, 1e-3)} for column in truth[:2])
    gains = [0.0]
    for vehicle, (ask_kwh, offer_kwh, _) in enumerate(zip(*truth, strict=True)):
        honest = vehicle_gain(rule, truth, vehicle, ask_kwh, offer_kwh)
        gains += [
            vehicle_gain(rule, truth, vehicle, *lie) - honest for lie in product(asks, offers)
        ]
    return max(gains)


def algorithm_4(told, eta, cap_kw):
    """Line by line, sorting anew each time. With no cap it is Algorithm 2."""
    count = ceil(eta * len(told.ask_kwh))
    alive = sorted(range(len(told.ask_kwh)), key=lambda i: -told.offer_kwh[i])[:count]
    for k in range(count - 1, 0, -1):
        share_kwh = told.offer_kwh[alive[-1]]
        queue = sorted(alive, key=lambda i: (told.ask_kwh[i], i))
        if told.ask_kwh[queue[k - 1]] <= (count - k) * share_kwh:
            if told.power_kw[queue[:k]].sum() <= cap_kw:
                return queue[:k], share_kwh, told.ask_kwh[queue[k]]
            alive.pop()
    return [], 0.0, 0.0


def plain(group):
    return group.members.tolist(), group.share_kwh, group.ask_kwh


def test_the_price_curves():
    assert TARIFF.feedback_price(np.array([0, 2000, 9000])) == pytest.approx(
        [0.2983, 0.5983, 0.5983]
    )
    assert TARIFF.reserve_price == pytest.approx(0.8283)
    assert TARIFF.balancing_cost(-35.0) == TARIFF.balancing_cost(35.0) == pytest.approx(18.67425)
    assert TARIFF.balancing_cost(5e6) == pytest.approx(4_141_500)


@pytest.mark.parametrize(
    ("form", "clear", "members", "bid", "winners", "total"),
    [
        (groups.gsf, clearing.greedy, [0, 1], (0.3058, 40), [0, 1], 54.67425),
        (lambda *a: groups.repaired(*a, inf), critical, [0, 1, 2], (0.30655, 60), [0], 26.64525),
    ],
)
def test_the_worked_example(form, clear, members, bid, winners, total):
    group = form(bids((10, 30), (20, 25), (50, 30), (55, 22), (90, 20), (5, 10)), 0.8)
    assert group.members.tolist() == members
    assert offer(group) == pytest.approx(bid)
    prices, energies_kwh = np.array([offer(group), (0.40, 50), (0.32, 30)]).T
    cleared = clear(prices, energies_kwh, 55)
    assert cleared.winners.tolist() == winners
    assert cleared.prices == pytest.approx([0.40] * len(winners))
    assert cost(cleared, energies_kwh, 55) == pytest.approx(total)


def test_a_loser_wins_gsf_by_understating_its_ask():
    truth = bids((5, 10), (15, 10), (25, 10))
    assert groups.gsf(truth, 1).members.tolist() == [0]
    assert 1 in groups.gsf(bids((5, 10), (5, 10), (25, 10)), 1).members
    assert vehicle_gain(lambda told: groups.gsf(told, 1), truth, 1, 5, 10) == pytest.approx(0.015)
    assert best_lie_gain(lambda told: groups.gsf(told, 1), truth) >= 0.015 - 1e-12


def test_a_group_sets_its_own_price_under_gd_but_not_under_the_repair():
    energies_kwh = np.array([10.0, 10.0])
    for asked in (0.30, 0.49):
        prices = np.array([asked, 0.50])
        assert clearing.greedy(prices, energies_kwh, 10).prices.tolist() == [asked]
        assert critical(prices, energies_kwh, 10).prices.tolist() == [0.50]


def test_the_reserve_price_bars_dear_groups_and_pays_needed_ones():
    cleared = critical(np.array([0.9, 0.4]), np.array([10.0, 10.0]), 15)
    assert cleared.winners.tolist() == [1]
    assert cleared.prices == pytest.approx([0.8283])


def test_gsb_takes_the_largest_offers_at_the_highest_winning_price():
    offers_kwh = np.array([10.0, 30.0, 20.0])
    cleared = clearing.greedy(TARIFF.feedback_price(offers_kwh), offers_kwh, 50)
    assert cleared.winners.tolist() == [1, 2]
    assert cleared.prices == pytest.approx([0.3028, 0.3028])


@pytest.mark.parametrize("rule", [clearing.greedy, critical])
def test_of_equal_bids_the_earlier_wins(rule):
    prices = np.tile([0.5, 0.4], 500)
    assert rule(prices, np.ones(1000), 300).winners.tolist() == list(range(1, 600, 2))


@pytest.mark.parametrize("rule", [clearing.greedy, critical, exact])
def test_nothing_is_bought_without_bids_or_a_deficit(rule):
    assert not len(rule(np.empty(0), np.empty(0), 10).winners)
    assert not len(rule(np.array([0.3]), np.array([5.0]), 0).winners)


def test_eta_is_not_rounded_up_by_a_floating_point_error():
    assert groups.gsf(bids(*((0, 100 - n) for n in range(100))), 0.55).share_kwh == 46


def test_pc_gsf_raises_the_threshold_and_puts_out_those_below_it():
    told = bids((1, 10, 5), (2, 20, 5), (3, 30, 5), (4, 40, 5))
    assert plain(groups.pc_gsf(told, 1, 15)) == ([0, 1, 2], 10, 4)
    assert plain(groups.pc_gsf(told, 1, 10)) == ([1, 2], 20, 4)


@pytest.mark.parametrize("ties", [False, True])
def test_gsf_and_pc_gsf_follow_the_papers_listing(ties):
    random = np.random.default_rng(1)
    for _ in range(500):
        told, eta, cap_kw = random_bids(random, 30, ties), *random.uniform((0.3, 0), (1, 90))
        assert plain(groups.gsf(told, eta)) == algorithm_4(told, eta, inf)
        assert plain(groups.pc_gsf(told, eta, cap_kw)) == algorithm_4(told, eta, cap_kw)


@pytest.mark.parametrize(
    "rule", [groups.pc_gsf, groups.repaired, lambda b, eta, cap: groups.posted(b, 20 * eta, cap)]
)
def test_groups_are_rational_deliverable_and_within_their_cap(rule):
    random, formed = np.random.default_rng(2), 0
    for case in range(500):
        told, eta, cap_kw = random_bids(random, 30, case % 2), *random.uniform((0.3, 0), (1, 90))
        group = rule(told, eta, cap_kw)
        members = told.take(group.members)
        assert len(set(group.members)) == len(group.members)
        assert all(members.ask_kwh <= group.ask_kwh)
        assert all(members.offer_kwh >= group.share_kwh)
        assert members.power_kw.sum() <= cap_kw
        formed += len(group.members) > 0
    assert formed > 200


@pytest.mark.parametrize("rule", [clearing.greedy, critical, exact])
def test_no_seller_is_paid_less_than_it_asked(rule):
    """An aggregator pays its vehicles what it asked, so this is also its budget balance."""
    random = np.random.default_rng(3)
    for _ in range(300):
        prices, energies_kwh = random.uniform((0.3, 5), (0.9, 50), (random.integers(1, 9), 2)).T
        winners, paid = rule(prices, energies_kwh, random.uniform(0, 150))
        assert all(paid >= prices[winners])


def test_the_exact_optimum_and_its_vcg_prices_match_brute_force():
    random = np.random.default_rng(4)
    for _ in range(60):
        prices, energies_kwh = random.uniform((0.3, 5), (0.6, 50), (random.integers(1, 8), 2)).T
        deficit_kwh, everyone = random.uniform(0, 150), range(len(prices))
        costs = {
            chosen: sum(prices[i] * energies_kwh[i] for i in chosen)
            + TARIFF.balancing_cost(deficit_kwh - sum(energies_kwh[i] for i in chosen))
            for size in range(len(prices) + 1)
            for chosen in combinations(everyone, size)
        }
        best = min(costs, key=costs.get)
        winners, paid = exact(prices, energies_kwh, deficit_kwh)
        assert tuple(winners) == best
        for winner, price in zip(winners, paid, strict=True):
            without = min(value for chosen, value in costs.items() if winner not in chosen)
            others = costs[best] - prices[winner] * energies_kwh[winner]
            assert price == pytest.approx((without - others) / energies_kwh[winner])


@pytest.mark.parametrize("rule", [critical, exact])
def test_no_seller_gains_by_another_price(rule):
    random = np.random.default_rng(5)
    for _ in range(30):
        prices, energies_kwh = random.uniform((0.3, 5), (0.9, 50), (random.integers(1, 6), 2)).T
        market = prices, energies_kwh, random.uniform(0, 100)
        for seller, price in enumerate(prices):
            lies = [*np.linspace(0, 1, 11), *(prices - 1e-6), *(prices + 1e-6)]
            best = max(seller_gain(rule, *market, seller, lie) for lie in lies)
            assert best <= seller_gain(rule, *market, seller, price) + 1e-9


@pytest.mark.parametrize("cap_kw", [inf, 12])
def test_no_vehicle_gains_by_a_lie_under_the_repaired_or_posted_rules(cap_kw):
    random = np.random.default_rng(6)
    for _ in range(15):
        distinct, tied = random_bids(random, 6), random_bids(random, 6, ties=True)
        assert best_lie_gain(lambda told: groups.repaired(told, 0.9, cap_kw), distinct) < 1e-12
        for truth in (distinct, tied):
            assert best_lie_gain(lambda told: groups.posted(told, 11, cap_kw), truth) < 1e-12


def test_a_tie_at_the_threshold_rewards_overstating_unless_the_share_is_posted():
    truth = bids((8, 10), (9, 10), (1, 10))
    assert vehicle_gain(lambda told: groups.repaired(told, 1, inf), truth, 2, 1, 10) == 0
    assert vehicle_gain(lambda told: groups.repaired(told, 1, inf), truth, 2, 1, 11) > 0
    assert best_lie_gain(lambda told: groups.posted(told, 10, inf), truth) == 0


def test_a_small_winner_is_priced_by_a_larger_one_that_could_cover_alone():
    cleared = critical(np.array([0.3, 0.4, 0.5]), np.array([5.0, 50.0, 50.0]), 20)
    assert cleared.prices.tolist() == [0.4, 0.5]
