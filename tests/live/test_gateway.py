"""The gateway's guards, over real sockets. A well-behaved device carries on through each."""

import socket
import ssl
import subprocess
from contextlib import ExitStack, suppress
from queue import SimpleQueue

import msgpack
import pytest
import trustme

from tests.devices.support import tool
from tests.live.support import (
    PASSWORD,
    PATIENCE_S,
    in_a_thread,
    live,
    paho_client,
    register,
    wait_for,
)
from v2g_mqtt.emulation.loading import load_scenario, parse_changes
from v2g_mqtt.live.gateway import limits
from v2g_mqtt.mqtt import packets
from v2g_mqtt.mqtt.packets import ConnAck, Connect, Publish, ReturnCode, SubAck, Subscribe
from v2g_mqtt.mqtt.parser import Parser
from v2g_mqtt.schemes.echo import Echo

# The one emulated vehicle's requests time out, which keeps the market open until it is stopped.
ENDLESS_ECHO = {
    "fleet.vehicles": 3,
    "network.model": "ideal",
    "faults": "[{kind='partition', hosts=['ev-3'], at_s=0, duration_s=9999}]",
}


class Raw:
    """A client that sends whatever it is told to."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self._parser, self._packets = Parser(), []

    def send(self, *items):
        self.socket.sendall(b"".join(i if isinstance(i, bytes) else i.encode() for i in items))

    def read(self):
        """The next packet, or None once the connection has ended."""
        with suppress(ConnectionResetError):
            while not self._packets and (data := self.socket.recv(65_536)):
                self._packets += self._parser.feed(data)
        return self._packets.pop(0) if self._packets else None

    def log_in(self, name, password=PASSWORD, client_id="any", **others):
        self.send(Connect(client_id, username=name, password=password.encode(), **others))
        return self.read()

    def subscribe(self, *filters):
        self.send(Subscribe(1, tuple((name, 0) for name in filters)))
        return self.read()

    def ping(self, name, round):
        """Play `echo`: true if the next packet is the micro-grid's answer."""
        self.send(Publish(f"v2g/main/request/grid-1/{name}", msgpack.packb([16, round])))
        return self.read() == Publish(f"v2g/main/reply/{name}/grid-1", msgpack.packb([17, round]))


@pytest.fixture
def logins(tmp_path):
    for name, role in (("ev-1", "vehicle"), ("ev-2", "vehicle"), ("eye", "observer")):
        register(tmp_path, name, role)
    return tmp_path


@pytest.fixture
def door(logins):
    """Gives `connect()`, and `end()` for the outcome. ev-1 must be served throughout."""
    changes = parse_changes([f"{key}={value}" for key, value in ENDLESS_ECHO.items()])
    echo = Echo(load_scenario("echo", changes | {"mqtt.broker": "amqtt"}))
    with in_a_thread(logins, echo) as run, ExitStack() as stack:
        run.expect("the market opens")

        def connect():
            client = Raw(run.port)
            stack.enter_context(client.socket)
            return client

        def end():
            assert good.ping("ev-1", 2)
            outcome = run.end()
            assert all(outcome.checks.values())
            return outcome

        good = connect()
        assert good.log_in("ev-1") == ConnAck()
        good.subscribe("v2g/main/reply/ev-1/+")
        await_the_grid(connect())
        assert good.ping("ev-1", 1)
        yield connect, end


def await_the_grid(client):
    client.log_in("eye")
    client.subscribe("v2g/main/status/all/grid-1")
    assert client.read().payload == msgpack.packb([1, 0, True])


def test_no_login_but_the_right_one_touches_a_session(door):
    connect, end = door
    silent = connect()
    attempts = [
        Connect("main:ev-1", username="ev-1", password=b"wrong"),
        Connect("main:ev-1", username="nobody", password=PASSWORD.encode()),
        Connect("main:ev-1"),
    ]
    clients = [connect() for _ in attempts]
    for client, attempt in zip(clients, attempts, strict=True):
        client.send(attempt, Publish("v2g/main/request/grid-1/ev-1", msgpack.packb([16, 9])))
    for client in clients:
        assert (client.read(), client.read()) == (ConnAck(code=ReturnCode.BAD_LOGIN), None)
    assert connect().log_in("ev-2", client_id="main:ev-1") == ConnAck()
    assert silent.read() is None
    assert end().refused == {"login timeout": 1, "wrong login": 3}


