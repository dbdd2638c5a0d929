"""Each scheme's headline, on cases in which a worse network flatters an older metric."""

import polars as pl
import pytest

from tests.support import IDEAL, delay, fault, run, solve
from v2g_mqtt.errors import RunError
from v2g_mqtt.schemes.pricing.model import game
from v2g_mqtt.schemes.pricing.records import SaleRow
from v2g_mqtt.schemes.roaming.model.guidance import guidance, true_shortages
from v2g_mqtt.schemes.roaming.records import PriceRow
from v2g_mqtt.schemes.trading.records import OutcomeRow
from v2g_mqtt.world.geometry import Position

EVENING = {
    "fleet.vehicles": 40,
    "parking.policy": "fcfs",
    "parking.compare": [],
    "parking.start_h": 20,
    "parking.duration_h": 2,
}


def test_a_need_is_guided_only_by_prices_that_the_true_demand_would_have_given():
    places = {"grid-1": Position(0, 0), "grid-2": Position(1000, 0)}
    prices = pl.DataFrame(
        [PriceRow(0, grid, 1, 50, 30, 0, 10, 10, False, 30) for grid in places], orient="row"
    )
    requests = pl.DataFrame({"round": 1, "x_m": [0, 400, 900], "y_m": 0, "energy_kwh": 30.0})
    needs = pl.DataFrame(
        [
            ("grid-1", 1, 30, 1.0),  # 60 kWh were wanted there, and it heard of 30.
            ("grid-2", 1, 30, 0.5),
            ("grid-2", 1, 0, 1.0),  # It drove there for nothing.
            (None, None, 0, 0.8),
            (None, None, 0, None),  # The market closed before its first turn.
        ],
        ["grid", "chosen_round", "energy_kwh", "informed"],
        orient="row",
    )
    scores = guidance(needs, true_shortages(prices, requests, places))
    assert sorted(scores) == [0, 0, 0.5, 0.8]


def test_micro_grids_that_hear_no_requests_sell_more_and_guide_worse(tmp_path):
    crowd = {"fleet.vehicles": 40, "roaming.micro_grids": 1, "roaming.duration_s": 120}
    crowd |= {"roaming.pause_s": 10, "roaming.supply.swing_kwh": 0, "roaming.charger_kw": 1e7}
    slow = run(tmp_path, "roaming", crowd | delay(1500)).summary
    assert slow.metrics["charged_kwh"] > slow.reference["charged_kwh"]
    assert slow.metrics["guided_fraction"] < slow.reference["guided_fraction"] == 1


def test_staggered_micro_grids_post_in_turn_and_match_their_reference(tmp_path):
    changes = {"fleet.vehicles": 8, "roaming.duration_s": 120, "roaming.pause_s": 20}
    day = run(tmp_path, "roaming", changes | IDEAL | {"roaming.stagger_share": 0.5})
    assert day.table(PriceRow).filter(round=1)["time_s"].to_list() == pytest.approx(
        [3, 3.3, 3.6, 3.9, 4.2]
    )
    assert day.summary.metrics == pytest.approx(day.summary.reference)


def test_traders_who_pay_for_the_drive_reach_an_equilibrium_nearer_home(tmp_path):
    changes = {"fleet.vehicles": 20, "trading.excess_kwh": 80}
    paying = run(tmp_path, "trading-town", changes | IDEAL)
    free = solve(tmp_path, "trading-town", changes | {"trading.consumption_kwh_per_km": 0})
    metrics = paying.summary.metrics
    assert (metrics["converged"], metrics["equilibrium_nearness"]) == (1, 1)
    assert metrics["distance_km"] < free.summary.reference["distance_km"]
    bought = paying.table(OutcomeRow).filter(policy="ENTRANT").drop_nulls("grid")
    need, energy = bought["need_kwh"], bought["energy_kwh"]
    net = need * (energy / need).arctan() - bought["price"] * energy - bought["distance_m"] / 5000
    assert net.min() > 0
    assert metrics["utility"] == pytest.approx(net.sum())


