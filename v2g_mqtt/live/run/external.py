"""An external broker at the far end of the emulated links: a real socket for each actor."""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import ceil

from v2g_mqtt.clock.paced import PacedClock
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.gateway.address import PASSWORD_VARIABLE, BrokerAddress
from v2g_mqtt.mqtt.packets import ConnAck, Connect, Disconnect, ReturnCode, SubAck, Subscribe
from v2g_mqtt.mqtt.parser import Parser, ProtocolError
from v2g_mqtt.pipes import Endpoint, Pipe

CONNECT_TIMEOUT_S = 10.0
MIN_KEEP_ALIVE_S = 10
SPARE_FILES = 64  # For tables, libraries and the dashboard.


def check_login(address: BrokerAddress, qos_2_filter: str | None = None) -> None:
    """Log in once, and ask for QoS 2 if given a filter. Actors would only retry in silence."""
    login = Connect("", username=address.username, password=address.password)
    grant = None
    try:
        with socket.create_connection((address.host, address.port), CONNECT_TIMEOUT_S) as plain:
            tls = address.tls
            with tls.wrap_socket(plain, server_hostname=address.host) if tls else plain as stream:
                stream.sendall(login.encode())
                with stream.makefile("rb") as file:
                    answer = next(Parser().feed(file.read(4)), None)
                    if qos_2_filter and answer == ConnAck():
                        stream.sendall(Subscribe(1, ((qos_2_filter, 2),)).encode())
                        grant = next(Parser().feed(file.read(5)), None)
                with suppress(OSError):
                    stream.sendall(Disconnect().encode())
    except ssl.SSLCertVerificationError as error:
        raise InputError(f"{address}: {error.verify_message}; see --ca-file") from None
    except (OSError, ProtocolError, UnicodeError) as error:
        raise InputError(f"cannot reach a broker at {address}: {error}") from None
    if not isinstance(answer, ConnAck):
        hint = "" if address.tls else "; it may want mqtts://"
        raise InputError(f"{address} does not answer as an MQTT 3.1.1 broker{hint}")
    if answer.code != ReturnCode.ACCEPTED:
        raise InputError(
            f"{address} refused the login ({answer.code.name.lower().replace('_', ' ')});"
            f" give the user in the URL, and the password in {PASSWORD_VARIABLE} or --password-file"
        )
    if qos_2_filter and grant != SubAck(1, (2,)):
        raise InputError(
            f"mqtt.qos is 2, which {address} does not grant; in Mosquitto, remove max_qos"
        )


class ExternalBroker:
    def __init__(
        self,
        address: BrokerAddress,
        clock: PacedClock,
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.address = address
        self.clock = clock
        self.connections: set[_Uplink] = set()
        self._tell = tell
        self._failures: Counter[str] = Counter()

    def make_room(self, actors: int) -> None:
        """Refuse a run of which some actors could never have a socket."""
        with suppress(ImportError):
            import resource  # Not on Windows.

            soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            if (needed := actors + SPARE_FILES) <= soft or soft == resource.RLIM_INFINITY:
                return
            try:
                resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
            except (ValueError, OSError):
                raise InputError(
                    f"{actors:,} actors need {needed:,} open files to reach {self.address}, and"
                    f" this process may have {soft:,}; raise `ulimit -n`, or lower fleet.vehicles"
                ) from None

    def note_failure(self, error: OSError) -> None:
        cause = str(error) or "timed out"
        self._failures[cause] += 1
        if self._failures[cause] == 1:
            self._tell(f"An actor cannot reach {self.address}: {cause}. It will try again.")

    def warnings(self) -> list[str]:
        return [
            f"{count:,} attempt(s) to reach {self.address} failed: {cause}."
            for cause, count in self._failures.items()
        ]

    def accept(self, pipe: Pipe) -> Endpoint:
        return _Uplink(self, pipe)

    async def close(self) -> None:
        """The broker then sends each actor's will, and so shows that the run is over."""
        for uplink in list(self.connections):
            uplink.connection_lost()
        await asyncio.sleep(0)  # Transports close on the loop's next turn.


class _Uplink:
    """The broker's end of one emulated connection."""

    def __init__(self, broker: ExternalBroker, pipe: Pipe) -> None:
        self._broker = broker
        self._pipe = pipe
        self._greeting = Parser()
        self._unsent = bytearray()
        self._dialling: asyncio.Task[None] | None = None
        self._transport: asyncio.Transport | None = None
        broker.connections.add(self)

    def data_received(self, data: bytes) -> None:
        if self._transport is not None:
            if not self._transport.is_closing():
                self._transport.write(data)
            return
        self._unsent += data
        connect = None if self._dialling else next(self._greeting.feed(data), None)
        if isinstance(connect, Connect):
            # Pings may have come with it. Our client's bytes encode again as they were.
            self._unsent[: len(connect.encode())] = self._log_in(connect).encode()
            self._dialling = asyncio.create_task(self._dial())

    def connection_lost(self) -> None:
        self._broker.connections.discard(self)
        if self._transport is not None:
            self._transport.abort()
        elif self._dialling is not None:
            self._dialling.cancel()

    def _log_in(self, connect: Connect) -> Connect:
        address, wall_s = self._broker.address, connect.keep_alive_s / self._broker.clock.speed
        return replace(
            connect,
            keep_alive_s=min(max(ceil(wall_s), MIN_KEEP_ALIVE_S), 0xFFFF),
            clean_session=True,  # A stored session would bring in an earlier run's messages.
            username=address.username,
            password=address.password,
        )

    async def _dial(self) -> None:
        address = self._broker.address
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                self._transport, _ = await asyncio.get_running_loop().create_connection(
                    lambda: _Socket(self), address.host, address.port, ssl=address.tls
                )
        except OSError as error:
            self._broker.note_failure(error)
            self.on_closed()
        else:
            self._transport.write(bytes(self._unsent))

    def on_data(self, data: bytes) -> None:
        self._broker.clock.submit(self._pipe.write, data)

    def on_closed(self) -> None:
        self._broker.connections.discard(self)
        self._broker.clock.submit(lambda pipe: pipe.close(), self._pipe)


class _Socket(asyncio.Protocol):
    def __init__(self, uplink: _Uplink) -> None:
        self._uplink = uplink

    def data_received(self, data: bytes) -> None:
        self._uplink.on_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._uplink.on_closed()
