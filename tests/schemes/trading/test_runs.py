from random import Random

import numpy as np
import polars as pl
import pytest

from tests.support import IDEAL, MESH, delay, fault, run, solve
from v2g_mqtt.actors.books import MeterRow, PaymentRow
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.errors import InputError
from v2g_mqtt.schemes.trading.records import (
    ContractRow,
    GrantRow,
    GridRow,
    OutcomeRow,
    ProgressRow,
)

SMALL = {
    "fleet.vehicles": 24,
    "area.width_m": 2000,
    "area.height_m": 2000,
    "trading.reach_m": 1200,
    "trading.excess_kwh": 40,
    "trading.rounds": 40,
}
PUBLISHED = {"trading.rules": "published"}


def trade(tmp_path, changes, report=False):
    result = run(tmp_path, "trading", SMALL | changes, report)
    assert_sound(result)
    return result


def assert_sound(result):
    """Nothing is contracted, metered or paid twice, and no micro-grid oversells."""
    limit_kwh = result.settings["trading"]["excess_kwh"] + 1e-6
    contracts, metered = result.table(ContractRow), result.table(MeterRow)
    metered = metered.filter(pl.col("energy_kwh") != 0)
    for rows, seller in ((contracts, "grid"), (metered, "charger")):
        assert rows["vehicle"].is_unique().all()
        assert (rows.group_by(seller).agg(pl.sum("energy_kwh"))["energy_kwh"] <= limit_kwh).all()
    pairs = metered.join(contracts, "vehicle")
    assert len(pairs) == len(metered)
    assert (pairs["energy_kwh"] <= pairs["energy_kwh_right"] + 1e-9).all()
    assert result.table(PaymentRow).select("party", "counterparty").is_unique().all()
    metrics = result.summary.metrics
    assert metrics["energy_kwh"] == pytest.approx(metered["energy_kwh"].sum())
    assert metrics.keys() == result.summary.reference.keys()
    assert all(result.summary.checks.values())
    assert result.summary.network.malformed == 0
    if result.settings["trading"]["rules"] == "repaired":
        assert metrics["rationed_kwh"] == pytest.approx(0, abs=1e-9)


def searched_regret(result):
    """From the chargers' meters and the map alone, by trying amounts at every micro-grid."""
    settings, grids = result.settings["trading"], result.table(GridRow).rows()
    meters = result.table(MeterRow).filter(pl.col("energy_kwh") > 0)
    flows = [
        (charger.replace("charger", "grid"), vehicle, kwh)
        for charger, vehicle, kwh in meters.select("charger", "vehicle", "energy_kwh").rows()
    ]

    def payoff(car, grid, kwh):
        others = sum(each for at, who, each in flows if at == grid and who != car["vehicle"])
        value = car["need_kwh"] * np.arctan(kwh / car["need_kwh"])
        return value - kwh * (others + kwh) / settings["excess_kwh"]

    regrets = []
    for car in result.table(OutcomeRow).filter(policy="ENTRANT").rows(named=True):
        away = {grid: np.hypot(x - car["x_m"], y - car["y_m"]) for grid, x, y in grids}
        reach = [
            grid for grid in away if away[grid] <= max(settings["reach_m"], min(away.values()))
        ]
        amounts = np.linspace(0, car["need_kwh"], 50_001)
        best = max(payoff(car, grid, amounts).max() for grid in reach)
        regrets.append(
            best - sum(payoff(car, at, kwh) for at, who, kwh in flows if who == car["vehicle"])
        )
    return max(regrets)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_ideal_link_ends_in_the_references_equilibrium(tmp_path, seed):
    result = trade(tmp_path, IDEAL | {"seed": seed})
    metrics = result.summary.metrics
    assert metrics == pytest.approx(result.summary.reference)
    assert metrics["converged"] == 1
    assert 1 < metrics["rounds"] < 40
    assert searched_regret(result) <= 1e-4
    assert result.table(GrantRow).equals(result.reference(GrantRow))


