"""The gateway's handshake, logins and guards for OCPP, over real sockets."""

import json
import socket
from base64 import b64encode
from contextlib import suppress

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.live.bridges.bench import Garage, bridge_settings
from tests.live.bridges.sockets import ocpp_login
from tests.live.support import PASSWORD, PATIENCE_S, in_a_thread, register
from v2g_mqtt.live.gateway import limits
from v2g_mqtt.live.gateway.refusals import BURST_LINES, Refusals
from v2g_mqtt.mqtt.packets import Connect

# The example of RFC 6455, section 1.3.
KEY, ACCEPT = "dGhlIHNhbXBsZSBub25jZQ==", "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FAILED_LOGIN_DELAY_S", 0.0)
    monkeypatch.setattr(limits, "RELEASE_S", 0.05)
    register(tmp_path, "charger-1", "charger", bridge=bridge_settings("ocpp"), identity="SN/01")
    register(tmp_path, "charger-2", "charger", bridge=bridge_settings("ocpp"))
    register(tmp_path, "ev-1", "vehicle")
    with in_a_thread(tmp_path, Garage([], end_s=9000, network={"model": "ideal"})) as running:
        running.expect("the market opens")
        yield running


def request(user="charger-1", password=PASSWORD, path="/x", offer="ocpp1.6", more=""):
    login = b64encode(f"{user}:{password}".encode()).decode()
    lines = [f"GET {path} HTTP/1.1", "upgrade: WebSocket", f"Sec-WebSocket-Key: {KEY}", more]
    lines += [f"Authorization: Basic {login}", f"Sec-WebSocket-Protocol: {offer}" * bool(offer)]
    return "\r\n".join([*filter(None, lines), "", ""]).encode()


def answer_to(run, data):
    with socket.create_connection(("127.0.0.1", run.port), PATIENCE_S) as client:
        client.sendall(data)
        with suppress(ConnectionResetError):
            return client.recv(4096).partition(b"\r\n\r\n")[0].decode("latin-1").split("\r\n")
    return []


def test_each_connection_settles_its_own_version_however_it_asks(run):
    for offer, chosen in [
        ("ocpp1.6, ocpp2.0.1, ocpp2.1", "ocpp2.1"),
        ("ocpp2.0.1,ocpp1.6", "ocpp1.6"),
        (",ocpp2.0.1", "ocpp2.0.1"),  # dallmann-consulting/OCPP.Core, report 91.
        ("OCPP1.6J", "OCPP1.6J"),
        ("", None),
    ] * 2:
        answer = answer_to(run, request(offer=offer, more="Content-Length: 0"))
        assert answer[0] == "HTTP/1.1 101 Switching Protocols"
        assert answer[3] == f"Sec-WebSocket-Accept: {ACCEPT}"
        assert answer[4:] == ([f"Sec-WebSocket-Protocol: {chosen}"] if chosen else [])
    for breach in ("no subprotocol", "an empty entry", "a Content-Length"):
        assert sum(breach in line for line in run.told) == 1
    assert run.end().refused == {}


def test_an_identity_may_stand_in_the_user_name_or_in_the_path(run):
    for login in (request("SN/01"), request("", path="/ocpp//SN%2F01/?a=b")):
        assert "101" in answer_to(run, login)[0]


def test_a_refusal_names_the_address_the_claim_and_the_true_cause(run, tmp_path):
    register(tmp_path, "charger-3", "charger", bridge=bridge_settings("ocpp"))
    as_mqtt = Connect("", username="charger-1", password=PASSWORD.encode()).encode()
    attempts = {
        request(password="wrong"): "as 'charger-1': wrong login (the password is not that of",
        request(password=""): "as 'charger-1': wrong login (it gave no password)",
        request("\x1b[2J" + "x" * 900): r"as '\x1b[2Jxxxx",
        request("SN/02"): "as 'SN/02': wrong login (no device has that name; see",
        request("charger-2"): "as 'charger-2': wrong login (this scenario has no charger named",
        request("charger-3"): "as 'charger-3': wrong login (charger-3 was added after this run",
        request("ev-1"): "as 'ev-1': wrong login (it speaks OCPP, and ev-1 was added with another",
        as_mqtt: "as 'charger-1': wrong login (it speaks MQTT, and",
        request(offer="ocpp1.5"): "as 'charger-1': unknown subprotocol (it offers 'ocpp1.5', and",
    }
    for attempt, words in attempts.items():
        assert "101" not in answer_to(run, attempt)[0]
        assert run.told[-1].startswith(f"The gateway refused 127.0.0.1 {words}")
    for attempt, words in {
        b"\x16\x03\x01\x02\x00": "it speaks TLS, which needs --tls-cert",
        b"GET / HTTP/1.1\r\n\r\n": "does not open a WebSocket",
        b"GET /" + b"x" * 20_000: "its request has no end",
    }.items():
        answer_to(run, attempt)
        run.expect(words)
    assert all(line.isprintable() and len(line) < 250 for line in run.told)
    refused = {"malformed packet": 3, "unknown subprotocol": 1, "wrong login": 8}
    assert run.end().refused == refused


def test_refusals_cannot_flood_the_terminal_or_hide_a_new_cause():
    refusals = Refusals((told := []).append)
    for number in range(5000):
        refusals.note(f"10.0.0.1 as {number}", limits.Refusal("wrong login"))
    refusals.note("10.0.0.2", limits.Refusal("rate limit"))
    assert (len(told) < 2 * BURST_LINES, told[-1]) == (
        True,
        "The gateway refused 10.0.0.2: rate limit.",
    )
    assert refusals.counts == {"wrong login": 5000, "rate limit": 1}


def call(websocket, text):
    websocket.send(text)
    while (answer := json.loads(websocket.recv(PATIENCE_S)))[0] == 2:
        pass
    return answer


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
def test_size_rate_and_nesting_are_limited_in_each_version(run, version):
    login = ocpp_login("charger-1", run.port) | {"subprotocols": [f"ocpp{version}"]}
    with connect(**login) as websocket:
        for depth in (40, 100_000):
            websocket.send(f'[2, "deep", "Heartbeat", {"[" * depth}{"]" * depth}]')
        large = json.dumps([2, "large", "DataTransfer", {"vendorId": "x", "data": "x" * 100_000}])
        assert call(websocket, large)[:2] == [3, "large"]
    for flood in (["x" * (limits.MAX_OCPP_BYTES + 1)], ["[6]"] * 100_000):
        with connect(**login) as websocket, pytest.raises(ConnectionClosed):  # noqa: PT012
            for message in flood:
                websocket.send(message)
            call(websocket, "[]")
    outcome = run.end()
    assert outcome.refused == {"oversized packet": 1, "rate limit": 1}
    assert outcome.network.malformed == 2


def test_a_charger_that_empties_a_long_queue_is_slowed_and_not_cut_off(run, monkeypatch):
    monkeypatch.setattr(limits, "PACKETS_PER_S", 100)
    monkeypatch.setattr(limits, "BURST_S", 0.1)
    with connect(**ocpp_login("charger-1", run.port)) as websocket:
        for number in range(100):
            assert call(websocket, f'[2, "{number}", "Heartbeat", {{}}]')[1] == str(number)
    assert run.end().refused == {}
