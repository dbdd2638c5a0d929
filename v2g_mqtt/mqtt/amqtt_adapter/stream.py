"""A pipe in the shape that amqtt reads and writes."""

import asyncio
from typing import Any

from amqtt.adapters import ReaderAdapter, WriterAdapter
from amqtt.contexts import BrokerConfig, ListenerConfig, ListenerType

from v2g_mqtt.pipes import Pipe

LISTENER = "default"


def socketless_config(plugins: dict[str, Any]) -> BrokerConfig:
    listener = ListenerConfig(type=ListenerType.EXTERNAL)
    return BrokerConfig(listeners={LISTENER: listener}, plugins=plugins)


class PipeStream(ReaderAdapter, WriterAdapter):
    """Both halves of what `Broker.external_connected` takes, and the endpoint that feeds them."""

    def __init__(self, pipe: Pipe) -> None:
        self._pipe = pipe
        self._reader = asyncio.StreamReader()

    def data_received(self, data: bytes) -> None:
        self._reader.feed_data(data)

    def connection_lost(self) -> None:
        self.feed_eof()

    def feed_eof(self) -> None:
        self._reader.feed_eof()

    async def read(self, n: int = -1) -> bytes:
        return await self._reader.readexactly(n)

    def write(self, data: bytes) -> None:
        self._pipe.write(data)

    async def drain(self) -> None:
        """A pipe takes all that is written."""

    async def close(self) -> None:
        self._pipe.close()
        self.feed_eof()

    def get_peer_info(self) -> tuple[str, int]:
        return "pipe", 0

    def get_ssl_info(self) -> None:
        return None
