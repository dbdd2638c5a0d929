"""The way from an emulated connection to a real broker's socket."""

import asyncio
import socket

import pytest

from v2g_mqtt.clock.paced import PacedClock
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
