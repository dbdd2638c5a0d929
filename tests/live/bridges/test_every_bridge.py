"""What holds for all three bridges. 16 A on one phase is 3.68 kW."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.live.bridges.bench import BOXES, Bench, Garage
from tests.live.bridges.wallboxes import OWN_CURRENT_A
from tests.support import fault
from v2g_mqtt.actors.books import MeterRow
from v2g_mqtt.emulation.catalogue import find_scheme
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.live.world.actor import DeviceRow
from v2g_mqtt.results.tables import Tables

pytestmark = pytest.mark.parametrize("protocol", BOXES)


def test_it_follows_setpoints_and_bills_what_the_charger_metered(tmp_path, protocol):
    garage = Garage([(10, 2.5, 400), (190, 3.9, 370)])
    bench = Bench(tmp_path, garage, protocol).play()
    assert bench.box.currents == [0, 10, 16, 0]
    assert [at_s for at_s, _ in bench.box.history[1:]] == pytest.approx([10, 190, 372], abs=1)
    assert [(one.event, one.round) for one in garage.grid.readings] == [
        ("setpoint", 1),
        ("setpoint", 2),
    ]
    assert garage.energies_kwh == pytest.approx([2.3 * 0.05, 3.68 * 0.05], abs=0.006)
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1)
    assert garage.vehicles[0].car.battery.stored_kwh == pytest.approx(100.299, abs=0.003)
    assert (bench.warnings, bench.malformed) == ("", 0)


def test_three_phases_raise_the_floor(tmp_path, protocol):
    garage = Garage([(10, 4.1, 100), (100, 4.14, 200), (200, 22, 300)])
    three = type("Three", (BOXES[protocol],), {} if protocol == "go-e" else {"phases": 3})
    bench = Bench(tmp_path, garage, protocol, three, phases=3).play()
    assert (bench.box.currents, bench.box.phases) == ([0, 6, 16, 0], 3)
    assert garage.energies_kwh == pytest.approx([0, 4.14 / 36, 11.04 / 36], abs=0.012)
    assert "cannot charge below 6 A" in bench.warnings


def test_an_order_to_discharge_pauses_and_meters_nothing(tmp_path, protocol):
    garage = Garage([(10, 3, 500), (100, -7, 500, 1.0)])
    bench = Bench(tmp_path, garage, protocol).play()
    assert bench.box.currents == [0, 13, 0]
    assert next(one.energy_kwh for one in garage.grid.readings if one.round == 2) == 0
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1)
    assert "cannot discharge" in bench.warnings


@pytest.mark.parametrize("speed", [1, 20])
def test_the_energy_limit_holds_at_any_speed(tmp_path, protocol, speed):
    garage = Garage([(10, 7, 3000, 1.5)], end_s=3600)
    bench = Bench(tmp_path, garage, protocol, speed=speed).play()
    assert garage.energies_kwh == pytest.approx([1.5], abs=0.002 * speed)
    assert bench.box.drawn_wh == pytest.approx(1500 / speed, abs=2)


def test_a_full_emulated_battery_stops_the_real_charger(tmp_path, protocol):
    bench = Bench(tmp_path, Garage([(10, 7, 500)], room_kwh=0.1), protocol).play()
    assert bench.box.drawn_wh == pytest.approx(100, abs=2)


def test_a_setpoint_that_follows_an_expiry_closely_needs_no_pause(tmp_path, protocol):
    garage = Garage([(10, 3, 100), (100, 2, 200)])
    assert Bench(tmp_path, garage, protocol).play().box.currents == [0, 13, 8, 0]


def test_the_schemes_safe_power_follows_an_expiry(tmp_path, protocol):
    garage = Garage([(100, 3, 200)], safe_kw=1.4)
    bench = Bench(tmp_path, garage, protocol).play()
    assert bench.box.currents == [0, 6, 13, 6, 0]
    assert [one.event for one in garage.grid.readings] == ["safe", "setpoint", "safe"]
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1)


def test_each_vehicle_pays_for_its_own_stay_and_other_connectors_stay_emulated(tmp_path, protocol):
    stays = [(0, 103), (5, 600), (150, 600)]
    garage = Garage([(10, 3.68, 190), (200, 3.68, 380)], stays=stays)
    bench = Bench(tmp_path, garage, protocol).play()
    real = {one.vehicle: one.energy_kwh for one in garage.grid.readings if one.connector == 1}
    assert real == pytest.approx({"ev-1": 3.68 * 93 / 3600, "ev-3": 3.68 * 182 / 3600}, abs=0.002)
    assert 1000 * sum(real.values()) == pytest.approx(bench.box.drawn_wh, abs=1)
    emulated = [one.energy_kwh for one in garage.grid.readings if one.connector == 2]
    assert emulated == pytest.approx([3.68 * 0.05] * 2, rel=0.001)


@pytest.mark.parametrize("safe", [0, 8, "own"])
def test_a_stopped_run_leaves_the_safe_setting(tmp_path, protocol, safe):
    bench = Bench(tmp_path, Garage([(10, 3, 500)]), protocol, safe_current_a=safe)
    bench.at(100, bench.emulator.stop)
    box = bench.play().box
    own_a = 16 if protocol == "go-e" else OWN_CURRENT_A  # go-e has one current, and we set it.
    assert box.currents == [0, 13, own_a if safe == "own" else safe]
    assert bench.warnings == ""


def test_a_charger_that_joins_late_and_drops_out_is_metered_whole(tmp_path, protocol):
    garage = Garage([(10, 3, 500)])
    bench = Bench(tmp_path, garage, protocol)
    bench.joins_s = 50
    bench.at(100, bench.wire.cut)
    bench.at(300, bench.wire.connect)
    bench.play()
    assert bench.box.currents[-1] == 0
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1)
    assert garage.metered_wh > 250
    assert bench.tables.read(DeviceRow)["online"].to_list() == [True, False, True]


def test_an_order_that_falls_in_a_broker_restart_still_arrives(tmp_path, protocol):
    garage = Garage([(10, 3, 110)], faults=[fault("broker-restart", 100.0, 20.0)])
    bench = Bench(tmp_path, garage, protocol).play()
    assert bench.box.currents == [0, 13, 0]
    assert bench.box.history[-1][0] < 160
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1)


def test_a_register_that_resets_or_leaps_is_not_billed(tmp_path, protocol):
    garage = Garage([(10, 3.68, 370)])
    bench = Bench(tmp_path, garage, protocol)

    def shift(by_wh):
        bench.box.lifetime_wh += by_wh
        bench.box.session_start_wh = getattr(bench.box, "session_start_wh", 0) - by_wh

    bench.at(100, lambda: shift(-80))
    bench.at(200, lambda: shift(900_000))
    bench.play()
    assert bench.box.drawn_wh - 12 < garage.metered_wh < bench.box.drawn_wh  # Two reports less.
    assert "a leap in its energy register" in bench.warnings


ORDERS = st.tuples(
    st.floats(0.01, 20),
    st.floats(-50, 50) | st.sampled_from([1e15, -1e15, 1.38, 1.379, 0]),
    st.floats(0.01, 40),
    st.none() | st.floats(0, 0.1),
)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(ORDERS, min_size=1, max_size=6), st.integers(6, 31), st.floats(0, 60))
def test_the_current_limit_holds_whatever_is_asked(
    tmp_path_factory, protocol, steps, limit_a, safe_kw
):
    at_s, orders = 1, []
    for wait_s, power_kw, life_s, limit_kwh in steps:
        at_s += wait_s
        orders.append((at_s, float(power_kw), at_s + life_s, limit_kwh))
    garage = Garage(orders, end_s=at_s + 10, safe_kw=safe_kw)
    bench = Bench(tmp_path_factory.mktemp("run"), garage, protocol, max_current_a=limit_a).play()
    most_kw = max(safe_kw, *(order[1] for order in orders))
    assert all(amps == 0 or 6 <= amps <= limit_a for amps in bench.box.currents)
    assert max(bench.box.currents) * 0.23 <= most_kw + 1e-6
    assert bench.box.currents[-1] == 0
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1)


SCHEMES = {
    "parking": {
        "fleet.vehicles": 200,
        "parking.lots": [{"bus": 25, "chargers": 2, "mean_stay_min": 120}],
        "parking.policy": "fcfs",
        "parking.compare": [],
        "parking.duration_h": 6,
    },
    "roaming": {"fleet.vehicles": 12, "roaming.micro_grids": 2},
    "trading": {"fleet.vehicles": 12},
    "pricing": {"fleet.vehicles": 3},
    "auction": {"fleet.vehicles": 20, "auction.aggregators": 1},
}


@pytest.mark.parametrize("name", SCHEMES)
def test_it_takes_a_chargers_place_in_every_scheme(tmp_path, protocol, name):
    scenario = load_scenario(name, SCHEMES[name])
    scheme = find_scheme(scenario.scheme)(scenario)
    scheme.solve(Tables(tmp_path))
    bench = Bench(tmp_path, scheme, protocol, speed=10, max_current_a=32).play()
    real = bench.tables.read(MeterRow).filter(charger="charger-1", connector=1)
    assert real.filter(pl.col("event") == "setpoint").height > 0
    assert real["energy_kwh"].sum() == pytest.approx(bench.box.drawn_wh / 100, abs=0.02)
    assert (real["energy_kwh"].sum() > 0) == (name != "auction")
    assert scheme.measure(bench.tables)
