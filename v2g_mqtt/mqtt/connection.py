"""The front door of both embedded brokers: whole and valid packets, CONNECT first, keep-alive."""

from abc import ABC, abstractmethod
from math import inf
from typing import Final

from mypy_extensions import mypyc_attr

from v2g_mqtt.clock.clock import Alarm, Clock
from v2g_mqtt.mqtt.packets import ConnAck, Connect, Packet, ReturnCode
from v2g_mqtt.mqtt.parser import Parser, ProtocolError, ProtocolLevelError, lone_publish
from v2g_mqtt.pipes import Pipe

KEEP_ALIVE_GRACE: Final = 1.5
# Long, since an emulated link may take minutes to bring the CONNECT.
CONNECT_TIMEOUT_S: Final = 1800.0
_FIRST_LOOK_S: Final = 1.0


@mypyc_attr(allow_interpreted_subclasses=True)
class Connection(ABC):
    """A broker's end of a pipe. It is in `connections` for as long as it is open."""

    __slots__ = (
        "_clock",
        "_connections",
        "_greeted",
        "_parser",
        "_patience_s",
        "_pipe",
        "_silence",
    )

    def __init__(self, clock: Clock, pipe: Pipe, connections: dict["Connection", None]) -> None:
        self._clock = clock
        self._pipe = pipe
        self._connections = connections
        self._parser = Parser()
        self._greeted = False
        self._patience_s = CONNECT_TIMEOUT_S
        self._silence = Alarm(clock, self)
        # An early first look, or an event would lie in the clock for the whole timeout.
        self._silence.set(clock.now_s + _FIRST_LOOK_S)
        self._silence.set(clock.now_s + self._patience_s)
        connections[self] = None

    def data_received(self, data: bytes) -> None:
        if self._greeted and (topic := self._parser.lone_topic(data)):
            self._silence.set(self._clock.now_s + self._patience_s)
            self._pass_on(topic, data)
            return
        try:
            for packet in self._parser.feed(data):
                if self._greeted:
                    self._handle(packet)
                else:
                    self._greet(packet)
                if not self._greeted:
                    return
                self._silence.set(self._clock.now_s + self._patience_s)
        except ProtocolError as error:
            self.fail(error)

    def connection_lost(self) -> None:
        self.end()

    def on_alarm(self) -> None:
        self.end()

    @property
    def is_open(self) -> bool:
        return self in self._connections

    def excuse_silence(self) -> None:
        """Until the next packet: it has arrived, and the broker has not come to it."""
        self._silence.clear()

    def fail(self, error: ProtocolError) -> None:
        if isinstance(error, ProtocolLevelError):
            self._refuse(ReturnCode.BAD_PROTOCOL_LEVEL)
        else:
            self.end()

    def end(self, send_will: bool = True) -> None:
        self._pipe.close()
        self._silence.clear()
        self._connections.pop(self, None)
        if self._greeted:
            self._greeted = False
            self._leave_session(send_will)

    def _greet(self, connect: Packet) -> None:
        if not isinstance(connect, Connect):
            raise ProtocolError("the first packet is not a CONNECT")
        if not connect.client_id and not connect.clean_session:
            self._refuse(ReturnCode.BAD_CLIENT_ID)
        elif not self._may_log_in(connect):
            self._refuse(ReturnCode.NOT_AUTHORISED)
        else:
            self._greeted = True
            self._patience_s = KEEP_ALIVE_GRACE * connect.keep_alive_s or inf
            self._join_session(connect)

    def _refuse(self, code: ReturnCode) -> None:
        if not self._greeted:
            self._pipe.write(ConnAck(code=code).encode())
        self.end()

    def _pass_on(self, topic: str, frame: bytes) -> None:
        """A PUBLISH with no flags, whose bytes may go to its subscribers as they came."""
        self._handle(lone_publish(topic, frame))

    def _may_log_in(self, connect: Connect) -> bool:
        return True

    @abstractmethod
    def _join_session(self, connect: Connect) -> None:
        """Take the session from any older connection, and send CONNACK and what is pending."""

    @abstractmethod
    def _handle(self, packet: Packet) -> None:
        """Act on a packet that follows the CONNECT."""

    @abstractmethod
    def _leave_session(self, send_will: bool) -> None:
        """The pipe is closed by now."""
