import random
from contextlib import nullcontext

import polars as pl
import pytest

from tests.schemes.parking.cases import EVENING
from tests.support import MESH, delay, fault, run, solve
from v2g_mqtt.actors.books import MeterRow
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import record_run
from v2g_mqtt.schemes.parking.model.planner import Planner
from v2g_mqtt.schemes.parking.records import LotRow, PeriodRow, StayRow, StepRow

POLICIES = ["uncoordinated", "fcfs", "charge", "v2v", "v2g"]
FCFS = EVENING | {"parking.policy": "fcfs"}


def repeatable(metrics):
    return {name: value for name, value in metrics.items() if name != "slowest_solve_s"}


@pytest.mark.parametrize("policy", POLICIES)
def test_the_ideal_link_gives_the_reference_and_only_uncoordinated_violates(tmp_path, policy):
    result = run(tmp_path, "parking", EVENING | {"parking.policy": policy})
    metrics = result.summary.metrics
    assert repeatable(metrics) == pytest.approx(repeatable(result.summary.reference), abs=1e-7)
    assert (metrics["violations"] > 0) == (policy == "uncoordinated")
    assert (metrics["min_voltage_pu"] < 0.9) == (policy == "uncoordinated")
    assert (metrics["success_factor_stayed"] > 0.9999) == (policy == "uncoordinated")
    assert (metrics["discharge_steps"] > 0) == (policy in ("v2v", "v2g"))
    assert metrics["failed_solves"] == metrics["stale_steps"] == 0
    assert result.summary.network.late == result.summary.network.malformed == 0
    so_far = result.table(MeterRow).select(pl.col("energy_kwh").cum_sum().over("vehicle"))
    assert so_far["energy_kwh"].min() >= 0


def test_the_reference_plans_on_the_same_digits_as_the_ideal_link(tmp_path, monkeypatch):
    """Over a whole day, one last digit is enough to tip the choice among equal plans."""
    heard, decide = [], Planner.decide

    def listen(planner, period, forecasts):
        heard.append(forecasts)
        return decide(planner, period, forecasts)

    monkeypatch.setattr(Planner, "decide", listen)
    run(tmp_path, "parking", FCFS)
    assert len(heard) == 2 * 23
    assert heard[:23] == heard[23:]


def test_chargers_draw_what_was_planned(tmp_path):
    """So neither the battery's curve nor its guard of the arrival charge had to step in."""
    result = run(tmp_path, "parking", EVENING | {"parking.arrivals.early_share": 0})
    planned_kw = result.table(StepRow)["planned_kw"].to_list()
    assert result.table(PeriodRow)["lots_kw"].to_list() == pytest.approx([0, *planned_kw], abs=1e-3)
    assert result.table(MeterRow)["energy_kwh"].min() < -1
    assert result.table(LotRow)["power_kw"].min() > -1e-6  # Eq. 28.


def test_the_metrics_follow_their_equations(tmp_path):
    result = solve(tmp_path, "parking", FCFS | {"fleet.vehicles": 80})
    metrics, periods = result.summary.reference, result.table(PeriodRow).rows(named=True)
    stays = [StayRow(*row) for row in result.table(StayRow).rows()]
    shares = [s.delivered_kwh / s.required_kwh for s in stays if s.admitted and s.required_kwh]
    assert len(stays) == 80
    assert 0 < metrics["turned_away"] == sum(not stay.admitted for stay in stays)
    assert metrics["success_factor"] == pytest.approx(sum(shares) / len(shares))
    assert metrics["delivered_kwh"] == pytest.approx(0.9 * sum(p["lots_kw"] for p in periods) / 6)
    assert metrics["loss_cost"] == pytest.approx(
        sum(p["loss_kw"] * p["price_per_kwh"] for p in periods) / 6
    )
    peak = max(periods, key=lambda period: period["regular_kw"])
    assert (peak["regular_kw"], peak["idle_loss_kw"]) == pytest.approx((3715, 202.677), abs=1e-3)
    highest_kw = max(p["regular_kw"] + p["lots_kw"] for p in periods)
    assert metrics["peak_cost"] == pytest.approx(3 * (highest_kw - 3715))


def stopped(folder, at_s):
    def prepare(scheme, tables):
        emulator = Emulator(scheme, tables)
        emulator.clock.call_at(at_s, Emulator.stop, emulator)
        return nullcontext(emulator.run)

    return record_run(load_scenario("parking", FCFS), folder, prepare, report=False)


def test_a_stopped_run_is_judged_on_the_periods_that_had_ended(tmp_path):
    result = stopped(tmp_path, 6.5 * 600)
    metrics, ended = result.summary.metrics, result.reference(PeriodRow).head(6)
    assert result.table(PeriodRow)["lots_kw"].to_list() == pytest.approx(ended["lots_kw"].to_list())
    assert result.table(LotRow)["time_s"].max() == 5 * 600
    assert metrics["loss_cost"] == pytest.approx(ended["loss_kw"].dot(ended["price_per_kwh"]) / 6)
    assert ended["regular_kw"].max() < 3700  # The charge is still on what exceeds the day's peak.
    highest_kw = (ended["regular_kw"] + ended["lots_kw"]).max()
    assert metrics["peak_cost"] == pytest.approx(3 * (highest_kw - 3715))


def test_a_run_stopped_in_its_first_period_says_nothing_of_the_feeder(tmp_path):
    summary = stopped(tmp_path, 599).summary
    assert set(summary.reference) - set(summary.metrics) == {
        "min_voltage_pu",
        "max_loading",
        "violations",
        "loss_cost",
        "added_loss_cost",
        "peak_cost",
    }


