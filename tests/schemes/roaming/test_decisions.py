"""Algorithms 1 and 2 on worked cases. The reference shares this code, so it cannot vouch for it."""

from random import Random

import numpy as np
import pytest

from v2g_mqtt.schemes.roaming.messages import Price
from v2g_mqtt.schemes.roaming.model.driver import Driver, Errand
from v2g_mqtt.schemes.roaming.model.micro_grid import Seller
from v2g_mqtt.schemes.roaming.model.strategy import RoamingStrategy
from v2g_mqtt.schemes.roaming.settings import RoamingSettings
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed

LOW, HIGH = 9.214602, 10.785398


def seller(surplus_kwh, **settings):
    surplus = np.full(100, float(surplus_kwh))
    return Seller("grid", Position(0, 0), {"local"}, surplus, RoamingSettings(**settings))


def test_home_and_foreign_vehicles_pay_their_own_price():
    grid = seller(81)
    posted = grid.post(0, {"local": 30, "guest": 50}, 0)
    assert posted[3:] == pytest.approx((81, 30, 50, 9.567115, 12.067115, False, 80))
    assert grid.confirm("local", 1, 0, 30, 10, 1).price == posted.home_price
    assert grid.confirm("guest", 1, 0, 50, 10, 1).price == posted.roaming_price


def test_a_micro_grid_confirms_only_what_it_can_supply():
    grid = seller(60)
    grid.post(0, {}, 0)
    first = grid.confirm("a", 1, 0, 40, 10, 1)
    assert grid.confirm("b", 1, 0, 21, 10, 1) is None
    assert grid.post(1, {}, 3).foreign_demand_kwh == 40
    grid.finish(first, 40, 4)
    assert grid.confirm("b", 2, 1, 60, 10, 5) is not None


def test_a_deal_lapses_if_its_vehicle_never_comes():
    grid = seller(60)
    grid.post(0, {}, 0)
    grid.confirm("a", 1, 0, 40, travel_s=10, now_s=1)
    demands_kwh = [grid.post(round, {}, 3 * round).foreign_demand_kwh for round in (23, 24)]
    assert demands_kwh == [40, 0]


def test_a_price_is_honoured_for_its_validity_only():
    grid = seller(60)
    grid.post(2, {}, 6)
    assert [grid.honours(2, 36), grid.honours(2, 36.1), grid.honours(3, 9)] == [True, False, False]


@pytest.mark.parametrize(("rule", "price"), [("real-time", HIGH), ("roaming", HIGH + 0.9)])
def test_in_a_deficit_it_says_wait_and_buys_until_the_deficit_is_covered(rule, price):
    grid = seller(-10, discharge_price=rule)
    assert grid.post(0, {"guest": 30}, 0).wait
    assert grid.confirm("guest", 1, 0, 30, 10, 1) is None
    deals = [grid.confirm(name, 1, 0, -25, 10, 1) for name in "abc"]
    assert [deal and deal.price for deal in deals] == pytest.approx([price, price, None])
    posted = grid.post(1, {"guest": 30}, 3)
    assert (posted.supply_kwh, posted.wait) == (40, False)


def ranked(energy_kwh, stored_kwh, now_s=1, **prices):
    strategy = RoamingStrategy("ev", Random(1))
    driver = Driver("ev", "home", Fixed(Position(0, 0)), RoamingSettings(), Random(1), strategy)
    driver.car.battery.stored_kwh = stored_kwh
    offers = {grid: Price(0, 1000 * km, 0, *rest) for grid, (km, *rest) in prices.items()}
    return [choice.grid for choice in driver.rank(Errand(0, energy_kwh, 99), offers, now_s)]


OFFERS = {
    "home": (10, 9.5, 20, False),  # 20 × 9.5 + 2 × 10 = 210
    "near": (1, 9, 10.5, False),  # 212
    "cheap": (20, 8, 8.4, False),  # 208
    "short": (2, 10.7, 11, True),  # A seller gains 20 × 0.7 − 4.
    "far_and_short": (8, 10.7, 11, True),  # 14 − 16: a loss.
}


def test_a_buyer_ranks_by_price_and_distance_within_its_range():
    assert ranked(20, stored_kwh=10, **OFFERS) == ["cheap", "home", "near"]
    assert ranked(20, stored_kwh=3, **OFFERS) == ["home", "near"]
    assert ranked(20, stored_kwh=10, now_s=31, **OFFERS) == []


def test_a_seller_needs_a_deficit_and_a_gain():
    assert ranked(-20, stored_kwh=50, **OFFERS) == ["short"]
