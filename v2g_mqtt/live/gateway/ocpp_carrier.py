"""Carries OCPP, message by message."""

from collections import Counter

import anyio

from v2g_mqtt.live.bridges.ocpp.framing import Deframer, frame
from v2g_mqtt.live.gateway import limits
from v2g_mqtt.live.gateway.carrier import Carrier, Guest
from v2g_mqtt.live.gateway.limits import Allowance, Refusal
from v2g_mqtt.live.gateway.websocket import WebSocket


class _TextChannel:
    """Sends each of the link's frames as a message of its own."""

    def __init__(self, websocket: WebSocket) -> None:
        self._websocket = websocket

    async def receive(self) -> bytes:
        return await self._websocket.receive()

    async def send(self, data: bytes) -> None:
        for message in Deframer().feed(data):
            await self._websocket.send(message, text=True)


class OcppCarrier(Carrier):
    def __init__(self, guest: Guest, websocket: WebSocket, refused: Counter[str]) -> None:
        super().__init__(guest, _TextChannel(websocket), refused)
        self._websocket = websocket
        self._from_bridge = Deframer()

    def data_received(self, data: bytes) -> None:
        for message in self._from_bridge.feed(data):
            self._queue(frame(message))

    async def _listen(self) -> None:
        size, count = Allowance(limits.BYTES_PER_S), Allowance(limits.PACKETS_PER_S)
        message = b""
        while True:
            with anyio.move_on_after(limits.OCPP_SILENCE_S) as silence:
                data = await self._websocket.receive()
            if silence.cancelled_caught:
                raise Refusal("keep-alive expired")
            size.spend(len(data))
            count.spend(1)
            message += data
            if message and self._websocket.message_ended:
                self._guest.clock.submit(self._write, frame(message))
                message = b""
