"""The receiving half of a connection: putting bytes in order, and when to acknowledge them."""

from collections.abc import Callable
from heapq import heappop, heappush
from math import inf
from typing import Final

from v2g_mqtt.clock.clock import Alarm, Clock
from v2g_mqtt.network.tcp.segment import Block, Segment

DELAYED_ACK_S: Final = 0.04


class Receiver:
    """An acknowledgement waits for a reply to ride on, but only for a lone segment in order.

    With quick acknowledgements, as on Linux, it waits only while the application has lately been
    quick to reply.
    """

    __slots__ = (
        "_acknowledged",
        "_alarm",
        "_block",
        "_clock",
        "_duplicate",
        "_early",
        "_echo_s",
        "_heard_s",
        "_interactive",
        "_owed",
        "_quick",
        "_send_ack",
        "expected",
        "unplanned",
        "urgent",
    )

    def __init__(
        self, clock: Clock, expected: int, quick: bool, send_ack: Callable[[], None]
    ) -> None:
        self.expected = self._acknowledged = expected
        self.urgent = False  # An acknowledgement is due before the application reads.
        self.unplanned = False  # One is owed, and no time is set for it.
        self._clock = clock
        self._quick = quick
        self._send_ack = send_ack
        self._early: list[tuple[int, int, bytes]] = []  # A heap.
        self._block: Block | None = None
        self._duplicate = self._interactive = self._owed = False
        self._echo_s = self._heard_s = -inf
        self._alarm = Alarm(clock, self)

    def take(self, segment: Segment) -> list[bytes]:
        """What the segment adds to the stream. An empty item is its opening or its end."""
        start, end = segment.start, segment.end
        if start <= self._acknowledged <= end and segment.sent_s > self._echo_s:
            self._echo_s = segment.sent_s
        if start == end:
            return []
        self._heard_s = self._clock.now_s
        self.urgent = self._owed or (self._quick and not self._interactive)
        self._owed = self.unplanned = True
        if start == self.expected and segment.data and not self._early:
            self.expected = end
            return [segment.data]
        # The opening is answered by the other end's, or by its first data.
        self.urgent = start > 0 or self.expected > 0
        if start < self.expected:
            self._duplicate, self._interactive = True, False
        elif start > self.expected:
            self._block = Block(start, end, self._block)
        heappush(self._early, (start, end, segment.data))
        return self._take_in_order()

    def hold_ack(self, wait_s: float) -> None:
        """Call it once the application has read, and had its chance to reply."""
        self.unplanned = False
        self._alarm.set(self._clock.now_s + wait_s)

    def stamp(self, segment: Segment) -> None:
        """Put the acknowledgement on a segment that leaves."""
        segment.ack = self.expected, self._echo_s, self._block, self._duplicate
        self._acknowledged = self.expected
        if segment.data and segment.sent_s - self._heard_s < DELAYED_ACK_S:
            self._interactive = True
        if self._owed:
            self._owed = self.unplanned = self.urgent = self._duplicate = False

    def _take_in_order(self) -> list[bytes]:
        early, ready = self._early, []
        while early and early[0][0] <= self.expected:
            start, end, data = heappop(early)
            if end > self.expected:
                ready.append(data[self.expected - start :])
                self.expected = end
        if not early:
            self._block = None
        return ready

    def on_alarm(self) -> None:
        if self._owed:  # Or else it has left with a reply.
            self._interactive = False
            self._send_ack()