def test_a_device_speaks_as_itself_and_reads_only_its_own(door):
    connect, end = door
    forged_will = Publish("v2g/main/status/all/ev-1", b"")
    assert connect().log_in("ev-2", will=forged_will).code == ReturnCode.NOT_AUTHORISED
    client, ping = connect(), msgpack.packb([16, 7])
    client.log_in("ev-2")
    allowed = ["v2g/main/+/ev-2/+", "v2g/main/price/all/#"]
    forbidden = ["#", "v2g/main/bid/+/+", "v2g/main/bid/grid-1/+", "v2g/main/#", "v2g/+/+/ev-2/+"]
    assert client.subscribe(*allowed, *forbidden) == SubAck(1, (0, 0, *[0x80] * 5))
    client.send(
        Publish("v2g/main/request/grid-1/ev-1", ping),
        Publish("v2g/main/price/all/ev-2", ping),
        Publish("v2g/main/request/grid-1/ev-2", ping, retain=True),
        Publish("v2g/other/request/grid-1/ev-2", ping, qos=1, packet_id=5),
        Publish("v2g/main/request/grid-1/ev-1", ping, qos=2, packet_id=6),
        packets.PubRel(6),
    )
    answers = [packets.PubAck(5), packets.PubRec(6), packets.PubComp(6)]
    assert [client.read() for _ in answers] == answers
    assert client.ping("ev-2", 1)
    observer = connect()
    observer.log_in("eye")
    assert observer.subscribe("v2g/main/reply/#") == SubAck(1, (0,))
    observer.send(Publish("v2g/main/request/grid-1/eye", ping))
    assert client.ping("ev-2", 2)
    assert observer.read().topic == "v2g/main/reply/ev-2/grid-1"
    assert end().refused == {"forbidden publish": 7, "forbidden subscription": 5}


def test_bad_packets_end_a_connection_and_bad_payloads_are_dropped(door):
    connect, end = door
    for bad in (b"\x30\xff\xff\xff\x7f", b"\xf0\x00", Subscribe(1, (("v2g/#/a", 0),))):
        client = connect()
        client.log_in("ev-2")
        client.send(bad)
        assert client.read() is None
    client = connect()
    client.log_in("ev-2")
    client.subscribe("v2g/main/reply/ev-2/+")
    for payload in (b"\x91" * 9000, b"\xdc\x23\x00" * 3000, b""):
        client.send(Publish("v2g/main/request/grid-1/ev-2", payload))
    nan = float("nan")
    client.send(Publish("v2g/main/world/world/ev-2", msgpack.packb([10, 1, 1, nan])))
    assert client.ping("ev-2", 1)
    outcome = end()
    assert outcome.refused == {"malformed packet": 2, "oversized packet": 1}
    assert outcome.network.malformed == 4


def test_a_client_cannot_fill_the_broker_with_messages_that_it_never_releases(door):
    connect, end = door
    client, topic = connect(), "v2g/main/request/grid-1/ev-2"
    client.log_in("ev-2")
    numbers = range(1, limits.MAX_UNRELEASED + 1)
    client.send(*(Publish(topic, b"", 2, packet_id=number) for number in (*numbers, 1)))
    assert [client.read().packet_id for _ in (*numbers, 1)] == [*numbers, 1]
    client.send(Publish(topic, b"", 2, packet_id=0xFFFF))
    assert client.read() is None
    outcome = end()
    assert outcome.refused == {"too many unreleased messages": 1}
    assert outcome.network.malformed == 0  # The micro-grid got none of them.


