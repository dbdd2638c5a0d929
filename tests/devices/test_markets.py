"""The device programs in each market, behind the gateway and on Mosquitto."""

import os
import re
import signal
import subprocess
import sys
from statistics import median

import pytest

from tests.devices.scenarios import AUCTION, NETWORK, PARKING, ROAMING
from tests.devices.support import DEVICES, Gateway, Mosquitto, table
from tests.live.support import wait_for

CHARGED = r"reading (\d+): \S+ setpoint (?!0\.0+ )(\S+) kWh"
POWER = r"connector 1 at (\S+) kW"


@pytest.fixture(params=[Gateway, Mosquitto])
def venue(request, tmp_path):
    with request.param(tmp_path) as venue:
        yield venue


def whole(summary):
    return bool(summary["checks"]) and all(summary["checks"].values())


def booked_kwh(run):
    rows = table(run, "meter", charger="charger-1")
    assert rows["serial"].is_unique().all()
    return dict(rows.select("serial", "energy_kwh").iter_rows())


def assert_booked(run, readings):
    booked = booked_kwh(run)
    for serial, energy_kwh in readings:
        assert booked[int(serial)] == pytest.approx(float(energy_kwh), abs=2e-6)


def test_the_charger_follows_parking_setpoints_and_ctrl_c_releases_it(venue):
    venue.register("charger-1", "observer")
    run = venue.live("parking", PARKING, "--speed", 300, "--wait", 1, figures=True)
    observer = venue.client("observer", "v2g/main/+/charger-1/+", "v2g/main/meter/+/charger-1")
    charger = venue.device("charger.py", "charger-1", "--safe-kw", 1.38)
    readings = charger.expect(CHARGED, 3)
    summary = run.interrupt()
    charger.expect("released")

    assert whole(summary)
    assert (run.out / "report.html").stat().st_size
    assert_booked(run, readings)
    setpoints = {array[1]: array for array in observer.arrays("v2g/main/setpoint/")}
    meters = [array for array in observer.arrays("v2g/main/meter/") if array[6] == "setpoint"]
    powers = re.findall(POWER, charger.log)
    assert all(f"{setpoints[meter[1]][3]:.3f}" in powers for meter in meters)
    shares = [meter[8] / setpoints[meter[1]][5] for meter in meters]
    assert median(shares) == pytest.approx(1, abs=0.5)  # test_charging.py has the exact figures.
    assert powers[-1] == "1.380"


def test_the_vehicle_wins_in_the_auction(venue):
    venue.register("ev-1", "observer")
    run = venue.live("auction", AUCTION, "--speed", 200, "--wait", 1)
    observer = venue.client("observer", "v2g/main/invoice/+/+")
    vehicle = venue.device("vehicle.py", "ev-1", "auction", "--max-kw", power_kw := 75)
    wait_for(lambda: any("ev-1" in invoice for invoice in observer.arrays("v2g")), "a sale")
    assert whole(run.interrupt())
    sale = table(run, "sale", vehicle="ev-1").row(0, named=True)
    slot = sale["slot"]
    (won_kwh,) = map(float, vehicle.expect(rf"won slot {slot}: (\S+) kWh"))
    # On a busy machine it accepts so late that the slot ends before it has given all that it won.
    accepted_s = table(run, "delivery", sender="ev-1", kind="accept", round=slot)["time_s"].min()
    starts_s = table(run, "delivery", kind="setpoint", round=slot)["time_s"]
    left_s = (slot + 1) * AUCTION["auction.slot_s"] - starts_s.filter(starts_s >= accepted_s)
    possible_kwh = (power_kw * left_s / 3600).clip(upper_bound=won_kwh)
    assert pytest.approx(sale["energy_kwh"], abs=1e-6) in possible_kwh.to_list()


def test_the_vehicle_trades_in_roaming_and_again_after_it_is_killed(venue):
    venue.register("ev-1")
    options = {"tls": True} if isinstance(venue, Mosquitto) else {}
    run = venue.live("roaming", ROAMING, "--speed", 20, "--wait", 1, **options)
    deals = []
    for _ in range(2):
        vehicle = venue.device("vehicle.py", "ev-1", "roaming", "--energy-kwh", 2)
        deals.append(vehicle.expect(r"deal (\d+): (-?2\.0+) kWh from (\S+)")[0])
        vehicle.process.kill()
    assert whole(run.interrupt())
    for deal, energy_kwh, grid in deals:
        sale = table(run, "sale", vehicle="ev-1", deal=int(deal)).row(0, named=True)
        assert (sale["grid"], sale["energy_kwh"]) == (grid, pytest.approx(float(energy_kwh)))