def test_a_trader_who_is_cut_off_is_missed_in_the_headline(tmp_path):
    cut_off = {"faults": [fault("partition", 0, 10_000, hosts=["ev-1"])]}
    summary = run(tmp_path, "trading-town", {"fleet.vehicles": 1} | IDEAL | cut_off).summary
    assert summary.metrics["equilibrium_nearness"] == 0
    assert summary.reference["equilibrium_nearness"] == 1


def test_a_slot_that_the_auction_misses_costs_its_own_energy_and_no_more(tmp_path):
    changes = {"fleet.vehicles": 12, "auction.aggregators": 1, "auction.slots": 2}
    changes |= {"auction.rules.model": "posted", "auction.max_ask_kwh": 30}
    changes |= {"auction.demand.model": "fixed", "auction.unreliable_share": 0}
    changes |= {"auction.min_spare_kwh": 25, "faults": [fault("crash", 0, 200, actors=["grid-1"])]}
    summary = run(tmp_path, "auction", changes | IDEAL).summary
    assert summary.metrics["energy_kwh"] == pytest.approx(110)  # All but one give 10 kWh, once.
    assert (summary.metrics["fulfilment"], summary.reference["fulfilment"]) == pytest.approx(
        (0.5, 1)
    )


TIGHT = {
    "fleet.vehicles": 2,
    "pricing.intervals": 2,
    "pricing.alpha_values": 3,
    "pricing.battery_steps": 10,
    "pricing.household_kw": 10,
    "pricing.charger_kw": 11,
}


def test_pricings_users_keep_to_their_limits_and_the_plan_allows_for_them(tmp_path):
    day = run(tmp_path, "pricing", TIGHT | IDEAL)
    sold = (
        day.table(SaleRow)
        .group_by(pl.col("user").str.head(2))
        .agg(pl.col("energy_kwh").abs().max())
    )
    assert dict(sold.rows()) == pytest.approx({"ho": 20, "ev": 11 * 0.9 * (7200 - 691) / 3600})
    assert day.summary.metrics["imbalance_kwh"] < 0.01
    assert day.summary.metrics["equilibrium_nearness"] == pytest.approx(1, abs=1e-4)


def test_pricings_limits_book_fails_if_a_bid_ignores_them(tmp_path, monkeypatch):
    monkeypatch.setattr(game.HouseholdUtility, "demand_kwh", lambda self, *_: 25 + 0 * self.b)
    with pytest.raises(RunError, match=r"limits book broke.*house-\d was awarded more"):
        run(tmp_path, "pricing", TIGHT | IDEAL)


def test_a_longer_lead_costs_service_although_the_success_factor_hides_it(tmp_path):
    short, long = (
        solve(tmp_path, "parking-low", EVENING | {"parking.lead_s": lead_s}).summary
        for lead_s in (60, 540)
    )
    assert short.reference["success_factor_stayed"] == pytest.approx(1)
    assert long.reference["success_factor_stayed"] == pytest.approx(1)
    assert long.reference["service"] < short.reference["service"] - 0.05
    assert long.optimum == short.optimum == pytest.approx({"service": 1})


def test_energy_that_overloads_the_feeder_is_no_service(tmp_path):
    changes = EVENING | {"parking.policy": "uncoordinated", "parking.charger_kw": 150}
    summary = solve(tmp_path, "parking", changes | {"parking.battery_kwh": 300}).summary
    assert summary.reference["violations"] > 0
    assert summary.reference["service"] < summary.optimum["service"] < 0.9
    assert summary.reference["success_factor_stayed"] == pytest.approx(1)


def test_a_controller_whose_forecast_errs_can_break_the_limit_that_it_plans_for(tmp_path):
    changes = EVENING | {"fleet.vehicles": 250, "parking.margin_kw": 0}

    def violations(error, seed):
        erring = changes | {"parking.load_forecast_error": error, "seed": seed}
        return solve(tmp_path, "parking", erring).summary.reference["violations"]

    assert sum(violations(0, seed) for seed in range(4)) == 0
    assert sum(violations(0.05, seed) for seed in range(4)) > 0
