"""The door for real devices: one port for MQTT, MQTT over WebSocket and OCPP, with or without TLS.

No byte reaches the broker before its sender has logged in.
"""

import ssl
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import anyio
from anyio.abc import AnyByteStream, SocketAttribute, SocketStream
from anyio.streams.tls import TLSStream
from anyio.to_thread import run_sync

from v2g_mqtt.live.gateway import limits
from v2g_mqtt.live.gateway.carrier import BROKEN, Carrier, Channel, Guest
from v2g_mqtt.live.gateway.limits import Refusal
from v2g_mqtt.live.gateway.logins import Registry
from v2g_mqtt.live.gateway.mqtt_carrier import BridgedMqttCarrier, MqttCarrier, PacketReader
from v2g_mqtt.live.gateway.ocpp_carrier import OcppCarrier
from v2g_mqtt.live.gateway.websocket import WebSocket
from v2g_mqtt.mqtt.packets import ConnAck, Connect, ReturnCode
from v2g_mqtt.mqtt.parser import ProtocolLevelError

OCPP = "ocpp1.6"


class Gateway:
    def __init__(
        self,
        guests: Mapping[str, Guest],
        registry: Registry,
        tls: ssl.SSLContext | None,
        refused: Counter[str],
    ) -> None:
        """It counts its refusals in `refused`, by cause."""
        self.refused = refused
        self._guests = guests
        self._registry = registry
        self._tls = tls
        self._connections = 0
        self._logging_in: Counter[str] = Counter()
        self._hashing = anyio.CapacityLimiter(1)  # Each hash takes 64 MB and a core.

    async def serve(self, socket: SocketStream) -> None:
        """Handle one connection to its end. Nothing that the client does raises."""
        self._connections += 1
        try:
            if self._connections > limits.MAX_CONNECTIONS:
                raise Refusal("too many connections")
            with self._login_slot(socket), anyio.move_on_after(limits.LOGIN_TIMEOUT_S) as deadline:
                carrier = await self._log_in(socket)
            if deadline.cancelled_caught:
                raise Refusal("login timeout")
            await carrier.run()
        except Refusal as refusal:
            self.refused[str(refusal)] += 1
        except (*BROKEN, anyio.TypedAttributeLookupError):
            pass
        finally:
            self._connections -= 1
            await anyio.aclose_forcefully(socket)

    @contextmanager
    def _login_slot(self, socket: SocketStream) -> Iterator[None]:
        address = str(socket.extra(SocketAttribute.remote_address)[0])
        if self._logging_in[address] >= limits.MAX_LOGINS_PER_ADDRESS:
            raise Refusal("too many connections")
        self._logging_in[address] += 1
        try:
            yield
        finally:
            self._logging_in -= {address: 1}

    async def _log_in(self, socket: SocketStream) -> Carrier:
        stream = await self._secure(socket)
        head = await stream.receive()
        if not head.startswith(b"G"):  # As in GET. No CONNECT starts so.
            return await self._log_in_mqtt(stream, head)
        websocket = await WebSocket.open(stream, head, [OCPP, "mqtt"])
        if websocket.offers(OCPP):
            return await self._log_in_ocpp(websocket)
        await websocket.accept()
        return await self._log_in_mqtt(websocket, b"")

    async def _secure(self, socket: SocketStream) -> AnyByteStream:
        if self._tls is None:
            return socket
        try:
            return await TLSStream.wrap(
                socket, server_side=True, ssl_context=self._tls, standard_compatible=False
            )
        except ssl.SSLError:
            raise Refusal("failed TLS handshake") from None

    async def _log_in_mqtt(self, channel: Channel, head: bytes) -> MqttCarrier:
        reader = PacketReader(channel, head)
        try:
            connect = await reader.next()
        except ProtocolLevelError:
            await channel.send(ConnAck(code=ReturnCode.BAD_PROTOCOL_LEVEL).encode())
            raise Refusal("not MQTT 3.1.1") from None
        if not isinstance(connect, Connect):
            raise Refusal("malformed packet")
        guest = await self._authenticate(connect.username, connect.password, ocpp=False)
        if guest and guest.outlet:
            return BridgedMqttCarrier(guest, connect, channel, reader, self.refused)
        if guest is None or (connect.will and not guest.access.may_publish(connect.will)):
            code = ReturnCode.NOT_AUTHORISED if guest else ReturnCode.BAD_LOGIN
            with suppress(*BROKEN):
                await channel.send(ConnAck(code=code).encode())
            raise Refusal("forbidden publish" if guest else "wrong login")
        return MqttCarrier(guest, connect, channel, reader, self.refused)

    async def _log_in_ocpp(self, websocket: WebSocket) -> OcppCarrier:
        guest = await self._authenticate(*websocket.basic_login(), ocpp=True)
        if guest is None:
            with suppress(*BROKEN):
                await websocket.ask_for_login()
            raise Refusal("wrong login")
        await websocket.accept()
        return OcppCarrier(guest, websocket, self.refused)

    async def _authenticate(
        self, name: str | None, password: bytes | None, *, ocpp: bool
    ) -> Guest | None:
        guest = self._guests.get(name or "")
        if guest and password and guest.speaks_ocpp == ocpp:
            verify = self._registry.verify
            if await run_sync(verify, guest.name, password, limiter=self._hashing):
                return guest
        await anyio.sleep(limits.FAILED_LOGIN_DELAY_S)
        return None
