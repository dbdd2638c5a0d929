"""The sending half of a connection: what may leave now, and what to do when no answer comes."""

from collections.abc import Callable, Sequence
from math import inf
from typing import Final

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.network.tcp.backlog import Backlog
from v2g_mqtt.network.tcp.flight import Flight
from v2g_mqtt.network.tcp.recovery import Recovery
from v2g_mqtt.network.tcp.round_trip import RoundTrip
from v2g_mqtt.network.tcp.segment import MAX_SEGMENT_BYTES, Ack, Destination, Path, Segment
from v2g_mqtt.network.tcp.timers import Timers
from v2g_mqtt.network.tcp.window import INITIAL_SEGMENTS, Window

DUPLICATE_ACKS: Final = 3


class Sender:
    __slots__ = (
        "_booked",
        "_clock",
        "_closing",
        "_doubted",
        "_flight",
        "_give_up",
        "_last_s",
        "_nagle",
        "_path",
        "_probe_end",
        "_recovery",
        "_small_end",
        "_spare",
        "_stamp",
        "_timers",
        "_to",
        "_unsent",
        "round_trip",
        "sent",
        "window",
    )

    def __init__(
        self,
        clock: Clock,
        to: Destination,
        stamp: Callable[[Segment], None],
        path: Path,
        give_up: Callable[[], None],
        nagle: bool,
    ) -> None:
        """`stamp` puts the other direction's acknowledgement on a segment."""
        self.sent = 0  # The stream's next number.
        self.round_trip = RoundTrip()
        self.window = Window(clock.now_s)
        self._clock = clock
        self._to = to
        self._stamp = stamp
        self._path = path
        self._give_up = give_up
        self._nagle = nagle
        self._flight = Flight()
        self._timers = Timers(clock, self._flight, self.round_trip, self)
        self._unsent = Backlog()
        self._closing = False
        self._recovery: Recovery | None = None
        self._doubted: Recovery | None = None  # The last one, for as long as it can be undone.
        self._small_end = self._probe_end = 0
        self._last_s = clock.now_s  # Of sending.
        self._spare = 0  # Writes that may leave at once, and be booked later.
        self._booked = 0

    def adopt(self, sent: int, under_way: Sequence[Segment]) -> None:
        """Take over a stream that has begun without it."""
        self.sent = sent
        self._flight.first = under_way[0].start if under_way else sent
        for segment in under_way:
            self._flight.add(segment)
        self._timers.restart(self._clock.now_s)
        self._book_use()

    def open(self) -> None:
        self._send_new(b"")
        self._book_use()

    def write(self, data: bytes, in_a_row: bool) -> None:
        flight, size = self._flight, len(data)
        if self._spare and size <= MAX_SEGMENT_BYTES:
            # `_send_new` and `Flight.add`, written out for the way of a busy connection's messages.
            self._spare -= 1
            start, self._last_s = self.sent, self._clock.now_s
            self.sent = start + size
            segment = Segment(self._to, start, start + size, data, self._last_s)
            flight.added = segment.serial = flight.added + 1
            flight.outstanding[start] = flight.under_way[start] = segment
            self._stamp(segment)
            self._path.carry(segment)
            return
        if not flight.outstanding:
            now_s = self._clock.now_s
            self.window.resume(now_s - self._last_s, now_s, self.round_trip.timeout_s)
            if size <= MAX_SEGMENT_BYTES:
                self._send_new(data)
                self._book_use()
                return
        self._unsent.add(data, in_a_row)
        self._push()

    def close(self) -> None:
        self._closing = True
        self._push()

    def stop(self) -> None:
        self._timers.stop()

    def hear(self, ack: Ack, bare: bool) -> None:
        upto, echo_s, block, duplicate = ack
        flight = self._flight
        first = flight.first
        if upto < first or (upto == first and not (block or duplicate or self._probe_end)):
            return
        if self._booked < self.sent:
            self._book_use()
        now_s = self._clock.now_s
        arrived = flight.acknowledge(upto, block, now_s, self.round_trip.least_s)
        advanced = flight.first > first
        if arrived:
            self._measure(arrived, echo_s if advanced else None, now_s)
        if self._probe_end and upto >= self._probe_end:
            self._judge_probe(upto, duplicate or (bare and not advanced and not block), now_s)
        if self._doubted and (self._recovery or duplicate):
            self._review(self._doubted, ack, arrived, advanced, now_s)
        if advanced:
            self._timers.restart(now_s)
            if flight.outstanding and not self._recovery:
                self._timers.plan_probe(now_s)
        if arrived:
            self._adapt(len(arrived), advanced, now_s)
        self._push()

    def _push(self) -> None:
        """Send what the window allows, the lost first."""
        flight, window = self._flight, self.window
        while flight.lost and len(flight.under_way) < window.segments:
            self._send_again(flight.first_lost())
        if self._unsent.waiting or self._closing:
            while len(flight.under_way) < window.segments and self._may_send():
                self._send_next()
            self._book_use()
        elif flight.outstanding:
            self._settle()
        else:
            self._spare = 0

    def _may_send(self) -> bool:
        """Nagle's algorithm lets only one segment that is not full be outstanding."""
        if self._closing or self._unsent.ripe:
            return True
        return self._unsent.waiting and not (self._nagle and self._small_end > self._flight.first)

    def _book_use(self) -> None:
        """Tell the window and the timers of what has been sent, or has been held back."""
        flight, window, sent_s = self._flight, self.window, self._last_s
        outstanding, filled = len(flight.outstanding), len(flight.under_way) >= window.segments
        if filled or self._booked < self.sent:
            window.note_use(outstanding, filled, flight.first, self.sent)
            if not self._recovery:
                window.decay_unless_needed(outstanding, sent_s, self.round_trip.timeout_s)
        if self._booked < self.sent:
            self._booked = self.sent
            if self._timers.timeout_s == inf:
                self._timers.restart(sent_s)
            if outstanding and not (self._recovery or flight.beyond_hole):
                self._timers.plan_probe(sent_s)
        self._settle()

    def _settle(self) -> None:
        """Further writes need no look at the window, and can only put the probe off."""
        under_way = len(self._flight.under_way)
        plain = under_way > 1 and not (self._nagle or self._recovery or self._unsent.waiting)
        self._spare = max(self.window.segments - under_way, 0) if plain else 0
        self._timers.arm()

    def _send_next(self) -> None:
        data = self._unsent.take()
        self._closing = self._closing and bool(data)
        self._send_new(data)

    def _send_new(self, data: bytes) -> None:
        start, size, now_s = self.sent, len(data), self._clock.now_s
        self.sent = end = start + (size or 1)
        self._last_s = now_s
        if self._nagle and 0 < size < MAX_SEGMENT_BYTES:
            self._small_end = end
        self.window.sent_in_recovery += 1
        segment = Segment(self._to, start, end, data, now_s)
        self._flight.add(segment)
        self._stamp(segment)
        self._path.carry(segment)

    def _send_again(self, segment: Segment) -> None:
        self.window.sent_in_recovery += 1
        if self._recovery:
            self._recovery.copies += 1
        if segment.start == self._flight.first:
            self._timers.await_answer(self._clock.now_s)
        self._send_copy(segment)

    def _send_copy(self, segment: Segment) -> None:
        self._last_s = now_s = self._clock.now_s
        copy = self._flight.copy(segment, now_s)
        self._stamp(copy)
        self._path.carry(copy)

    def _measure(self, arrived: list[Segment], echo_s: float | None, now_s: float) -> None:
        """Which copy of a segment arrived is known only from the echo of its timestamp."""
        sent_s: float | None = arrived[0].sent_s
        for segment in arrived:
            if segment.resent:
                sent_s = echo_s
        if sent_s is not None:
            sample_s, first, round_trip = now_s - sent_s, self._flight.first, self.round_trip
            round_trip.measure(sample_s, first, self.sent)
            if self.window.segments > INITIAL_SEGMENTS or self.window.needed:
                self.window.note_round_trip(sample_s, round_trip.least_s, first, self.sent, now_s)

    def _judge_probe(self, upto: int, needless: bool, now_s: float) -> None:
        """A probe that did not turn out to be a duplicate has repaired a loss."""
        if needless:
            self._probe_end = 0
        elif upto > self._probe_end:
            self._probe_end, self._doubted = 0, None
            self.window.note_loss()
            self.window.settle(now_s)

    def _review(
        self, last: Recovery, ack: Ack, arrived: list[Segment], advanced: bool, now_s: float
    ) -> None:
        """Undo the last recovery if it was needless, or end it if it is done."""
        if last.was_needless(ack, arrived, advanced and last is self._recovery):
            self.window.undo_loss(now_s)
            self._flight.forgive()
            self._recovery = self._doubted = None
        elif self._recovery and self._flight.first >= last.end:
            if not last.timed_out:
                self.window.settle(now_s)
            self._recovery = None

    def _adapt(self, delivered: int, advanced: bool, now_s: float) -> None:
        flight, window = self._flight, self.window
        known_lost = len(flight.lost)
        if self._recovery or self._timers.suspect_s < inf or flight.beyond_hole:
            self._find_losses(now_s)
        if self._recovery and not self._recovery.timed_out:
            progress = advanced and len(flight.lost) == known_lost
            window.reduce(delivered, len(flight.under_way), progress)
        elif advanced and window.needed:
            window.grow(delivered, now_s, self.round_trip.least_s)

    def _find_losses(self, now_s: float) -> None:
        flight = self._flight
        sure = self._recovery or flight.beyond_hole >= DUPLICATE_ACKS
        grace_s = 0 if sure and not flight.reordered else self.round_trip.least_s / 4
        self._timers.suspect(flight.find_losses(now_s, grace_s), now_s)
        if flight.lost and not self._recovery:
            self._begin_recovery(now_s)
        if flight.beyond_hole:
            self._timers.probe_s = inf

    def _begin_recovery(self, now_s: float) -> Recovery:
        self.window.note_loss()
        self._recovery = self._doubted = Recovery(now_s, self.sent)
        self._probe_end, self._timers.probe_s = 0, inf
        return self._recovery

    def on_alarm(self) -> None:
        if self._booked < self.sent:
            self._book_use()
        now_s, timers = self._clock.now_s, self._timers
        if timers.suspect_s <= now_s:
            self._find_losses(now_s)
            if self._recovery and not (self._recovery.timed_out or self.window.sent_in_recovery):
                self.window.reduce(1, len(self._flight.under_way), progress=False)
        elif timers.probe_s <= now_s:
            self._probe(now_s)
        elif timers.timeout_s <= now_s:
            if timers.out_of_patience(now_s):
                self._give_up()
                return
            self._time_out(now_s)
        self._push()

    def _probe(self, now_s: float) -> None:
        """The tail-loss probe draws an answer, with new data if there is any."""
        self._timers.probe_s = inf
        if self._probe_end:
            return  # The last one has not been judged yet, and the timeout stands.
        self._timers.await_answer(now_s)
        if self._unsent.waiting:
            self._send_next()
            self._booked = self.sent
        else:
            last = max(self._flight.outstanding.values(), key=lambda segment: segment.start)
            self._probe_end = self.sent
            self._send_copy(last)

    def _time_out(self, now_s: float) -> None:
        flight, recovery = self._flight, self._recovery
        if flight.first:  # The handshake has a schedule of its own, and leaves the window alone.
            if not recovery or (recovery.timed_out and not self._timers.timeouts):
                recovery = self._begin_recovery(now_s)
            recovery.timed_out, recovery.end = True, self.sent
            self.round_trip.back_off()
            flight.time_out(now_s)
            self.window.collapse(len(flight.under_way), now_s)
        self._timers.timeouts += 1
        self._send_again(flight.outstanding[flight.first])
