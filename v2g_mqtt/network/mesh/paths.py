"""TCP's two directions between a host and the broker: the radio hops, and the backhaul."""

from collections.abc import Callable
from dataclasses import dataclass

from v2g_mqtt.clock.clock import Alarm, Clock
from v2g_mqtt.network.mesh.graph import Way
from v2g_mqtt.network.mesh.log import Log
from v2g_mqtt.network.mesh.medium import Medium
from v2g_mqtt.network.mesh.station import Packet, Route
from v2g_mqtt.network.tcp import HEADER_BYTES, MAX_SEGMENT_BYTES, Segment

DELAYED_ACK_S = 0.04
_SMOOTHING = 1 / 8  # Of TCP's round-trip estimator.


@dataclass(frozen=True, slots=True)
class Wire:
    """Either direction of a wired host."""

    clock: Clock
    delay_s: float

    @property
    def round_trip_s(self) -> float:
        return 2 * self.delay_s

    def carry(self, segment: Segment) -> None:
        self.clock.call_at(self.clock.now_s + self.delay_s, Segment.arrive, segment)


class RadioPath:
    """One direction of a wireless host. Acknowledgements take airtime in the other."""

    __slots__ = (
        "_ack",
        "_backhaul_s",
        "_clock",
        "_delay_s",
        "_find_way",
        "_log",
        "_medium",
        "_unacked_bytes",
        "_upward",
        "reverse",
    )
    reverse: "RadioPath"

    def __init__(
        self,
        upward: bool,
        find_way: Callable[[], Way | None],
        backhaul_s: float,
        medium: Medium,
        log: Log,
        clock: Clock,
    ) -> None:
        self._upward = upward
        self._find_way = find_way
        self._backhaul_s = self._delay_s = backhaul_s
        self._medium = medium
        self._log = log
        self._clock = clock
        self._ack = Alarm(clock, self._send_ack)  # For what came the other way.
        self._unacked_bytes = 0

    @property
    def round_trip_s(self) -> float:
        return self._delay_s + self.reverse._delay_s

    def carry(self, segment: Segment) -> None:
        self._ack.clear()  # It rides on this segment.
        self._unacked_bytes = 0
        if self._upward:
            self._launch(segment)
        else:
            self._clock.call_at(self._clock.now_s + self._backhaul_s, self._launch, segment)

    def send_datagram(self, size_bytes: int) -> None:
        """Take airtime for a packet whose fate nobody follows."""
        if way := self._find_way():
            self._medium.send(Packet(way.up if self._upward else way.down, size_bytes))

    def _launch(self, segment: Segment) -> None:
        if way := self._find_way():
            self._medium.send(_Carrier(way.up if self._upward else way.down, segment, self))
        else:
            segment.lose()

    def land(self, carrier: "_Carrier") -> None:
        if self._upward:
            self._clock.call_at(self._clock.now_s + self._backhaul_s, self._deliver, carrier)
        else:
            self._deliver(carrier)

    def _deliver(self, carrier: "_Carrier") -> None:
        segment, now_s = carrier.segment, self._clock.now_s
        delay_s = now_s - segment.sent_s
        self._delay_s += _SMOOTHING * (delay_s - self._delay_s)
        self._log.count_delay(carrier.hops_done, delay_s)
        self.reverse._owe_ack(len(segment.data) or 1, now_s)
        segment.arrive()

    def _owe_ack(self, size_bytes: int, now_s: float) -> None:
        """Linux's rule: wait for a segment to ride on, unless more than a full one is owed."""
        first = not self._unacked_bytes
        self._unacked_bytes += size_bytes
        crossed_s = now_s if self._upward else now_s + self._backhaul_s
        if self._unacked_bytes > MAX_SEGMENT_BYTES:
            self._send_ack()
        elif first:
            self._ack.set(crossed_s + DELAYED_ACK_S)

    def _send_ack(self) -> None:
        self._ack.clear()
        self._unacked_bytes = 0
        self.send_datagram(HEADER_BYTES)


class _Carrier(Packet):
    __slots__ = ("path", "segment")

    def __init__(self, route: Route, segment: Segment, path: RadioPath) -> None:
        Packet.__init__(self, route, segment.size_bytes)
        self.segment = segment
        self.path = path

    def arrive(self) -> None:
        self.path.land(self)

    def lose(self) -> None:
        self.segment.lose()