def test_delay_costs_success_gradually(tmp_path):
    metrics = [
        run(tmp_path, "parking", FCFS | delay(delay_ms)).summary.metrics
        for delay_ms in (10, 10_000, 40_000, 400_000)
    ]
    success = [one["success_factor"] for one in metrics]
    assert success[0] > success[1] > success[2] > success[3] == 0
    assert [one["stale_steps"] > 0 for one in metrics] == [False, True, True, True]
    assert not any(one["violations"] for one in metrics)


def cut_off(tmp_path, **changes):
    faults = [fault("partition", 3700, 5000, hosts=["aggregator-1"])]
    return run(tmp_path, "parking", EVENING | {"faults": faults, **changes})


def test_a_lot_that_is_cut_off_stops_and_the_other_goes_on(tmp_path):
    result = cut_off(tmp_path)
    during = result.table(LotRow).filter(pl.col("time_s").is_between(4200, 7800))
    assert set(during.filter(lot=1)["power_kw"]) == {0}
    assert during.filter(lot=2)["power_kw"].sum() > 0
    assert result.table(LotRow).filter(pl.col("time_s") > 9600, lot=1)["power_kw"].sum() > 0
    metrics = result.summary.metrics
    assert metrics["success_factor"] < result.summary.reference["success_factor"] - 0.1
    assert metrics["stale_steps"] >= 8
    assert metrics["violations"] == 0


def test_the_feeder_is_judged_on_a_safe_power_that_nobody_planned(tmp_path):
    changes = {"parking.policy": "fcfs", "parking.safe_power_kw": 72, "fleet.vehicles": 60}
    result = cut_off(tmp_path, **changes)
    assert result.summary.metrics["violations"] > result.summary.reference["violations"]
    drawn_kwh = result.table(PeriodRow)["lots_kw"].sum() / 6
    assert drawn_kwh == pytest.approx(result.table(MeterRow)["energy_kwh"].sum())


def test_the_reference_knows_the_safe_power(tmp_path):
    summary = run(tmp_path, "parking", FCFS | {"parking.safe_power_kw": 20}).summary
    assert repeatable(summary.metrics) == pytest.approx(repeatable(summary.reference), abs=1e-7)


def test_both_brokers_and_a_repeat_give_the_same_run(tmp_path):
    changes = EVENING | delay(50, jitter_ms=30) | {"fleet.vehicles": 15}
    first, again, amqtt = (
        run(tmp_path, "parking", changes | {"mqtt.broker": broker}).summary
        for broker in ("memory", "memory", "amqtt")
    )
    assert first.digest == again.digest
    assert repeatable(first.metrics) == pytest.approx(repeatable(amqtt.metrics))


def test_the_report_of_a_mesh_run_has_the_tables_and_figures(tmp_path):
    changes = EVENING | MESH | {"fleet.vehicles": 10, "parking.compare": ["uncoordinated"]}
    page = (run(tmp_path, "parking", changes, report=True).folder / "report.html").read_text()
    for text in ("Table I ", "Table III", "Load curves", "Voltage profile", "With V2V, this run"):
        assert text in page


def random_case(seed):
    draw = random.Random(seed)
    pick, names = draw.choice, ["controller", "aggregator-1", "charger-*", "charger-1", "ev-*"]
    policy = pick(POLICIES)
    names = names[policy == "uncoordinated" :]
    kinds = [
        ("crash", {"actors": [pick(names)]}),
        ("partition", {"hosts": [pick(names)]}),
        ("broker-restart", {}),
        ("duplicates", {}),
    ]
    faults = [
        fault(kind, draw.uniform(0, 7000), pick([5, 300, 2000, 9000]), **others)
        for kind, others in draw.sample(kinds, draw.randint(0, 3))
    ]
    network = delay(pick([1, 500, 8000, 90_000]), jitter_ms=pick([0, 1]), loss=pick([0, 0, 0.2, 1]))
    return (
        EVENING
        | pick([network, network, {}])
        | {
            "seed": seed,
            "faults": faults,
            "fleet.vehicles": pick([1, 6, 25]),
            "parking.policy": policy,
            "parking.duration_h": pick([1, 2]),
            "parking.overtime_h": pick([0, 1]),
            "parking.period_min": pick([10, 30]),
            "parking.charger_kw": pick([72, 300]),
            "parking.safe_power_kw": pick([0, 0, 10]),
            "parking.margin_kw": pick([0, 72]),
            "parking.knee_soc": pick([0, 0.85]),
            "parking.min_voltage_pu": pick([0.8, 0.9, 0.9, 0.95]),
            "parking.peak_price_per_kw": pick([0, 3]),
            "parking.arrivals.early_share": pick([0, 0.5]),
        }
    )


def check_case(tmp_path, changes):
    result = run(tmp_path, "parking", changes)
    metrics, stays = result.summary.metrics, result.table(StayRow)
    assert all(result.summary.checks.values())
    assert len(stays) == changes["fleet.vehicles"]
    assert stays["delivered_kwh"].min() > -1e-6
    assert 0 <= metrics["success_factor"] <= 1
    assert metrics["failed_solves"] == result.summary.network.malformed == 0
    if changes["network.model"] == "ideal" and not changes["faults"]:
        assert repeatable(metrics) == pytest.approx(repeatable(result.summary.reference), abs=1e-6)
    if changes["parking.policy"] in ("fcfs", "charge") and not changes["parking.safe_power_kw"]:
        assert metrics["violations"] == 0 or changes["parking.min_voltage_pu"] == 0.95


@pytest.mark.parametrize("seed", range(15))
def test_any_network_and_faults_end_with_balanced_books(tmp_path, seed):
    check_case(tmp_path, random_case(seed))
