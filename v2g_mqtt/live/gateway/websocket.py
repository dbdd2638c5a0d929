"""The server's side of an open WebSocket, over a stream that the gateway has already counted."""

from collections import deque

import anyio
from anyio.abc import AnyByteStream
from websockets.exceptions import PayloadTooBig
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.server import ServerProtocol

from v2g_mqtt.live.gateway.limits import Refusal


class WebSocket:
    """MQTT treats it as a byte stream, so a message may come in pieces."""

    def __init__(self, stream: AnyByteStream, early: bytes, max_bytes: int) -> None:
        """`early` came behind the handshake."""
        self.message_ended = False  # With the last frame that was received.
        self._stream = stream
        self._early = early
        self._max_bytes = max_bytes
        self._protocol = ServerProtocol(state=State.OPEN, max_size=max_bytes)
        self._frames: deque[Frame] = deque()
        self._sending = anyio.Lock()

    async def receive(self) -> bytes:
        """The next frame. A ping or a pong gives no bytes, so that the caller can count it."""
        while not self._frames:
            if isinstance(self._protocol.parser_exc, PayloadTooBig):
                raise Refusal("oversized packet", f"the limit is {self._max_bytes:,} bytes")
            if self._protocol.parser_exc:
                raise Refusal("malformed packet", "a WebSocket frame")
            data, self._early = self._early or await self._stream.receive(), b""
            self._protocol.receive_data(data)
            events = self._protocol.events_received()
            self._frames.extend(event for event in events if isinstance(event, Frame))
            await self._flush()
        frame = self._frames.popleft()
        if frame.opcode is Opcode.CLOSE:
            raise anyio.EndOfStream
        control = frame.opcode in (Opcode.PING, Opcode.PONG)
        self.message_ended = frame.fin and not control
        return b"" if control else bytes(frame.data)

    async def send(self, data: bytes, *, text: bool = False) -> None:
        if self._protocol.close_expected():
            raise anyio.BrokenResourceError
        (self._protocol.send_text if text else self._protocol.send_binary)(data)
        await self._flush()

    async def _flush(self) -> None:
        if data := b"".join(self._protocol.data_to_send()):
            async with self._sending:
                await self._stream.send(data)
