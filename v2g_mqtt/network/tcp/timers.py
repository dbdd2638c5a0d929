"""When a sender stops waiting for an answer. Its three deadlines share one alarm."""

from math import inf
from typing import Final

from v2g_mqtt.clock.clock import Alarm, Clock, Sleeper
from v2g_mqtt.network.tcp.flight import Flight
from v2g_mqtt.network.tcp.round_trip import MIN_MARGIN_S, RoundTrip

HANDSHAKE_WAITS_S: Final = (1, 1, 1, 1, 1, 2, 4, 8, 16, 32, 64)
GIVE_UP_S: Final = 924.6  # What 15 retries take from a timeout of 200 ms.
SLACK_S: Final = 0.002
TICK_S: Final = 1 / 250  # Of Debian's kernel.


def on_timer_wheel_s(wait_s: float) -> float:
    """How long a kernel's timer takes on average: a wait is rounded up to a tick, and then to a
    step of the wheel. Each of the wheel's levels has 63 steps, eight times as long as the last's.
    """
    step_s = TICK_S
    while wait_s >= 63 * step_s:
        step_s *= 8
    return wait_s + (TICK_S + step_s) / 2


class Timers:
    """Call `arm` after bringing a deadline forward."""

    __slots__ = (
        "_alarm",
        "_flight",
        "_progress_s",
        "_round_trip",
        "probe_s",
        "suspect_s",
        "timeout_s",
        "timeouts",
    )

    def __init__(
        self, clock: Clock, flight: Flight, round_trip: RoundTrip, sender: Sleeper
    ) -> None:
        self.suspect_s = inf  # When a segment that was overtaken will count as lost.
        self.probe_s = inf
        self.timeout_s = inf
        self.timeouts = 0  # In a row.
        self._progress_s = clock.now_s
        self._flight = flight
        self._round_trip = round_trip
        self._alarm = Alarm(clock, sender)

    def restart(self, now_s: float) -> None:
        """A flight has begun, or its first segment has been acknowledged."""
        self._progress_s, self.timeouts = now_s, 0
        if self._flight.outstanding:
            self.await_answer(now_s)
        else:
            self.timeout_s = self.probe_s = self.suspect_s = inf

    def await_answer(self, now_s: float) -> None:
        opened = self._flight.first
        wait_s = self._round_trip.timeout_s if opened else HANDSHAKE_WAITS_S[self.timeouts]
        self.timeout_s = now_s + on_timer_wheel_s(wait_s)

    def plan_probe(self, now_s: float) -> None:
        """Two round trips on, and later for a lone segment, whose answer may be held back."""
        if self._flight.first:
            slack_s = MIN_MARGIN_S if len(self._flight.outstanding) == 1 else SLACK_S
            due_s = now_s + (wait_s := 2 * self._round_trip.smooth_s + slack_s)
            if due_s < self.timeout_s:
                due_s = now_s + on_timer_wheel_s(wait_s)
            self.probe_s = due_s if due_s < self.timeout_s else self.timeout_s

    def suspect(self, due_s: float, now_s: float) -> None:
        if due_s < inf:
            due_s = now_s + on_timer_wheel_s(due_s - now_s + SLACK_S)
        self.suspect_s = due_s

    def out_of_patience(self, now_s: float) -> bool:
        if self._flight.first:
            return self.timeouts > 0 and now_s - self._progress_s >= GIVE_UP_S
        return self.timeouts + 1 == len(HANDSHAKE_WAITS_S)

    def arm(self) -> None:
        due_s = self.probe_s if self.probe_s < self.timeout_s else self.timeout_s
        self._alarm.set(due_s if due_s < self.suspect_s else self.suspect_s)

    def stop(self) -> None:
        self._alarm.clear()
