"""TCP as an application feels it: order, retransmission, head-of-line blocking, giving up.

Timers and limits are Linux's. A path tells the sender of each loss, and the sender then waits as
long as it would have taken to find out, so a segment that gets through costs no timer.
"""

from dataclasses import dataclass
from math import inf
from typing import Protocol

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.pipes import Endpoint, Pipe, Server

HEADER_BYTES = 52  # IPv4, TCP and the timestamp option.
MAX_SEGMENT_BYTES = 1500 - HEADER_BYTES
MIN_TIMEOUT_S = 0.2
HANDSHAKE_TIMEOUT_S = 1.0
MAX_TIMEOUT_S = 120.0
MAX_RETRIES = 15
MAX_HANDSHAKE_RETRIES = 6
DUPLICATE_ACKS = 3
NEVER = -inf


class Segment:
    """Number 0 opens the stream. Any later one without data ends it."""

    __slots__ = ("data", "number", "sender", "sent_s", "timeouts")

    def __init__(self, sender: "Socket", number: int, data: bytes, sent_s: float = NEVER) -> None:
        self.sender = sender
        self.number = number
        self.data = data
        self.sent_s = sent_s
        self.timeouts = 0

    @property
    def size_bytes(self) -> int:
        return HEADER_BYTES + len(self.data)

    def arrive(self) -> None:
        self.sender.peer.receive(self)

    def lose(self) -> None:
        self.sender.recover(self)


class Path(Protocol):
    """One direction between a host and the server. It may delay, reorder and lose."""

    @property
    def round_trip_s(self) -> float:
        """What the sender's round-trip estimator would hold."""

    def carry(self, segment: Segment) -> None:
        """Call the segment's `arrive` from a clock event, or its `lose`, exactly once."""


@dataclass(frozen=True, slots=True)
class TcpLink:
    clock: Clock
    up: Path
    down: Path
    server: Server

    def connect(self, endpoint: Endpoint) -> Pipe:
        near = Socket(self.clock, self.up, endpoint=endpoint)
        far = Socket(self.clock, self.down, server=self.server)
        near.peer, far.peer = far, near
        near.open()
        return near


