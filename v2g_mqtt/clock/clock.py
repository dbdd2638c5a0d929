"""Emulated time: one queue of events, shared by the links, the brokers and the event loop."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
_Event = tuple[float, int, Callable[[Any], object], Any]

_NEAR_S = 5.0


class Scheduler(Protocol):
    """What tells the time and runs callbacks: the clock, or an actor's view of it."""

    @property
    def now_s(self) -> float: ...

    def call_at(self, at_s: float, callback: Callable[[T], object], argument: T) -> None: ...


class Clock:
    """Events run in order of time, and ties in order of scheduling.

    An event is a plain tuple and cannot be cancelled, which keeps handles off the per-message
    path. For a deadline that moves, use an `Alarm`.

    Most events are timeouts, far off. They wait in a heap of their own, so that a message sifts
    through a small one.
    """

    __slots__ = ("_far", "_horizon_s", "_near", "_order", "now_s")

    def __init__(self, start_s: float = 0.0) -> None:
        self.now_s = start_s
        self._near: list[_Event] = []  # Before the horizon.
        self._far: list[_Event] = []
        self._horizon_s = -inf
        self._order = count()

    def call_at(self, at_s: float, callback: Callable[[T], object], argument: T) -> None:
        events = self._near if at_s < self._horizon_s else self._far
        heappush(events, (at_s, next(self._order), callback, argument))

    @property
    def next_event_s(self) -> float:
        events = self._near or self._far
        return events[0][0] if events else inf

    def step(self) -> bool:
        """Jump to the next event and run it. False if there is none."""
        if not self._near:
            if not self._far:
                return False
            self._move_horizon()
        at_s, _, callback, argument = heappop(self._near)
        if at_s > self.now_s:
            self.now_s = at_s
        callback(argument)
        return True

    def run_until(self, end_s: float) -> None:
        """Run every event up to `end_s`, for code that needs no event loop."""
        while self.next_event_s <= end_s and self.step():
            pass
        self.now_s = max(self.now_s, end_s)

    def _move_horizon(self) -> None:
        near, far = self._near, self._far
        near.append(heappop(far))
        self._horizon_s = near[0][0] + _NEAR_S
        while far and far[0][0] < self._horizon_s:
            near.append(heappop(far))  # In order, and so a heap.


class Alarm:
    """A deadline that is cheap to postpone or clear: it keeps its old event and looks again."""

    __slots__ = ("_callback", "_due_s", "_look_s", "_scheduler")

    def __init__(self, scheduler: Scheduler, callback: Callable[[], object]) -> None:
        self._scheduler = scheduler
        self._callback = callback
        self._due_s = inf
        self._look_s = inf

    def set(self, due_s: float) -> None:
        self._due_s = due_s
        if due_s < self._look_s:
            self._look_s = due_s
            self._scheduler.call_at(due_s, self._look, due_s)

    def clear(self) -> None:
        self._due_s = inf

    def _look(self, look_s: float) -> None:
        if look_s != self._look_s:
            return  # An earlier deadline has replaced this event.
        self._look_s = inf
        if self._due_s <= look_s:
            self._due_s = inf
            self._callback()
        else:
            self.set(self._due_s)
