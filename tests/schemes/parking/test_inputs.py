from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.schemes.parking.cases import EVENING
from tests.support import IDEAL, run, solve
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.errors import InputError
from v2g_mqtt.schemes.parking.model.infrastructure import build_grid, build_hardware
from v2g_mqtt.schemes.parking.model.population import draw_visits
from v2g_mqtt.schemes.parking.records import LotRow, PeriodRow, StayRow, VoltageRow

DATA = Path(__file__).parents[4] / "shared" / "data"
SESSIONS = """start,end,energy_kwh
2024-05-01 08:10,2024-05-01 09:10,3
2024-05-02 08:40,2024-05-02 11:40,4
2024-05-02 17:00,2024-05-02 19:00,4
2024-05-03 07:09,2024-05-03 12:00,10
2024-05-03 12:00,2024-05-03 12:30,40
2024-05-03 23:00,2024-05-04 03:00,20
"""


def write(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return str(tmp_path / name)


def hourly(tmp_path, column, values):
    rows = "".join(f"2024-05-03 {hour:02}:00,{value}\n" for hour, value in enumerate(values))
    return write(tmp_path, f"{column}.csv", f"time,{column}\n{rows}")


def test_records_are_replayed_under_negative_prices(tmp_path):
    changes = {
        "inputs.sessions": write(tmp_path, "sessions.csv", SESSIONS),
        "inputs.prices": hourly(tmp_path, "price_per_mwh", [-50] * 12 + [80] * 12),
        "parking.lots": [{"bus": 18, "chargers": 2}],
        "parking.compare": [],
        "parking.overtime_h": 4,
        "parking.min_voltage_pu": 0.85,
    }
    result = run(tmp_path, "parking-records", IDEAL | changes)
    stays = result.table(StayRow)
    assert stays["arrived_s"].to_list() == pytest.approx([25_740, 43_200, 82_800], abs=1)
    # The second can charge only from 12:10 to 12:30.
    assert stays["delivered_kwh"].to_list() == pytest.approx([9, 0.9 * 2.4, 18], abs=0.01)
    assert result.summary.metrics["failed_solves"] == 0
    assert result.table(PeriodRow)["price_per_kwh"][[0, 72]].to_list() == pytest.approx(
        [-0.05, 0.08]
    )


def test_sessions_that_are_left_out_are_pointed_out(tmp_path):
    changes = {
        "inputs.sessions": write(tmp_path, "sessions.csv", SESSIONS),
        "fleet.vehicles": 2,
        "parking.policy": "fcfs",
        "parking.compare": [],
    }
    (warning,) = solve(tmp_path, "parking-records", changes).summary.warnings
    assert "below the day's 3 sessions" in warning


RAPID = """start,end,energy_kwh,Max power (kW)
2024-05-03 08:00,2024-05-03 09:00,40,100
2024-05-03 08:00,2024-05-03 12:00,9,3
2024-05-03 09:30,2024-05-03 10:30,20,
"""
SMALL = {
    "parking.lots": [{"bus": 2, "chargers": 2}],
    "parking.compare": [],
    "parking.start_h": 8,
    "parking.duration_h": 4,
    "parking.overtime_h": 0,
    "parking.period_min": 30,
}


@pytest.mark.parametrize("policy", ["uncoordinated", "v2v"])
def test_each_vehicle_charges_at_its_recorded_power(tmp_path, policy):
    changes = {"inputs.sessions": write(tmp_path, "sessions.csv", RAPID), "parking.policy": policy}
    result = run(tmp_path, "parking-records", IDEAL | SMALL | changes)
    stays = result.table(StayRow).sort("required_kwh")
    # The third has no power of its own, and half an hour from 10:00.
    assert stays["delivered_kwh"].to_list() == pytest.approx([0.9 * 3.6, 0.9 * 9, 36], abs=0.01)
    assert result.summary.reference["delivered_kwh"] == pytest.approx(0.9 * 52.6, abs=0.01)
    assert result.summary.optimum["service"] == pytest.approx(1)
    slow_kw = result.table(LotRow).filter(pl.col("time_s") >= 3 * 3600)["power_kw"]
    assert slow_kw.max() == pytest.approx(3)


def test_a_replay_accounts_for_every_kwh_of_its_day(tmp_path):
    late = """2024-05-03 09:45,2024-05-03 10:00,5,
        2024-05-03 11:00,2024-05-03 15:00,10,
        2024-05-03 11:30,2024-05-03 11:45,1,
        2024-05-03 13:00,2024-05-03 14:00,2,"""
    changes = {
        "inputs.sessions": write(tmp_path, "sessions.csv", RAPID + late),
        "parking.arrivals.recorded_power": False,
        "parking.policy": "fcfs",
        "fleet.vehicles": 5,
    }
    summary = solve(tmp_path, "parking-records", SMALL | changes).summary
    assert summary.notes == [
        "The day replayed is 2024-05-03 (inputs.sessions_day), on which the file holds 7 sessions"
        " with 87.0 kWh.",
        "2.0 kWh in 1 session were left out, for arriving outside parking.start_h and"
        " parking.duration_h.",
        "1.0 kWh in 1 session were left out by fleet.vehicles.",
        "45.6 kWh in 2 sessions were cut to what parking.charger_kw = 7.2 gives within the stay.",
        "10.8 kWh in 3 sessions were cut, as charging waits for the next period of"
        " parking.period_min.",
        "5.0 kWh in 1 session were turned away for want of chargers in parking.lots.",
        "2.8 kWh in 1 session were cut, as the run ends after parking.overtime_h.",
        "The run asks for 19.8 of the 87.0 kWh, which after parking.charger_efficiency is 17.8 kWh"
        " in the batteries.",
    ]
    assert summary.reference["required_kwh"] == pytest.approx(0.9 * 19.8, abs=0.01)


def test_the_forecast_rests_on_the_days_before(tmp_path):
    changes = {"inputs.sessions": write(tmp_path, "sessions.csv", SESSIONS)}
    scenario = load_scenario("parking-records", changes)
    _, queues = draw_visits(
        scenario, build_hardware(scenario.parking), np.random.default_rng(1), print
    )
    per_hour = 3600 * sum(queue.rates_per_s for queue in queues)[::6]
    assert {hour: rate for hour, rate in enumerate(per_hour.round(9)) if rate} == {8: 1, 17: 0.5}
    assert queues[0].stays.mean_s == 7200


def test_load_and_solar_files_give_shapes(tmp_path):
    changes = {
        "inputs.load": hourly(tmp_path, "load_kw", [10] * 21 + [20, 40, 40]),
        "inputs.solar": hourly(tmp_path, "solar_kw", [0] * 20 + [1, 2, 0, 0]),
        "parking.generators": [{"bus": 37, "peak_kw": 100}, {"bus": 37, "peak_kw": 200}],
        "parking.peak_load_kw": 2000,
    }
    grid = build_grid(load_scenario("parking", EVENING | changes))
    assert grid.regular_kw[::6] == pytest.approx([500, 1000, 2000, 2000])
    assert grid.generation_kw[37][::6] == pytest.approx([150, 300, 0, 0])


def test_a_users_feeder_is_held_to_its_rating(tmp_path):
    table = "from_bus,to_bus,r_ohm,x_ohm,to_bus_load_kw,to_bus_load_kvar\n"
    changes = {
        "inputs.feeder": write(tmp_path, "feeder.csv", table + "1,70,1,1,100,0\n70,71,1,1,50,0\n"),
        "inputs.feeder_base_kv": 10,
        "parking.lots": [{"bus": 71, "chargers": 20}],
        "parking.line_rating_a": 25,
        "parking.margin_kw": 0,
        "parking.policy": "charge",
    }
    result = solve(tmp_path, "parking", EVENING | changes)
    assert 0.99 < result.summary.reference["max_loading"] <= 1
    assert set(result.table(VoltageRow)["bus"]) == {1, 70, 71}


def test_a_collapse_is_a_violation_and_not_a_crash(tmp_path):
    changes = {"parking.policy": "uncoordinated", "parking.charger_kw": 1000}
    changes |= {"parking.battery_kwh": 1000, "fleet.vehicles": 100}
    metrics = solve(tmp_path, "parking", EVENING | changes).summary.reference
    assert metrics["min_voltage_pu"] == 0
    assert metrics["violations"] > 5


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("parking-records", {}, "--set inputs.sessions=FILE"),
        ("parking", {"inputs.sessions": __file__}, "parking-records"),
        ("parking", {"inputs.solar": __file__}, "without parking.generators"),
        ("parking", {"parking.lots.1.bus": 99}, "parking.lots.1.bus is 99"),
        ("parking", {"parking.peak_load_kw": 1e5}, "does not converge even with empty lots"),
        ("parking", {"parking.lead_s": 600}, "lead_s must be"),
        ("parking", {"parking.arrivals.hourly": [0] * 24}, "hourly is 0"),
        ("parking-records", {"parking.lots.0.mean_stay_min": 5}, "has no effect"),
    ],
)
def test_bad_settings_are_named(tmp_path, name, changes, message):
    with pytest.raises(InputError, match=message):
        solve(tmp_path, name, changes)


@pytest.mark.skipif(not DATA.is_dir(), reason="needs the public data files")
def test_norwegian_records_run_on_entsoe_prices(tmp_path):
    changes = {
        "inputs.sessions": str(DATA / "norway_charging_reports.csv"),
        "inputs.prices": str(DATA / "entsoe_old_DE-LU_2024.csv"),
        "parking.compare": [],
        "parking.period_min": 60,
    }
    metrics = run(tmp_path, "parking-records", IDEAL | changes).summary.metrics
    assert metrics["required_kwh"] > 100
    assert metrics["success_factor"] > 0.999
