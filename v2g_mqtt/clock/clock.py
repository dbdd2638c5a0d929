"""Emulated time: one queue of events, shared by the links, the brokers and the event loop."""

from collections.abc import Callable, Sized
from math import inf
from typing import Final, NamedTuple, Protocol, TypeVar

from mypy_extensions import mypyc_attr

from v2g_mqtt.clock.agenda import new_agenda

T = TypeVar("T")

_SOON_S: Final = 0.035  # Longer than most links take, and shorter than TCP's timers.


class Scheduler(Protocol):
    """What tells the time and runs callbacks: the clock, or an actor's view of it."""

    @property
    def now_s(self) -> float: ...

    def call_at(self, at_s: float, callback: Callable[[T], object], argument: T) -> None: ...


@mypyc_attr(allow_interpreted_subclasses=True)
class Clock:
    """Events run in order of time, and ties in order of scheduling.

    An event cannot be cancelled, which keeps handles off the per-message
    path. For a deadline that moves, use an `Alarm`.
    """

    __slots__ = ("_agenda", "now_s")

    def __init__(self, start_s: float = 0.0) -> None:
        self.now_s = start_s
        self._agenda = new_agenda()

    def call_at(self, at_s: float, callback: Callable[[T], object], argument: T) -> None:
        self._agenda.add(at_s, at_s < self.now_s + _SOON_S, callback, argument)

    @property
    def due_s(self) -> float:
        """The time that the world outside has reached. Only a paced clock can be behind it."""
        return self.now_s

    @property
    def next_event_s(self) -> float:
        return self._agenda.first_s()

    def step(self) -> bool:
        """Jump to the next event and run it. False if there is none."""
        if self._agenda.is_empty():
            return False
        at_s, _, callback, argument = self._agenda.take_first()
        if at_s > self.now_s:
            self.now_s = at_s
        callback(argument)
        return True

    def step_while_empty(self, queue: Sized, most: int) -> int:
        """Run events until one of them puts something in `queue`. Gives their number."""
        steps = 0
        while steps < most and self.step():
            steps += 1
            if queue:
                break
        return steps

    def run_until(self, end_s: float) -> None:
        """Run every event up to `end_s`, for code that needs no event loop."""
        while self.next_event_s <= end_s and self.step():
            pass
        self.now_s = max(self.now_s, end_s)


class Sleeper(Protocol):
    """What an alarm wakes. A bound method in its place would cost each client 80 bytes."""

    def on_alarm(self) -> object: ...


class OnAlarm(NamedTuple):
    """Makes a sleeper of any function."""

    on_alarm: Callable[[], object]


class Alarm:
    """A deadline that is cheap to postpone or clear: it keeps its old event and looks again."""

    __slots__ = ("_due_s", "_look_s", "_scheduler", "_sleeper")

    def __init__(self, scheduler: Scheduler, sleeper: Sleeper) -> None:
        self._scheduler = scheduler
        self._sleeper = sleeper
        self._due_s = inf
        self._look_s = inf

    def set(self, due_s: float) -> None:
        self._due_s = due_s
        if due_s < self._look_s:
            self._look_s = due_s
            self._scheduler.call_at(due_s, self, due_s)

    def clear(self) -> None:
        self._due_s = inf

    def __call__(self, look_s: float) -> None:
        """It is its own event's callback, which spares each client two bound methods."""
        if look_s != self._look_s:
            return  # An earlier deadline has replaced this event.
        self._look_s = inf
        if self._due_s <= look_s:
            self._due_s = inf
            self._sleeper.on_alarm()
        else:
            self.set(self._due_s)
