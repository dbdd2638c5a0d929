"""Our packets against those of paho-mqtt, over a loopback socket that the test holds."""

import socket

import paho.mqtt.client as paho
import pytest

from tests.live.support import paho_client
from v2g_mqtt.mqtt import packets
from v2g_mqtt.mqtt.packets import ConnAck, Connect, Publish, ReturnCode
from v2g_mqtt.mqtt.parser import Parser

TIMEOUT_S = 10


class Wire:
    """The test plays the broker of a paho client."""

    def __init__(self, client, far_end):
        self.client = client
        self.far_end = far_end

    def expect(self, packet):
        """paho's next bytes parse to `packet`, and equal our own encoding of it."""
        data = b""
        while len(data) < len(packet.encode()):
            self.client.loop_write()
            data += self.far_end.recv(len(packet.encode()) - len(data))
        assert list(Parser().feed(data)) == [packet]
        assert data == packet.encode()

    def send(self, packet):
        self.far_end.sendall(packet.encode())
        return self.client.loop(TIMEOUT_S)

    def calls_of(self, callback):
        calls = []
        setattr(self.client, callback, lambda _client, _data, *rest: calls.append(rest))
        return calls


@pytest.fixture
def dial(stack):
    def dial(connect):
        client = stack.enter_context(
            paho_client(connect.client_id, clean_session=connect.clean_session)
        )
        if connect.will:
            client.will_set(*connect.will[:4])
        if connect.username:
            client.username_pw_set(connect.username, connect.password)
        with socket.create_server(("127.0.0.1", 0)) as listener:
            client.connect(*listener.getsockname(), connect.keep_alive_s)
            wire = Wire(client, stack.enter_context(listener.accept()[0]))
        wire.far_end.settimeout(TIMEOUT_S)
        wire.expect(connect)
        return wire

    return dial


@pytest.fixture
def wire(dial):
    wire = dial(Connect("car", 60))
    wire.send(ConnAck())
    return wire


@pytest.mark.parametrize(
    "connect",
    [
        Connect(""),
        Connect("véhicule", 0xFFFF, clean_session=False),
        Connect("car", 60, will=Publish("status", b"\0gone", 1, True)),
        Connect("car", 60, will=Publish("status", b"", 2), username="user"),
        Connect("car", 60, username="user", password=b"\xff\0"),
    ],
)
def test_connect_and_connack(dial, connect):
    wire = dial(connect)
    calls = wire.calls_of("on_connect")
    wire.send(ConnAck(session_present=not connect.clean_session))
    [(flags, reason, _)] = calls
    assert (flags.session_present, reason) == (not connect.clean_session, "Success")


@pytest.mark.parametrize(
    ("code", "name"),
    [
        (ReturnCode.BAD_CLIENT_ID, "Client identifier not valid"),
        (ReturnCode.UNAVAILABLE, "Server unavailable"),
        (ReturnCode.BAD_LOGIN, "Bad user name or password"),
        (ReturnCode.NOT_AUTHORISED, "Not authorized"),
    ],
)
def test_refusals(dial, code, name):
    wire = dial(Connect("car", 60))
    calls = wire.calls_of("on_connect")
    wire.send(ConnAck(code=code))
    assert [reason for _, reason, _ in calls] == [name]


@pytest.mark.parametrize("size_bytes", [0, 119, 120, 122, 20_000])
@pytest.mark.parametrize(("qos", "retain"), [(0, False), (0, True), (1, False), (1, True)])
def test_publish_both_ways(wire, size_bytes, qos, retain):
    payload = bytes(n % 256 for n in range(size_bytes))
    sent = wire.client.publish("é/b", payload, qos, retain)
    wire.expect(Publish("é/b", payload, qos, retain, sent.mid * qos))
    if qos:
        assert not sent.is_published()
        wire.send(packets.PubAck(sent.mid))
    assert sent.is_published()

    calls = wire.calls_of("on_message")
    ours = Publish("é/b", payload, qos, retain, 0xABCD * qos, duplicate=bool(qos))
    wire.send(ours)
    [(got,)] = calls
    assert (got.topic, got.payload, got.qos, got.retain, got.mid, got.dup) == ours
    if qos:
        wire.expect(packets.PubAck(0xABCD))


def test_qos_2_both_ways(wire):
    sent = wire.client.publish("a", b"x", 2)
    wire.expect(Publish("a", b"x", 2, packet_id=sent.mid))
    wire.send(packets.PubRec(sent.mid))
    wire.expect(packets.PubRel(sent.mid))
    wire.send(packets.PubComp(sent.mid))
    assert sent.is_published()
    wire.send(Publish("a", b"x", 2, packet_id=7))
    wire.expect(packets.PubRec(7))
    wire.send(packets.PubRel(7))
    wire.expect(packets.PubComp(7))


def test_subscribe_and_unsubscribe(wire):
    subscribed, unsubscribed = wire.calls_of("on_subscribe"), wire.calls_of("on_unsubscribe")
    filters = (("a/+", 0), ("é/#", 1), ("b", 2))
    _, first = wire.client.subscribe(list(filters))
    wire.expect(packets.Subscribe(first, filters))
    wire.send(packets.SubAck(first, (0, 1, packets.SUBSCRIPTION_REFUSED)))
    assert [call[:2] for call in subscribed] == [(first, [0, 1, 0x80])]
    _, second = wire.client.unsubscribe(["a/+", "b"])
    wire.expect(packets.Unsubscribe(second, ("a/+", "b")))
    wire.send(packets.UnsubAck(second))
    assert [call[0] for call in unsubscribed] == [second]


def test_ping_and_disconnect(wire, monkeypatch):
    def let_a_keep_alive_pass():
        later_s = paho.time_func() + 61
        monkeypatch.setattr(paho, "time_func", lambda: later_s)
        wire.client.loop_misc()

    for _ in range(2):  # Had paho not understood the first answer, it would hang up instead.
        let_a_keep_alive_pass()
        wire.expect(packets.PingReq())
        assert wire.send(packets.PingResp()) == paho.MQTT_ERR_SUCCESS
    wire.client.disconnect()
    wire.expect(packets.Disconnect())