class Socket:
    """One end of a connection.

    The first lost segment is the probe, which alone has a timer. Other lost segments, and new
    ones after a timeout, wait in the backlog until the probe is through.
    """

    __slots__ = (
        "_backlog",
        "_clock",
        "_early",
        "_endpoint",
        "_expected",
        "_held",
        "_path",
        "_probe",
        "_sending",
        "_server",
        "_timer",
        "_written",
        "peer",
    )
    peer: "Socket"

    def __init__(
        self,
        clock: Clock,
        path: Path,
        endpoint: Endpoint | None = None,
        server: Server | None = None,
    ) -> None:
        self._clock = clock
        self._path = path
        self._endpoint = endpoint
        self._server = server
        self._sending = True
        self._written = 0
        self._held = server is None  # A client sends no data before the handshake ends.
        self._probe: Segment | None = None
        self._timer: object = None
        self._backlog: list[Segment] = []
        self._expected = 0
        self._early: dict[int, Segment] = {}

    def open(self) -> None:
        self._transmit(Segment(self, 0, b""))

    def write(self, data: bytes) -> None:
        if self._endpoint is None and self._server is None:
            return
        if 0 < len(data) <= MAX_SEGMENT_BYTES and not self._held:  # The usual case of `_send`.
            self._written += 1
            self._path.carry(Segment(self, self._written, data, self._clock.now_s))
            return
        for start in range(0, len(data), MAX_SEGMENT_BYTES):
            self._send(data[start : start + MAX_SEGMENT_BYTES])

    def close(self) -> None:
        if self._endpoint is not None or self._server is not None:
            self._endpoint = self._server = None
            self._send(b"")

    def abort(self) -> None:
        self._endpoint = self._server = None
        self._sending = False
        self._backlog.clear()

    def _send(self, data: bytes) -> None:
        if self._held and self._join_unsent(data):
            return
        self._written += 1
        segment = Segment(self, self._written, data)
        if self._held:
            self._backlog.append(segment)
        else:
            segment.sent_s = self._clock.now_s
            self._path.carry(segment)

    def _join_unsent(self, data: bytes) -> bool:
        """What is written during a wait leaves in as few segments as will hold it."""
        last = self._backlog[-1] if self._backlog else None
        if last is None or last.sent_s != NEVER or last.number != self._written:
            return False
        if not data or len(last.data) + len(data) > MAX_SEGMENT_BYTES:
            return False
        last.data += data
        return True

    def _transmit(self, segment: Segment) -> None:
        if self._sending:
            segment.sent_s = self._clock.now_s
            self._path.carry(segment)

    def receive(self, segment: Segment) -> None:
        if self.peer._probe is not None:
            self.peer._hear_of(segment, len(self._early))
        if segment.number != self._expected:
            self._early[segment.number] = segment
            return
        if segment.data and self._endpoint is not None:  # The usual case of `_deliver`.
            self._expected += 1
            self._endpoint.data_received(segment.data)
        else:
            self._deliver(segment)
        while self._expected in self._early:
            self._deliver(self._early.pop(self._expected))

    def _deliver(self, segment: Segment) -> None:
        self._expected += 1
        if segment.data:
            if self._endpoint is not None:
                self._endpoint.data_received(segment.data)
        elif segment.number:
            self._drop()
        elif self._server is not None:
            self._accept(self._server)
        else:
            self._resume()

    def _accept(self, server: Server) -> None:
        self.open()
        endpoint = server.accept(self)
        if endpoint is None:
            self.close()
        elif self._server is not None:  # Unless the server has closed the pipe already.
            self._endpoint, self._server = endpoint, None

    def _drop(self) -> None:
        endpoint = self._endpoint
        self.abort()
        if endpoint is not None:
            endpoint.connection_lost()

    def recover(self, lost: Segment) -> None:
        if self._probe not in (None, lost):
            self._backlog.append(lost)
            return
        self._probe = lost
        first_s = self._path.round_trip_s + MIN_TIMEOUT_S if lost.number else HANDSHAKE_TIMEOUT_S
        timeout_s = min(first_s * 2**lost.timeouts, MAX_TIMEOUT_S)
        self._timer = timer = object()
        self._clock.call_at(lost.sent_s + timeout_s, self._time_out, timer)

    def _time_out(self, timer: object) -> None:
        probe = self._probe
        if timer is not self._timer or probe is None:
            return
        if probe.timeouts == (MAX_RETRIES if probe.number else MAX_HANDSHAKE_RETRIES):
            self._drop()
            return
        probe.timeouts += 1
        self._timer = None
        self._held = True
        self._transmit(probe)

    def _hear_of(self, arrived: Segment, others_early: int) -> None:
        """While a probe is out, an arrival's acknowledgement may end the recovery."""
        probe = self._probe
        assert probe is not None
        if arrived is probe:
            self._probe = None
            if arrived.number == 0 and self._expected == 0:
                return  # A client goes on when the server's half of the handshake arrives.
        elif arrived.number < probe.number:
            return  # It was sent before the loss, and says nothing of it.
        elif self._timer and not probe.timeouts and others_early + 1 >= DUPLICATE_ACKS:
            self._backlog.insert(0, probe)  # Fast retransmit.
            self._probe = self._timer = None
        else:
            return
        self._clock.call_at(self._clock.now_s + self._path.round_trip_s / 2, Socket._resume, self)

    def _resume(self) -> None:
        if self._probe is not None and self._probe.timeouts:
            return  # A later loss has timed out since; its probe will resume.
        self._held = False
        backlog, self._backlog = self._backlog, []
        for segment in backlog:
            self._transmit(segment)
