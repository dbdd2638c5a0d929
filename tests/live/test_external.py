"""The way from an emulated connection to a real broker's socket."""

import asyncio
import resource
import socket
from types import SimpleNamespace

import pytest

from v2g_mqtt.clock.paced import PacedClock
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.gateway.address import BrokerAddress
from v2g_mqtt.live.run.external import ExternalBroker
from v2g_mqtt.mqtt.packets import Connect, PingReq


@pytest.mark.parametrize("cut", [1, 9, 18, 100])
def test_the_login_replaces_the_connect_however_tcp_cuts_it_and_its_pings(cut):
    sent = Connect("car", 60, clean_session=False).encode() + PingReq().encode() * 2
    expected = Connect("car", 60, username="me", password=b"x").encode() + PingReq().encode() * 2

    async def carry(listener):
        address = BrokerAddress(*listener.getsockname(), tls=None, username="me", password=b"x")
        broker = ExternalBroker(address, PacedClock(1))
        uplink = broker.accept(pipe=None)
        uplink.data_received(sent[:cut])
        uplink.data_received(sent[cut:])
        loop = asyncio.get_running_loop()
        connection, _ = await asyncio.wait_for(loop.sock_accept(listener), 60)
        with connection:
            received = await loop.sock_recv(connection, 1000)
            await broker.close()
        return received

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        assert asyncio.run(carry(listener)) == expected


def test_more_actors_than_open_files_are_refused_before_the_run(monkeypatch):
    def refuse(*_):
        raise ValueError("not allowed to raise maximum limit")

    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 1024))
    monkeypatch.setattr(resource, "setrlimit", refuse)
    broker = ExternalBroker(BrokerAddress("127.0.0.1", 1, None, None, None), PacedClock(1))
    broker.make_room(900)
    with pytest.raises(InputError, match=r"1,500 actors need 1,564 open files.*ulimit -n"):
        broker.make_room(1500)


@pytest.mark.asyncio
async def test_the_cause_of_a_failed_dial_is_told_once_and_counted():
    told = []
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = BrokerAddress(*closed.getsockname(), None, None, None)
        broker = ExternalBroker(
            address, SimpleNamespace(speed=1, submit=lambda *_: None), told.append
        )
        for _ in range(3):
            broker.accept(pipe=None).data_received(Connect("car", 60).encode())
        async with asyncio.timeout(60):
            while broker.connections:
                await asyncio.sleep(0.01)
    assert len(told) == 1
    assert broker.warnings()[0].startswith(f"3 attempt(s) to reach {address} failed: [Errno 111]")