def test_the_papers_fleet_reaches_an_equilibrium(tmp_path):
    metrics = solve(tmp_path, "trading").summary.reference
    assert metrics["max_regret"] <= 1e-4
    assert metrics["price_spread"] < metrics["woent_price_spread"]
    assert metrics["e2vc_energy_kwh"] == pytest.approx(99)


@pytest.mark.parametrize("seed", range(5))
def test_the_potential_rises_and_nobody_loses_by_trading(tmp_path, seed):
    result = solve(tmp_path, "trading", SMALL | {"seed": seed})
    assert (result.table(ProgressRow)["potential"].diff().drop_nulls() > 1e-4).all()
    assert result.table(OutcomeRow).filter(policy="ENTRANT")["utility"].min() >= 0


def test_the_published_rules_order_more_than_exists_and_are_rationed(tmp_path):
    result = trade(tmp_path, IDEAL | PUBLISHED)
    metrics = result.summary.metrics
    assert metrics == pytest.approx(result.summary.reference)
    assert metrics["rationed_kwh"] > 0
    assert metrics["converged"] == 0


def test_no_reach_plays_woent_on_the_bus(tmp_path):
    woent = solve(tmp_path, "trading", SMALL).summary.reference["woent_utility"]
    result = trade(tmp_path, IDEAL | {"trading.reach_m": 0})
    assert result.summary.metrics["utility"] == pytest.approx(woent)
    assert result.table(GrantRow).select("vehicle", "grid").unique()["vehicle"].is_unique().all()


def test_delay_costs_rounds(tmp_path):
    quick, slow = (trade(tmp_path, delay(ms)).summary.metrics for ms in (10, 10_000))
    assert quick["converged"] == 1
    assert slow["rounds"] > 2 * quick["rounds"]
    assert slow["energy_kwh"] > 0


def test_a_market_that_closes_early_reports_its_true_regret(tmp_path):
    result = trade(tmp_path, delay(3000) | {"trading.rounds": 3})
    metrics = result.summary.metrics
    assert (metrics["converged"], metrics["rounds"]) == (0, 3)
    assert metrics["max_regret"] == pytest.approx(searched_regret(result), abs=1e-6)


def test_a_dead_network_looks_bad_and_still_has_a_report(tmp_path):
    result = trade(tmp_path, delay(10, loss=1.0), report=True)
    metrics = result.summary.metrics
    assert (metrics["energy_kwh"], metrics["converged"], metrics["rounds"]) == (0, 0, 40)
    assert metrics["price_spread"] == 1
    assert metrics["max_regret"] == pytest.approx(searched_regret(result), abs=1e-6)
    assert "Convergence" in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "changes",
    [
        MESH,
        delay(50, jitter_ms=40, loss=0.1),
        delay(50) | {"faults": [fault("duplicates", 0, 1e4)]},
        delay(50) | {"faults": [fault("crash", 15, 60, actors=["grid-1"])]},
        delay(50) | {"faults": [fault("crash", 15, 100, actors=["ev-1*"])]},
        delay(50) | {"faults": [fault("broker-restart", 15, 20)]},
        delay(50) | {"faults": [fault("broker-restart", 399, 20)]},
    ],
)
def test_the_market_recovers_from_a_passing_fault(tmp_path, changes):
    result = trade(tmp_path, changes)
    assert result.summary.metrics["converged"] == 1
    assert searched_regret(result) <= 1e-4


def test_vehicles_leave_a_micro_grid_that_stays_down(tmp_path):
    down = {"faults": [fault("crash", 50, 2000, actors=["grid-1"])], "trading.reach_m": 3000}
    result = trade(tmp_path, delay(50) | down)
    left = result.table(GrantRow).filter(pl.col("time_s") < 50).group_by("vehicle", "grid").last()
    left = left.filter(pl.col("energy_kwh") > 0, grid="grid-1")
    contracts = result.table(ContractRow)
    assert set() < set(left["vehicle"]) <= set(contracts["vehicle"])
    assert "grid-1" not in contracts["grid"]
    assert result.summary.metrics["converged"] == 0