def test_a_round_trip_shows_the_configured_delay(venue):
    """On an external broker only the micro-grid's link is emulated, and not the device's."""
    crossings, delay_ms = 4 if isinstance(venue, Gateway) else 2, 200
    venue.register("ev-1")
    changes = NETWORK | {"network.delay_ms": delay_ms, "fleet.vehicles": 2, "echo.rounds": 1000}
    venue.live("echo", changes, "--wait", 0.5)
    vehicle = venue.device("vehicle.py", "ev-1", "echo")

    def least_ms():
        return min(map(int, vehicle.expect(r"round trip (\d+) ms", 2)))

    wait_for(lambda: least_ms() < (crossings + 0.5) * delay_ms, "a round trip with no hiccup")
    assert least_ms() >= crossings * delay_ms - 1


def test_a_charger_joins_late_is_killed_comes_back_and_freezes(tmp_path):
    with Gateway(tmp_path) as venue:
        venue.register("charger-1", "observer")
        run = venue.live("parking", PARKING, "--speed", 200, "--wait", 0.5)
        observer = venue.client("observer", "v2g/main/status/all/charger-1", "v2g/main/ack/+/+")
        wait_for(lambda: observer.arrays("v2g/main/ack/charger-2"), "the lot to fill")

        def wait_for_status(online):
            wait_for(lambda: observer.arrays("v2g/main/status")[-1][2] is online, "its status")

        first = venue.device("charger.py", "charger-1")
        readings = first.expect(CHARGED, 2)[:1]
        first.process.kill()
        wait_for_status(False)
        second = venue.device("charger.py", "charger-1")
        second.expect(CHARGED)
        second.process.send_signal(signal.SIGSTOP)
        wait_for_status(False)
        second.process.send_signal(signal.SIGCONT)
        wait_for_status(True)
        second.expect_another(CHARGED)
        second.process.terminate()
        assert second.process.wait(60) == 0
        summary = run.interrupt()
        assert whole(summary)
        assert "Real devices were to play charger-1;" in " ".join(summary["warnings"])
        assert "never came online" not in " ".join(summary["warnings"])
        assert re.findall(r"charger-1 is (\w+) at", run.log)[:2] == ["online", "offline"]
        # Its vehicle plugged in before it joined, and that wait is not the network's delay.
        first_plug = table(run, "delivery", kind="world", receiver="charger-1")["delay_ms"][0]
        assert first_plug == pytest.approx(50, abs=1)
        assert_booked(run, readings + second.expect(CHARGED))
        assert table(run, "device")["online"].to_list() == [True, False] * 3
        assert re.findall(POWER, second.log)[-1] == "0.000"


def test_a_charger_whose_terminal_closes_falls_to_its_safe_power(tmp_path):
    with Gateway(tmp_path) as venue:
        venue.register("charger-1", "observer")
        venue.live("parking", PARKING, "--speed", 200, "--wait", 0.5)
        flows = venue.client("observer", "v2g/main/world/world/charger-1")
        command = sys.executable, DEVICES / "charger.py", *venue.login("charger-1"), "--safe-kw=1.5"
        env = os.environ | {"V2G_DEVICE_PASSWORD": venue.password("charger-1")}
        inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
        venue.callback(signal.signal, signal.SIGHUP, inherited)
        charger = venue.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, env=env))
        venue.callback(charger.kill)
        wait_for(lambda: any(flow[3] > 1.5 for flow in flows.arrays("v2g")), "a setpoint")
        charger.stdout.close()
        charger.send_signal(signal.SIGHUP)
        assert charger.wait(60) == 0
        wait_for(lambda: flows.arrays("v2g")[-1][3] == 1.5, "the safe power")


def test_a_run_and_its_charger_outlast_a_restart_of_mosquitto(tmp_path):
    with Mosquitto(tmp_path) as venue:
        venue.register("charger-1")
        charger = venue.device("charger.py", "charger-1")  # Before the run, this time.
        run = venue.live("parking", PARKING, "--speed", 200, "--wait", 1, tls=True)
        charger.expect(CHARGED)
        venue.broker.process.kill()
        charger.expect("released")  # The emulator has gone silent.
        assert re.findall(POWER, charger.log)[-1] == "0.000"
        venue.open()
        readings = charger.expect_another(CHARGED)
        summary = run.interrupt()
        assert whole(summary)
        assert summary["network"]["disconnects"] > 0
        assert_booked(run, readings)
