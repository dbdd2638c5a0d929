import gc
import re
from contextlib import closing
from weakref import WeakSet

import msgpack
import paho.mqtt.client as paho
import pytest

from tests.devices.support import Gateway
from tests.live.protocol import examples
from tests.live.support import PASSWORD, wait_for
from tests.support import v2g
from v2g_mqtt.live.gateway.address import BrokerAddress
from v2g_mqtt.live.run.watch import describe, known_messages, watch

KNOWN = known_messages()


def test_every_documented_message_is_decoded():
    lines = [describe(example.topic, example.payload, KNOWN) for example in examples()]
    assert not any("malformed" in line for line in lines)
    assert "v2g/main/status/all/charger-1  Status round=0 online=True" in lines


@pytest.mark.parametrize(
    ("topic", "payload", "shown"),
    [
        ("v2g/main/ack/a/b", b"\xc1", "malformed (not msgpack"),
        ("v2g/main/bid/a/b", msgpack.packb([4, 1]), "no 'bid' has type code 4"),
        ("v2g/main/ack/a/b", msgpack.packb([4, "\x1b[2J"]), "MeterAck.round"),
        ("v2g/main/\x1b[2J/a/b", msgpack.packb([4, 1]), r"\x1b[2J"),
        ("openevse/amp", b"\x1b[2J" + bytes(9000), r"b'\x1b[2J"),
    ],
    ids=range(5),
)
def test_anything_else_is_one_short_line_that_cannot_drive_the_terminal(topic, payload, shown):
    line = describe(topic, payload, KNOWN)
    assert (shown in line, line.isprintable(), len(line) < 1000) == (True, True, True)


def test_the_command_shows_a_run_to_an_observer_and_not_to_a_vehicle(tmp_path, monkeypatch):
    monkeypatch.setenv("V2G_BROKER_PASSWORD", PASSWORD)
    with Gateway(tmp_path) as venue:
        venue.register("observer", "ev-1")
        venue.live("echo", {"fleet.vehicles": 2, "echo.rounds": 10_000}, "--wait", 0.2)
        shown = v2g("watch", *venue.login("observer"), "--topic", "v2g/+/reply/#", "--count", 2)
        refused = v2g("watch", *venue.login("ev-1"))
    line = r"\d\d:\d\d:\d\d v2g/main/reply/ev-2/grid-1  Pong round=\d+\n"
    assert re.fullmatch(2 * line, shown.stdout), shown.stderr
    assert (refused.returncode, "does not let this login read" in refused.stderr) == (2, True)


def test_a_watch_that_ends_frees_its_client_and_so_its_sockets(tmp_path, monkeypatch, request):
    request.addfinalizer(gc.enable)
    gc.disable()
    clients = WeakSet()
    connect = paho.Client.connect
    monkeypatch.setattr(paho.Client, "connect", lambda *on: clients.add(on[0]) or connect(*on))
    with Gateway(tmp_path) as venue:
        venue.register("observer")
        run = venue.live("echo", {"fleet.vehicles": 2, "echo.rounds": 10_000}, "--wait", 0.2)
        address = BrokerAddress("127.0.0.1", run.port, None, "observer", PASSWORD.encode())
        with closing(watch(address, "v2g/+/reply/#")) as lines:
            assert ("Pong" in next(lines), len(clients)) == (True, 1)
    wait_for(lambda: not clients, "the client to be freed")
