"""Unmodified amqtt behind pipes: the baseline for speed, and the witness of its own faults."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from amqtt.broker import Broker

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.mqtt.amqtt_adapter.stream import LISTENER, PipeStream, socketless_config
from v2g_mqtt.pipes import Endpoint, Pipe, Server

ANONYMOUS_LOGIN = "amqtt.plugins.authentication.AnonymousAuthPlugin"


@asynccontextmanager
async def open_stock_amqtt(clock: Clock, allow_anonymous: bool = True) -> AsyncIterator[Server]:
    """Stands in for `open_broker`. amqtt takes its time from the loop, and so ignores `clock`.

    Without `allow_anonymous`, a client needs a user name, and any will do.
    """
    broker = Broker(socketless_config({ANONYMOUS_LOGIN: {"allow_anonymous": allow_anonymous}}))
    await broker.start()
    server = _Server(broker)
    try:
        yield server
    finally:
        with anyio.CancelScope(shield=True):
            await server.close()


class _Server:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._connections: dict[PipeStream, asyncio.Task[None]] = {}
        self._closed = False

    def accept(self, pipe: Pipe) -> Endpoint | None:
        if self._closed:
            return None
        stream = PipeStream(pipe)
        serve = self._broker.external_connected(stream, stream, LISTENER)
        self._connections[stream] = asyncio.create_task(serve)
        return stream

    async def close(self) -> None:
        self._closed = True
        for stream in self._connections:
            await stream.close()
        await asyncio.gather(*self._connections.values(), return_exceptions=True)
        await self._broker.shutdown()
