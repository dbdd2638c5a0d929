from random import Random

import polars as pl
import pytest

from tests.schemes.pricing.cases import SMALL
from tests.support import IDEAL, MESH, delay, fault, run, solve
from v2g_mqtt.actors.books import MeterRow, PaymentRow
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.errors import InputError
from v2g_mqtt.schemes.pricing.records import ClosingRow, IntervalRow, PlanRow, SaleRow

RESPONSES = ["simultaneous", "turns"]
TURNS = {"pricing.responses": "turns"}


def small(tmp_path, *changes, faults=(), report=False):
    merged = {key: value for change in (SMALL, *changes) for key, value in change.items()}
    return run(tmp_path, "pricing", {**merged, "faults": list(faults)}, report)


def test_a_gain_that_rests_on_a_free_opening_charge_is_flagged(tmp_path):
    empty, full = (
        solve(tmp_path, "pricing", SMALL | {"pricing.initial_kwh": kwh}).summary for kwh in (0, 100)
    )
    assert full.reference["gain_percent"] > empty.reference["gain_percent"]
    assert ["overstates" in " ".join(one.warnings) for one in (empty, full)] == [False, True]


def assert_on_plan(result):
    metrics = result.summary.metrics
    assert metrics["converged"] == 1
    assert metrics["profit"] == pytest.approx(result.summary.reference["profit"], rel=1e-3)
    assert metrics["demand_gap_kwh"] < 0.2
    assert metrics["imbalance_kwh"] < 0.05
    assert metrics["unsettled_kwh"] == 0


@pytest.mark.parametrize("responses", RESPONSES)
def test_the_shipped_market_reaches_its_reference_on_the_ideal_link(tmp_path, responses):
    result = run(tmp_path, "pricing", {**IDEAL, "pricing.responses": responses})
    assert_on_plan(result)
    assert result.summary.metrics["profit"] > result.summary.metrics["baseline_profit"]
    assert result.summary.metrics["rounds"] > 10
    assert result.summary.network.late == result.summary.network.malformed == 0


@pytest.mark.parametrize(
    "changes",
    [
        MESH,
        MESH | TURNS,
        delay(200, jitter_ms=100, loss=0.05),
        IDEAL | {"pricing.buying_base_price": 2, "pricing.initial_kwh": 50},
        IDEAL | {"fleet.vehicles": 1, "pricing.households_per_vehicle": 0},
        IDEAL | {"fleet.vehicles": 50},
        # Each bid is three quotes late.
        delay(1000) | {"pricing.reply_timeout_s": 1},
    ],
)
def test_other_markets_reach_their_reference(tmp_path, changes):
    assert_on_plan(small(tmp_path, changes))


def test_the_baseline_policy_earns_the_baseline_profit(tmp_path):
    result = small(tmp_path, IDEAL, {"pricing.policy": "baseline"})
    assert result.summary.metrics["profit"] == pytest.approx(
        result.summary.metrics["baseline_profit"]
    )
    assert result.table(IntervalRow)["stored_kwh"].max() < 1e-6


def test_vehicles_pay_for_what_their_chargers_metered(tmp_path):
    result = small(tmp_path, delay(50))
    metered = result.table(MeterRow).filter(event="setpoint")
    sold = result.table(SaleRow).filter(pl.col("user").str.starts_with("ev-"))
    assert len(sold) == 9
    assert sorted(metered.select("round", "vehicle", "energy_kwh").rows()) == sorted(
        sold.drop("price").rows()
    )
    payments = result.table(PaymentRow)
    assert len(payments) == 2 * 6 * 3
    income = payments.filter(party="aggregator-1")["amount"].sum()
    cost = result.table(PlanRow)["purchase_kwh"].dot(pl.Series([3.0, 5.0, 7.0]))
    assert result.summary.metrics["profit"] == pytest.approx(income - cost, abs=0.02)


@pytest.mark.parametrize("responses", RESPONSES)
def test_both_brokers_and_duplicates_give_the_same_market(tmp_path, responses):
    changes = delay(30, jitter_ms=10) | {"pricing.responses": responses}
    metrics = small(tmp_path, changes).summary.metrics
    assert small(tmp_path, changes, {"mqtt.broker": "amqtt"}).summary.metrics == pytest.approx(
        metrics
    )
    doubled = small(tmp_path, changes, faults=[fault("duplicates", 0, 1e5)]).summary.metrics
    assert doubled | {"negotiation_s": 0} == pytest.approx(metrics | {"negotiation_s": 0})


