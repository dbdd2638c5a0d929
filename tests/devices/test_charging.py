"""The charger's logic on a clock that the test turns, against worked values."""

import ast
import sys
from importlib import import_module

import pytest

from tests.devices.support import DEVICES

OPERATOR = "aggregator-1"
SPEED = 60  # A second of the wall is an emulated minute, in which 6 kW moves 0.1 kWh.


class Bench:
    def __init__(self, tick=1, max_kw=11.0, safe_kw=1.5):
        self.sent, self.tick, self.run = [], tick, 7
        self.link = import_module("link").Link("main", "charger-1")
        self.link.publish = lambda topic, array, *_: self.sent.append(array)
        self.hardware = import_module("hardware").Hardware(self.link, max_kw, safe_kw)
        self.charger = import_module("charging").Charger(self.link, self.hardware)
        self.tell_time()

    def hear(self, sender, *array):
        self.link.deliver(f"v2g/main/kind/charger-1/{sender}", list(array))
        self.charger.step()

    def tell_time(self, running=True):
        self.tick += 1
        self.hear("world", 8, self.tick, self.run, self.link.wall_ms * SPEED / 1000, SPEED, running)

    def plug(self, round=1, vehicle="ev-1", safe_kw=0.0):
        self.hear("world", 9, round, 1, vehicle, OPERATOR, 22.0, safe_kw)

    def command(self, round, power_kw, expires_s, limit_kwh=None, sender=OPERATOR, session=None):
        self.hear(sender, 2, round, session or self.meters[-1][3], power_kw, expires_s, limit_kwh)

    def wait(self, wall_s, silent=False):
        for _ in range(round(wall_s * 100)):
            self.link.wall_ms += 10
            self.charger.step()
            if self.link.wall_ms % 1000 == 0 and not silent:
                self.tell_time()

    @property
    def meters(self):
        return list({array[2]: array for array in self.sent if array[0] == 3}.values())

    @property
    def readings(self):
        return [(meter[1], meter[6], round(meter[8], 6)) for meter in self.meters]

    @property
    def power_kw(self):
        return self.hardware._flows[1][2] / 1000


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(DEVICES)
    yield Bench()
    for name in ("link", "hardware", "charging"):
        del sys.modules[name]


def test_a_setpoint_expires_into_the_scenarios_safe_power(bench):
    bench.plug(safe_kw=3.0)
    bench.wait(1)
    bench.command(1, 6.0, expires_s=180)
    bench.wait(3)
    assert bench.power_kw == 3.0
    bench.plug(2, None)
    assert bench.readings == [
        (0, "plugged", 0),
        (0, "safe", 0.05),
        (1, "setpoint", 0.2),
        (1, "safe", 0.05),
        (1, "unplugged", 0),
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_power_stays_off_from_the_limit_until_the_expiry(bench, sign):
    bench.plug(safe_kw=3.0)
    bench.command(1, sign * 6.0, expires_s=300, limit_kwh=0.15)
    bench.wait(4)
    assert (bench.power_kw, bench.readings[1:]) == (0, [(1, "setpoint", sign * 0.15)])
    bench.wait(1)
    assert bench.power_kw == 3.0


def test_the_configured_limit_holds_whatever_is_asked(bench):
    bench.plug(safe_kw=20.0)
    assert bench.power_kw == 11
    bench.command(1, -1e15, 600)
    assert bench.power_kw == -11


def test_only_the_operators_new_setpoint_for_this_session_counts(bench):
    bench.plug()
    bench.wait(1)
    bench.command(5, 4.0, 600)
    bench.command(6, 9.0, 600, sender="ev-2")
    bench.command(6, 9.0, 600, session=1)
    bench.command(6, 9.0, expires_s=59)
    bench.command(5, 9.0, 600)
    bench.command(4, 9.0, 600)
    for code in range(16):
        bench.hear("ev-2", code)
        bench.hear("ev-2", code, 9, 1, None, "ev-2", 22.0, 9.0)
    assert (bench.power_kw, len(bench.meters)) == (4.0, 1)


def test_silence_and_the_end_of_the_run_bring_the_hardwares_own_safe_power(bench):
    bench.plug()
    bench.command(1, 6.0, 86_400)
    bench.wait(4.99, silent=True)
    assert bench.power_kw == 6.0
    bench.wait(1.01, silent=True)
    bench.command(2, 6.0, 86_400)
    assert bench.power_kw == 1.5
    bench.tell_time()
    assert (bench.power_kw, bench.readings[1:]) == (0, [(1, "setpoint", 0.5), (1, "safe", 0.025)])
    bench.command(3, 6.0, 86_400)
    bench.tell_time(running=False)
    assert bench.power_kw == 1.5


def test_a_reading_is_repeated_until_its_operator_acknowledges_it(bench):
    bench.plug()
    (reading,) = bench.meters
    bench.hear("ev-2", 4, reading[2])
    bench.wait(2)
    bench.hear(OPERATOR, 4, reading[2])
    bench.wait(2)
    assert bench.sent.count(reading) == 3


def test_serials_rise_across_a_restart(bench):
    bench.plug()
    restarted = Bench(tick=bench.tick)
    restarted.plug()
    assert restarted.meters[0][2] > bench.meters[0][2]


def test_a_repeated_plug_renews_the_flow_and_a_missed_unplug_is_made_up(bench):
    bench.plug()
    bench.command(1, 6.0, 600, limit_kwh=1.0)
    bench.wait(1)
    bench.plug()
    assert bench.sent[-1][2:] == [1, 6.0, pytest.approx(0.9)]
    bench.plug(3, "ev-2")
    events = [f"{meter[5]} {meter[6]}" for meter in bench.meters]
    assert events == ["ev-1 plugged", "ev-1 setpoint", "ev-1 unplugged", "ev-2 plugged"]


def test_the_world_hears_of_the_power_that_really_flows(bench):
    bench.plug()
    bench.command(1, 6.0, 600)
    bench.hardware.set_power(1, 2.0)
    bench.wait(3)
    assert [array[3] for array in bench.sent if array[0] == 10] == [0, 6, 2]


def test_a_new_run_starts_from_nothing(bench):
    bench.plug(round=9)
    bench.command(1, 6.0, 600)
    bench.run += 1
    bench.tell_time()
    assert (bench.power_kw, bench.charger.unacknowledged) == (1.5, {})
    bench.plug(round=1, vehicle="ev-2")
    assert bench.meters[-1][5:7] == ["ev-2", "plugged"]


def test_the_programs_need_only_their_mqtt_and_msgpack_libraries():
    files, imported = list(DEVICES.rglob("*.py")), set()
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported} - {file.stem for file in files}
    assert packages - sys.stdlib_module_names == {"msgpack", "paho", "umqtt"}


def test_a_charger_that_stops_resends_and_then_names_what_was_never_acknowledged(bench, capsys):
    bench.plug()
    bench.hear(OPERATOR, 4, bench.meters[0][2])
    bench.command(1, 6.0, expires_s=6000)
    bench.wait(2)
    bench.charger.release()
    bench.sent.clear()
    bench.link.wall_ms += 1000
    bench.charger.resend()
    assert bench.readings == [(1, "setpoint", 0.2)]
    bench.charger.give_up()
    assert bench.sent[-1][::2] == [14, 1]
    assert bench.sent[-1][-1] == pytest.approx(0.2)
    assert "1 reading(s) of 0.200000 kWh were never acknowledged" in capsys.readouterr().out