def test_paho_and_mosquittos_clients_complete_qos_2(logins, stack):
    publisher, subscriber = tool("mosquitto_pub"), tool("mosquitto_sub")
    status = "v2g/main/status/all/ev-2"
    with live(logins, "echo", "--wait", "0.3", changes=ENDLESS_ECHO | {"mqtt.qos": 2}) as run:

        def call(command, name, *options):
            login = "-h", "127.0.0.1", "-p", str(run.port), "-u", name, "-P", PASSWORD
            arguments = [command, *login, "-q", "2", "-d", *options]
            return subprocess.check_output(arguments, timeout=PATIENCE_S)

        assert b"received PUBCOMP" in call(publisher, "ev-2", "-t", status, "-r", "-m", "here")
        log = call(subscriber, "eye", "-t", status, "-C", "1")
        assert b"received PUBREL" in log
        assert b"\nhere\n" in log
        call(subscriber, "eye", "-t", "v2g/main/status/all/grid-1", "-C", "1")

        client, heard = stack.enter_context(paho_client()), []
        client.username_pw_set("ev-1", PASSWORD)
        client.on_message = lambda _client, _data, one: heard.append((one.qos, one.payload))
        client.connect("127.0.0.1", run.port)
        client.subscribe("v2g/main/reply/ev-1/+", 2)
        rounds = range(50)  # More than paho keeps in flight.
        topic = "v2g/main/request/grid-1/ev-1"
        sent = [client.publish(topic, msgpack.packb([16, number]), 2) for number in rounds]
        wait_for(lambda: any(client.loop(0.01) for _ in range(20)) or len(heard) >= len(rounds))
        client.disconnect()
        assert all(one.is_published() for one in sent)
        assert heard == [(2, msgpack.packb([17, number])) for number in rounds]
        assert run.interrupt()["refused"] == {}


def test_a_flood_and_a_crowd_are_cut_off(door):
    connect, end = door
    client = connect()
    client.log_in("ev-2")
    with suppress(ConnectionError):
        for _ in range(200):
            client.send(Publish("v2g/main/request/nobody/ev-2", b"").encode() * 1000)
    assert client.read() is None
    crowd = [connect() for _ in range(limits.MAX_LOGINS_PER_ADDRESS + 1)]
    assert crowd[-1].read() is None
    for client in crowd:
        client.socket.close()
    assert end().refused == {"rate limit": 1, "too many connections": 1}


def test_a_client_that_never_reads_is_dropped(door):
    connect, end = door
    watcher, deaf = connect(), connect()
    watcher.log_in("eye")
    watcher.subscribe("v2g/main/status/all/ev-2")
    deaf.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    status = "v2g/main/status/all/ev-2"
    deaf.log_in("ev-2", will=Publish(status, b"gone"))
    # Each subscription brings the retained message again: much output for little input.
    deaf.send(Publish(status, bytes(15_000), retain=True))
    assert len(watcher.read().payload) == 15_000
    with suppress(ConnectionError):
        deaf.send(*[Subscribe(1, ((status, 0),) * 10)] * 300)
    assert watcher.read().payload == b"gone"
    assert end().refused == {"client does not read": 1}


@pytest.mark.parametrize(
    ("transport", "secure"), [("websockets", False), ("websockets", True), ("tcp", True)]
)
def test_paho_gets_in_over_tls_and_websocket(logins, stack, transport, secure):
    authority, options = trustme.CA(), []
    client = stack.enter_context(paho_client(transport=transport))
    if secure:
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            logins / "server.pem"
        )
        options = ["--tls-cert", logins / "server.pem"]
        context = ssl.create_default_context()
        authority.configure_trust(context)
        client.tls_set_context(context)
    heard = SimpleQueue()
    client.username_pw_set("ev-1", PASSWORD)
    client.on_connect = lambda *_: client.subscribe("v2g/main/time/all/world")
    client.on_message = lambda _client, _data, message: heard.put(msgpack.unpackb(message.payload))
    with live(logins, "echo", *options, changes=ENDLESS_ECHO) as run:
        client.connect("127.0.0.1", run.port)
        wait_for(lambda: client.loop(0.1) or not heard.empty())
        client.disconnect()
        assert heard.get_nowait()[-2:] == [1.0, True]
        if secure:
            plain = Raw(run.port)
            with plain.socket, suppress(ConnectionError):
                plain.send(Connect("", username="ev-1", password=PASSWORD.encode()))
                assert plain.socket.recv(1) != ConnAck().encode()[:1]
