"""The server's side of a WebSocket, over a stream that the gateway has already counted."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

import anyio
from anyio.abc import AnyByteStream
from websockets.exceptions import InvalidHeader
from websockets.frames import Frame, Opcode
from websockets.headers import parse_authorization_basic
from websockets.http11 import Request
from websockets.server import ServerProtocol
from websockets.typing import Subprotocol

from v2g_mqtt.live.gateway.limits import MAX_PACKET_BYTES, Refusal

_MAX_HANDSHAKE_BYTES = 16_384


class WebSocket:
    """MQTT treats it as a byte stream, so a message may come in pieces."""

    def __init__(self, stream: AnyByteStream, protocol: ServerProtocol, request: Request) -> None:
        self.request = request
        self.message_ended = False  # With the last frame that was received.
        self._stream = stream
        self._protocol = protocol
        self._frames: deque[Frame] = deque()
        self._sending = anyio.Lock()

    @classmethod
    async def open(cls, stream: AnyByteStream, head: bytes, subprotocols: Sequence[str]) -> Self:
        """Read the request that starts with `head`. The caller then accepts or rejects it."""
        protocol = ServerProtocol(
            subprotocols=[Subprotocol(name) for name in subprotocols], max_size=MAX_PACKET_BYTES
        )
        size = len(head)
        protocol.receive_data(head)
        while not (events := protocol.events_received()):
            if protocol.handshake_exc or size > _MAX_HANDSHAKE_BYTES:
                raise Refusal("malformed packet")
            size += len(data := await stream.receive())
            protocol.receive_data(data)
        if not isinstance(events[0], Request) or len(events) > 1:
            raise Refusal("malformed packet")
        return cls(stream, protocol, events[0])

    def offers(self, subprotocol: str) -> bool:
        offers = ",".join(self.request.headers.get_all("Sec-WebSocket-Protocol"))
        return subprotocol in map(str.strip, offers.split(","))

    def basic_login(self) -> tuple[str | None, bytes | None]:
        with suppress(LookupError, InvalidHeader, ValueError):
            name, password = parse_authorization_basic(self.request.headers["Authorization"])
            return name, password.encode()
        return None, None

    async def ask_for_login(self) -> None:
        response = self._protocol.reject(401, "Log in as a device.\n")
        response.headers["WWW-Authenticate"] = 'Basic realm="v2g-mqtt"'
        self._protocol.send_response(response)
        await self._flush()

    async def accept(self) -> None:
        response = self._protocol.accept(self.request)
        self._protocol.send_response(response)
        await self._flush()
        if response.status_code != 101:
            raise Refusal("malformed packet")

    async def receive(self) -> bytes:
        """The next frame. A ping or a pong gives no bytes, so that the caller can count it."""
        while not self._frames:
            if self._protocol.parser_exc:
                too_big = "exceeds limit" in str(self._protocol.parser_exc)
                raise Refusal("oversized packet" if too_big else "malformed packet")
            self._protocol.receive_data(await self._stream.receive())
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