def test_delay_slows_turns_and_then_cuts_them_short(tmp_path):
    quick, slow, cut = (small(tmp_path, TURNS, delay(ms)) for ms in (10, 100, 10_000))
    assert slow.summary.metrics["negotiation_s"] == pytest.approx(
        10 * quick.summary.metrics["negotiation_s"]
    )
    assert cut.summary.metrics["converged"] == 0
    assert cut.summary.metrics["negotiation_s"] == pytest.approx(600)
    assert cut.summary.metrics["demand_gap_kwh"] > 10
    planned = cut.reference(ClosingRow)["selling_price"].to_list()
    assert cut.table(ClosingRow)["selling_price"].to_list() == pytest.approx(planned)


def test_a_missed_interval_fills_the_battery_and_the_rest_is_priced_imbalance(tmp_path):
    crash = fault("crash", 7000, 7300, actors=["aggregator-1"])
    result = small(tmp_path, delay(20), {"pricing.imbalance_penalty": 2}, faults=[crash])
    first, missed, last = result.table(IntervalRow).rows(named=True)
    spilled_kwh = first["stored_kwh"] + missed["purchase_kwh"] - 100
    assert spilled_kwh > 0
    assert (missed["demand_kwh"], missed["stored_kwh"]) == (0, 100)
    assert missed["profit"] == pytest.approx(spilled_kwh * (5 - 2) - missed["purchase_kwh"] * 5)
    assert [row["converged"] for row in (first, missed, last)] == [True, False, True]
    assert result.summary.metrics["imbalance_kwh"] == pytest.approx(spilled_kwh, abs=0.01)
    assert result.summary.metrics["unsettled_kwh"] == 0


def test_a_user_who_missed_the_survey_is_planned_for_from_the_next_interval(tmp_path):
    result = small(tmp_path, delay(20), faults=[fault("crash", 0, 3000, actors=["house-1"])])
    plans = result.table(PlanRow).select("interval", "users").rows()
    assert plans == [(1, 5), (2, 5), (3, 5), (2, 6), (3, 6)]
    assert result.table(IntervalRow)["converged"].to_list() == [False, True, True]
    assert result.summary.metrics["imbalance_kwh"] < 0.05


@pytest.mark.parametrize("responses", RESPONSES)
def test_the_others_settle_without_a_user_who_falls_silent(tmp_path, responses):
    crash = fault("crash", 7290.5, 3000, actors=["ev-2"])
    result = small(tmp_path, delay(20), {"pricing.responses": responses}, faults=[crash])
    assert result.table(ClosingRow)["bidders"].to_list() == [6, 5, 6]
    assert result.table(SaleRow).filter(user="ev-2")["interval"].to_list() == [1, 3]
    assert result.table(ClosingRow)["settled"].all()
    assert result.summary.metrics["converged"] == 0


@pytest.mark.parametrize("responses", RESPONSES)
@pytest.mark.parametrize("at_s", [10, 7290.5, 7201, 14_399])
def test_a_short_broker_restart_costs_only_time(tmp_path, responses, at_s):
    restart = fault("broker-restart", at_s, 15)
    assert_on_plan(small(tmp_path, delay(20), {"pricing.responses": responses}, faults=[restart]))


def test_a_dead_network_earns_nothing_and_says_so(tmp_path):
    result = small(tmp_path, delay(20, loss=1.0), report=True)
    metrics, reference = result.summary.metrics, result.summary.reference
    assert metrics.keys() == reference.keys()
    assert (metrics["profit"], metrics["converged"], metrics["gain_percent"]) == (0, 0, -100)
    assert metrics["demand_gap_kwh"] == pytest.approx(
        reference["sold_kwh"] + reference["bought_back_kwh"]
    )


def test_a_run_reports_its_convergence_and_a_solve_has_none(tmp_path):
    page = (small(tmp_path, delay(20), report=True).folder / "report.html").read_text("utf-8")
    assert "Convergence" in page
    page = (solve(tmp_path, "pricing", SMALL, report=True).folder / "report.html").read_text(
        "utf-8"
    )
    assert "Profit against the baseline" in page
    assert "Convergence" not in page


