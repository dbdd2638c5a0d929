"""Before the market opens: devices get in during the solve, and the user is told what is due."""

import socket
from threading import Event, Thread
from time import time

import msgpack
import pytest

from tests.devices.support import Client
from tests.live.bridges.bench import BOXES, Garage, bridge_settings
from tests.live.bridges.sockets import plugged_in
from tests.live.support import PASSWORD, PATIENCE_S, in_a_thread, register, wait_for
from tests.support import delay
from v2g_mqtt.actors.books import MeterRow
from v2g_mqtt.emulation.catalogue import find_scheme
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import run_scenario
from v2g_mqtt.live.gateway import limits
from v2g_mqtt.live.gateway.logins import Device, Registry
from v2g_mqtt.live.run.forecast import rehearse
from v2g_mqtt.live.run.playing import run_live
from v2g_mqtt.live.run.session import LiveOptions
from v2g_mqtt.results.deliveries import DeliveryRow
from v2g_mqtt.schemes.echo import Echo
from v2g_mqtt.world.station import Station


def test_a_device_that_came_during_the_solve_plays_on_over_the_emulated_link(tmp_path, monkeypatch):
    for name in ("ev-1", "ev-9"):
        register(tmp_path, name, "vehicle")
    subscribed, told, clients = Event(), [], {}

    def solve(scheme, tables, solve=Echo.solve):
        assert subscribed.wait(PATIENCE_S)
        scheme.solved = True
        return solve(scheme, tables)

    def cast(scheme, stage, cast=Echo.cast):
        assert scheme.solved
        return cast(scheme, stage)

    def play(port):
        for name in ("ev-1", "ev-9"):
            clients[name] = Client(name, [f"v2g/main/reply/{name}/+"], PASSWORD, port)
        wait_for(lambda: sum("has logged in, and waits" in line for line in told) == 2)
        subscribed.set()
        wait_for(lambda: not clients["ev-9"].paho.is_connected(), "ev-9 to be shut out")
        while not clients["ev-1"].heard and clients["ev-1"].paho.is_connected():
            clients["ev-1"].paho.publish("v2g/main/request/grid-1/ev-1", msgpack.packb([16, 1]))
            Event().wait(0.1)

    monkeypatch.setattr(Echo, "solve", solve)
    monkeypatch.setattr(Echo, "cast", cast)
    changes = {"fleet.vehicles": 2, "echo.rounds": 10, "mqtt.broker": "amqtt"}
    scenario = load_scenario("echo", changes | delay(40, jitter_ms=0))
    with socket.create_server(("127.0.0.1", 0)) as door:
        options = LiveOptions(
            door, wait_s=0.2, registry=Registry(tmp_path / "devices.json"), tell=told.append
        )
        (device := Thread(target=play, args=[door.getsockname()[1]])).start()
        run = run_live(scenario, tmp_path / "out", options, report=False)
    device.join()
    for client in clients.values():
        client.close()
    replies = run.table(DeliveryRow).filter(receiver="ev-1", kind="reply")
    assert replies["delay_ms"].min() == pytest.approx(80)
    assert len(clients["ev-1"].results) == 2  # One CONNACK and one SUBACK: it never reconnected.


@pytest.mark.parametrize("protocol", ["ocpp", "go-e"])
def test_a_charger_is_heard_during_the_solve_and_steered_only_after(
    tmp_path, monkeypatch, protocol
):
    monkeypatch.setattr(limits, "RELEASE_S", 0.05)
    register(tmp_path, "charger-1", "charger", bridge=bridge_settings(protocol))
    box, garage = BOXES[protocol](time), Garage([(0.5, 3.68, 500)])
    with in_a_thread(tmp_path, garage, solved=False) as run, plugged_in(box, "charger-1", run.port):
        outlet = run.session._admissions["charger-1"].outlet
        wait_for(lambda: outlet.online, "the charger")
        assert box.commands == []
        run.session.go_ahead()
        wait_for(lambda: box.drawn_a == 16, "the charge")
        run.session.emulator._timing = run.session.emulator._timing._replace(wind_down_s=0.1)
        assert run.end().refused == {}


def test_a_solve_that_fails_closes_the_gateway_and_leaves_nothing(tmp_path, monkeypatch):
    def solve(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Echo, "solve", solve)
    with socket.create_server(("127.0.0.1", 0)) as door, pytest.raises(KeyboardInterrupt):
        run_live(
            load_scenario("echo"),
            tmp_path / "out",
            LiveOptions(door, registry=Registry(tmp_path / "none")),
        )
    assert list(tmp_path.iterdir()) == []


def charger(**bridge):
    return Device(
        role="charger",
        password_hash="",
        bridge=bridge_settings("ocpp", **bridge) if bridge else None,
    )


def forecast_for(name, device, changes=None):
    scenario = load_scenario(name, changes)
    return rehearse(find_scheme(scenario.scheme)(scenario), {"charger-1": device})["charger-1"]


def test_the_first_power_is_foretold_as_a_whole_run_has_it(tmp_path):
    wallbox = charger(max_current_a=32)
    forecast = forecast_for("roaming-lab", wallbox)
    run = run_scenario(load_scenario("roaming-lab"), tmp_path, report=False)
    readings = run.table(MeterRow).filter(charger="charger-1", connector=1, event="setpoint")
    first = MeterRow(*readings.row(0))
    assert forecast.power_kw == 7.4
    assert forecast.due_s == pytest.approx(
        first.time_s - 3600 * first.energy_kwh / 7.4 + 0.5, abs=0.5
    )
    assert list(forecast.warnings("charger-1", wallbox, Station(None, 7.4))) == []


@pytest.mark.parametrize(
    ("device", "words"),
    [(charger(max_current_a=32), "gives at most 7.36 kW"), (charger(), "is unlikely to give that")],
)
def test_a_wallbox_in_the_papers_roaming_is_warned_of(device, words):
    forecast = forecast_for("roaming", device, {"network": {"model": "ideal"}})
    (warning,) = forecast.warnings("charger-1", device, None)
    assert f"asks charger-1 for 180,000 kW, and the real charger {words}" in warning.replace(
        "-1 for -", "-1 for "
    )


@pytest.mark.parametrize(
    ("orders", "news", "warning"),
    [
        (
            [(300, -5, 400)],
            "is due about 5 min after the market opens (30 s at this speed): -5 kW",
            "cannot discharge",
        ),
        ([(20, 1, 30)], "is due about 21 s after", "cannot charge below 6 A"),
        ([], "No power for charger-1 is due in this scenario", ""),
    ],
)
def test_what_the_terminal_says(orders, news, warning):
    device = charger(phases=1)
    forecast = rehearse(Garage(orders), {"charger-1": device})["charger-1"]
    assert news in forecast.news("charger-1", 10)
    assert [warning in one for one in forecast.warnings("charger-1", device, None)] == [
        True
    ] * bool(warning)


@pytest.mark.parametrize(("device", "power_kw"), [(charger(phases=1), 0), (charger(), 5)])
def test_a_wallbox_is_foretold_only_the_power_of_its_own_connector(device, power_kw):
    """By the time of the order, the first connector is empty and the second is not."""
    garage = Garage([(300, 5, 400)], stays=[(0, 100), (10, 600)])
    forecast = rehearse(garage, {"charger-1": device})["charger-1"]
    assert (forecast.power_kw, forecast.whole) == (power_kw, not power_kw)