def test_an_agreement_that_the_charger_never_keeps_is_no_equilibrium(tmp_path):
    result = trade(tmp_path, IDEAL | {"faults": [fault("crash", 400, 5000, actors=["charger-1"])]})
    metrics, lost = result.summary.metrics, result.table(ContractRow).filter(grid="grid-1")
    assert metrics["uncollected_kwh"] == pytest.approx(lost["energy_kwh"].sum())
    assert metrics["converged"] == 0
    assert metrics["max_regret"] == pytest.approx(searched_regret(result), abs=1e-6)


def test_both_brokers_give_the_same_metrics(tmp_path):
    changes = delay(200, jitter_ms=150) | {"fleet.vehicles": 10, "trading.rounds": 15}
    memory, amqtt = (
        trade(tmp_path, changes | {"mqtt.broker": broker}).summary for broker in ("memory", "amqtt")
    )
    assert memory.metrics == amqtt.metrics


def test_a_trace_decides_where_the_close_finds_a_vehicle(tmp_path):
    trace = tmp_path / "one.ns_movements"
    trace.write_text(
        '$node_(0) set X_ 100\n$node_(0) set Y_ 100\n$ns_ at 0 "$node_(0) setdest 1100 100 1"\n'
    )
    changes = {"fleet.vehicles": 1, "mobility.model": "ns2", "mobility.file": str(trace)}
    outcomes = trade(tmp_path, IDEAL | changes).table(OutcomeRow)
    assert outcomes.select("x_m", "y_m").row(0) == pytest.approx((500, 100))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"trading.first_request_kwh": 2}, "no effect"),
        ({"trading.min_battery_kwh": 70}, "above max_battery_kwh"),
        ({"trading.min_stored_kwh": 35}, "no room"),
        ({"trading.round_s": 100}, "lapse unread"),
        ({"fleet.vehicles": 10_000_000}, "200,000,000"),
    ],
)
def test_senseless_settings_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("trading", changes)


def random_case(seed):
    random = Random(seed)
    pick, rounds = random.choice, random.randint(1, 20)
    kinds = [
        {"kind": "broker-restart"},
        {"kind": "duplicates"},
        {"kind": "partition", "hosts": [pick(["ev-1*", "grid-1", "charger-*"])]},
        *({"kind": "crash", "actors": [name]} for name in ("grid-1", "ev-1*", "charger-1")),
    ]
    faults = [
        {"at_s": random.uniform(0, 10 * rounds + 100), "duration_s": pick([1, 30, 400]), **kind}
        for kind in random.sample(kinds, random.randint(0, 3))
    ]
    link = delay(pick([10, 500, 3000, 10_000]), jitter_ms=pick([0, 5]), loss=pick([0, 0.05, 0.3]))
    return pick([IDEAL, MESH, link, link, link]) | {
        "seed": seed,
        "faults": faults,
        "fleet.vehicles": random.randint(1, 12),
        "trading.rules": pick(["repaired", "repaired", "published"]),
        "trading.micro_grids": random.randint(1, 4),
        "trading.excess_kwh": pick([0.001, 5, 40, 1e7]),
        "trading.reach_m": pick([0, 800, 1e7]),
        "trading.rounds": rounds,
        "trading.reply_timeout_s": pick([0.5, 8, 60]),
        "trading.charger_kw": pick([50, 1e7]),
    }


@pytest.mark.parametrize("seed", range(25))
def test_any_market_ends_sound_and_reports_its_true_regret(tmp_path, seed):
    result = trade(tmp_path, random_case(seed))
    if result.settings["trading"]["excess_kwh"] > 1:  # Less is finer than the search.
        assert result.summary.metrics["max_regret"] == pytest.approx(
            searched_regret(result), abs=1e-6
        )