def test_a_price_file_replaces_the_assumed_prices(tmp_path):
    file = tmp_path / "prices.csv"
    rows = [f"2024-05-01T{hour:02}:00:00Z,{10 * hour - 65}" for hour in range(24)]
    file.write_text("\n".join(["start,Price (EUR/MWh)", *rows]))
    inputs = {"inputs.prices": str(file), "inputs.prices_zone": "UTC"}
    result = run(tmp_path, "pricing", {**IDEAL, "fleet.vehicles": 2, **inputs})
    assert result.table(IntervalRow)["supplier_price"].to_list() == pytest.approx(range(-6, 18, 2))
    assert result.summary.warnings == []
    assert_on_plan(result)
    with pytest.raises(InputError, match="supplier_prices has no effect"):
        load_scenario("pricing", {**SMALL, "inputs.prices": str(file)})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("pricing.buying_base_price", 9, "not concave"),
        ("pricing.supplier_prices", [4, 5], "2 prices for 12 intervals"),
        ("pricing.alpha", [0.3, 0.1], "lower end comes first"),
        ("pricing.alpha", [0, 0.1], r"pricing\.alpha\.0"),
        ("pricing.alpha_values", 1, "both ends"),
        ("pricing.initial_kwh", 101, "above battery_kwh"),
        ("pricing.initial_kwh", 0.5, "not a multiple"),
        ("pricing.interval_s", 600, "leaves none"),
        ("fleet.vehicles", 200_000, "demands"),
        ("fleet.vehicles", 1_000_000, "the limit is"),
    ],
)
def test_settings_that_cannot_work_are_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        load_scenario("pricing", {key: value})


def random_case(seed):
    random = Random(seed)
    intervals, interval_s = random.randint(1, 3), random.choice([800, 2000])

    def when():
        start_s = random.randrange(intervals) * interval_s
        return start_s + random.choice([0, 90, 92, 690]) + random.random() * random.choice([1, 100])

    def trouble():
        kind = random.choice(["crash", "crash", "partition", "broker-restart", "duplicates"])
        who = [random.choice(["aggregator-1", "ev-1", "charger-1", "ev-*", "*"])]
        extra = {"crash": {"actors": who}, "partition": {"hosts": who}}.get(kind, {})
        return fault(kind, when(), random.choice([1, 40, 700, 3000]), **extra)

    delay_ms = random.choice([10, 300, 3000, 10_000])
    link = delay(delay_ms, jitter_ms=delay_ms / 2, loss=random.choice([0, 0, 0.1, 0.4]))
    return {
        **random.choice([IDEAL, MESH, link, link, link]),
        "seed": seed,
        "fleet.vehicles": random.randint(1, 3),
        "mqtt.keep_alive_s": random.choice([60, 900]),
        "pricing.intervals": intervals,
        "pricing.interval_s": interval_s,
        "pricing.supplier_prices": [random.uniform(-5, 15) for _ in range(intervals)],
        "pricing.households_per_vehicle": random.choice([0, 1, 2]),
        "pricing.buying_base_price": random.choice([8, 3]),
        "pricing.responses": random.choice(RESPONSES),
        "pricing.reply_timeout_s": random.choice([2, 60]),
        "pricing.alpha_values": 3,
        "pricing.battery_steps": 10,
        "faults": [trouble() for _ in range(random.randint(0, 3))],
    }


@pytest.mark.parametrize("seed", range(30))
def test_any_network_and_faults_leave_the_books_whole(tmp_path, seed):
    result = run(tmp_path, "pricing", random_case(seed))
    metrics, reference = result.summary.metrics, result.summary.reference
    intervals, sales = result.table(IntervalRow), result.table(SaleRow)
    assert all(result.summary.checks.values())
    assert result.summary.network.malformed == 0
    assert not sales.select("interval", "user").is_duplicated().any()
    assert intervals["stored_kwh"].is_between(0, 100).all()
    # Vehicles' energy is what the meters saw, and every kWh bought went somewhere.
    houses_kwh = result.table(PaymentRow).filter(pl.col("party").str.starts_with("house-"))
    used_kwh = houses_kwh["energy_kwh"].sum() + result.table(MeterRow)["energy_kwh"].sum()
    assert intervals["purchase_kwh"].sum() == pytest.approx(
        used_kwh + intervals["surplus_kwh"].sum() + intervals["stored_kwh"][-1], abs=1e-6
    )
    assert reference["profit"] >= reference["baseline_profit"] - 1e-6
    if metrics["converged"]:
        assert result.table(ClosingRow)["selling_price"].to_list() == pytest.approx(
            result.reference(ClosingRow)["selling_price"].to_list(), abs=0.01
        )
