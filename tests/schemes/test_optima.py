"""Each scheme's optimum, against another solver or a search."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from tests.support import solve
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.emulation.catalogue import find_scheme
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.schemes.auction.model import population as auction
from v2g_mqtt.schemes.auction.model.optimum import least_cost
from v2g_mqtt.schemes.parking.model.infrastructure import build_grid
from v2g_mqtt.schemes.parking.records import StayRow
from v2g_mqtt.schemes.pricing.model import population as pricing
from v2g_mqtt.schemes.roaming.records import ErrandRow
from v2g_mqtt.schemes.trading.model import population as trading


def drawn(module, name, changes):
    scenario = load_scenario(name, changes)
    return module.draw_population(scenario, Streams(scenario.seed))


def optimum(name, changes):
    scenario = load_scenario(name, changes)
    return find_scheme(scenario.scheme)(scenario).find_optimum()


@pytest.mark.parametrize("deficit_kwh", [20, 150, 1000])
def test_the_auctions_least_cost_is_that_of_a_linear_programme(deficit_kwh):
    changes = {"fleet.vehicles": 20, "auction.slots": 1, "auction.unreliable_share": 0.2}
    changes |= {"auction.demand.model": "fixed", "auction.demand.deficit_kwh": deficit_kwh}
    day = drawn(auction, "auction", changes | {"auction.generator_premium": 0.1})
    generated_kwh = np.linspace(0, deficit_kwh, 2001)
    steps = np.diff(generated_kwh * (0.2983 + 0.00015 * generated_kwh + 0.1)) / generated_kwh[1]
    prices = [*(0.2983 + 0.00015 * day.asks_kwh(0)), *steps]
    amounts = [*(day.spare_kwh * ~day.unreliable), *np.diff(generated_kwh)]
    bounds = [(0, most) for most in amounts]
    solved = linprog(prices, A_eq=[np.ones(len(prices))], b_eq=[deficit_kwh], bounds=bounds)
    assert least_cost(day) == pytest.approx(solved.fun, rel=1e-6)


@pytest.mark.parametrize("excess_kwh", [5, 20, 1000])
def test_tradings_greatest_welfare_is_that_of_a_general_solver(excess_kwh):
    changes = {"fleet.vehicles": 6, "trading.micro_grids": 2, "trading.excess_kwh": excess_kwh}
    needs = np.array([one.need_kwh for one in drawn(trading, "trading", changes).fleet])
    solved = minimize(
        lambda kwh: (0.5 * kwh - needs * np.arctan(kwh / needs)).sum(),
        np.zeros(6),
        bounds=[(0, need) for need in needs],
        constraints={"type": "ineq", "fun": lambda kwh: 2 * excess_kwh - kwh.sum()},
        tol=1e-12,
    )
    assert optimum("trading", changes)["welfare"] == pytest.approx(-solved.fun, rel=1e-6)


def test_pricings_greatest_welfare_is_that_of_a_search():
    prices = [5, -1, 9]
    changes = {"fleet.vehicles": 1, "pricing.intervals": 3, "pricing.supplier_prices": prices}
    changes |= {"pricing.initial_kwh": 40, "pricing.household_kw": 10}
    users = drawn(pricing, "pricing", changes)
    charger_kwh, gain = 150 * 0.9 * (7200 - 691) / 3600, 0
    for (b, c), (f, g), price in zip(users.households[0], users.vehicles[0], prices, strict=True):
        kwh = np.linspace(0, 20, 100_001)
        gain += (c * kwh - b * kwh**2 - price * kwh).max()
        kwh = np.linspace(-g, min(300 - g, charger_kwh), 100_001)
        gain += (f * (np.sqrt(g + kwh) - np.sqrt(g)) - price * kwh).max()
    stored = max(-np.diff([40, *levels]) @ prices for levels in product([0, 40, 100], repeat=3))
    assert optimum("pricing", changes)["welfare"] == pytest.approx(gain + stored, rel=1e-6)


def test_roamings_bound_is_met_by_a_driver_whose_wishes_all_fit(tmp_path):
    changes = {"fleet.vehicles": 3, "area.width_m": 10, "area.height_m": 10}
    changes |= {"roaming.battery_kwh": 10_000, "roaming.supply.mean_kwh": 1000}
    # Pauses so long that serving one wish pushes no other past the close.
    changes |= {"roaming.micro_grids": 1, "roaming.duration_s": 9000, "roaming.pause_s": 3000}
    day = solve(tmp_path, "roaming", changes)
    wished_kwh = day.table(ErrandRow)["wanted_kwh"].sum()
    assert day.summary.optimum["charged_kwh"] == pytest.approx(wished_kwh)
    assert day.summary.reference["charged_kwh"] == pytest.approx(wished_kwh)


def test_parkings_optimum_fills_the_feeder_where_the_feeder_is_all_that_limits(tmp_path):
    """Drivers who want far more than there is, from a few seconds into the hour."""
    changes = {
        "fleet.vehicles": 150,
        "parking.policy": "charge",
        "parking.compare": [],
        "parking.lots": [{"bus": 18, "chargers": 150, "mean_stay_min": 1440}],
        "parking.duration_h": 1,
        "parking.charger_kw": 1000,
        "parking.battery_kwh": 1000,
    }
    scenario = load_scenario("parking", changes)
    grid, powers_kw = build_grid(scenario), np.arange(0.0, 1000, 0.5)
    room_kw = [
        powers_kw[grid.flows(np.full(2000, period), powers_kw[:, None]).voltage_pu.min(1) >= 0.9][
            -1
        ]
        for period in range(6)
    ]
    day = solve(tmp_path, "parking", changes)
    asked_kwh = day.table(StayRow)["delivered_kwh"].sum() / day.summary.reference["service"]
    most_kwh = day.summary.optimum["service"] * asked_kwh
    assert most_kwh == pytest.approx(0.9 * sum(room_kw) / 6, rel=2e-3)
