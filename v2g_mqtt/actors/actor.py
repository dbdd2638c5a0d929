"""The base of everything that takes part in a market."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from typing import TypeVar

from anyio.to_thread import run_sync

from v2g_mqtt.actors.audit import Nameplate
from v2g_mqtt.actors.books import Books, Record
from v2g_mqtt.bus.bus import Bus
from v2g_mqtt.bus.topics import check_name
from v2g_mqtt.bus.traffic import Traffic
from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.local import LocalClock
from v2g_mqtt.clock.signal import sleep_until
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.world.mobility import Placed

T = TypeVar("T")


@dataclass(frozen=True)
class Stage:
    """What a run gives its actors. Nothing in it tells one actor what another does."""

    site: str
    clock: Clock
    streams: Streams
    traffic: Traffic
    books: Books
    record: Record
    real_time: bool = False
    nameplates: dict[str, Nameplate] = field(default_factory=dict)  # By charger.


class Actor:
    """One MQTT client. It sets its handlers and inboxes in `__init__`, and acts in `run`.

    A crash costs an actor its connection and its unsent messages, and stops it where it stands.
    It goes on from there after the restart, as a program with a journal would: expect any wait
    to return long after its deadline.
    """

    wired = True

    def __init__(self, stage: Stage, name: str, place: Placed) -> None:
        self.name = check_name(name)
        self.place = place
        self.clock = LocalClock(stage.clock, name)
        self.bus = Bus(stage.site, self.clock, stage.traffic)
        self.books = stage.books
        self.record = stage.record
        self._stage = stage

    async def run(self) -> None:
        """Starts when the market opens, at time 0. The run ends when every actor's has returned.

        Handlers work before and after it, so an actor that only answers needs none.
        """

    def close(self) -> None:
        """Called once every `run` has returned. Messages still flow for a while."""

    @property
    def idle(self) -> bool:
        """False keeps a closed run going, for a limited time, to let last messages through."""
        return True

    @property
    def now_s(self) -> float:
        return self._stage.clock.now_s

    @cached_property
    def random(self) -> Random:
        return self._stage.streams.python(f"actor/{self.name}")

    async def sleep_until(self, until_s: float) -> None:
        await sleep_until(self.clock, until_s)

    async def compute(self, solver: Callable[[], T], duration_s: float) -> T:
        """Run a solver that takes `duration_s` of emulated time.

        In real time it may take longer, and has a thread so that messages go on. So it must
        not read what handlers change.
        """
        done_s = self.now_s + duration_s
        result = await run_sync(solver) if self._stage.real_time else solver()
        await self.sleep_until(done_s)
        return result
