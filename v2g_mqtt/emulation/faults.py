"""The faults that strike actors and the broker. Those of the links live in `network`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from random import Random

from anyio.abc import TaskStatus

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.signal import sleep_until
from v2g_mqtt.errors import InputError
from v2g_mqtt.mqtt.brokers import BrokerSetup, open_broker
from v2g_mqtt.pipes import Endpoint, Link, Pipe, Server
from v2g_mqtt.schemes.scenario import BrokerRestart, Crash, Duplicates

_PUBLISH = 3  # The packet type.


class BrokerHost:
    """The broker's machine. It refuses connections while the broker is down."""

    def __init__(self, setup: BrokerSetup, clock: Clock, restarts: Iterable[BrokerRestart]) -> None:
        self.queues = setup.queues
        self._setup = setup
        self._clock = clock
        self._restarts = sorted(restarts, key=lambda fault: fault.at_s)
        self._broker: Server | None = None

    def accept(self, pipe: Pipe) -> Endpoint | None:
        return self._broker.accept(pipe) if self._broker else None

    async def serve(self, *, task_status: TaskStatus[None]) -> None:
        task_status.started()
        for fault in self._restarts:
            if fault.at_s > self._clock.now_s:
                await self._serve_until(fault.at_s)
            await sleep_until(self._clock, fault.end_s)
        await self._serve_until(float("inf"))

    async def _serve_until(self, end_s: float) -> None:
        async with open_broker(self._setup, self._clock) as self._broker:
            try:
                await sleep_until(self._clock, end_s)
            finally:
                self._broker = None


def schedule_crashes(crashes: Iterable[Crash], actors: Sequence[Actor], clock: Clock) -> None:
    overlapping: Counter[Actor] = Counter()

    def crash(actor: Actor) -> None:
        overlapping[actor] += 1
        if overlapping[actor] == 1:
            actor.clock.pause()
            actor.bus.crash()

    def restart(actor: Actor) -> None:
        overlapping[actor] -= 1
        if not overlapping[actor]:
            actor.clock.resume()
            actor.bus.connect()

    for fault in crashes:
        for pattern in fault.actors:
            for actor in _matching(pattern, actors):
                clock.call_at(fault.at_s, crash, actor)
                clock.call_at(fault.end_s, restart, actor)


def _matching(pattern: str, actors: Sequence[Actor]) -> list[Actor]:
    if matches := [actor for actor in actors if fnmatchcase(actor.name, pattern)]:
        return matches
    raise InputError(
        f"faults: no actor matches {pattern!r}; names are like {name_examples(actors)}"
    )


def name_examples(actors: Sequence[Actor]) -> str:
    examples = {actor.name.rstrip("0123456789"): actor.name for actor in reversed(actors)}
    return ", ".join(sorted(examples.values()))


@dataclass(frozen=True, slots=True)
class DuplicatingLink:
    link: Link
    faults: Sequence[Duplicates]
    clock: Clock
    random: Random

    def connect(self, endpoint: Endpoint) -> Pipe:
        return _DuplicatingPipe(self.link.connect(endpoint), self)

    def strikes(self) -> bool:
        now_s = self.clock.now_s
        return any(
            fault.holds(now_s) and self.random.random() < fault.share for fault in self.faults
        )


class _DuplicatingPipe:
    def __init__(self, pipe: Pipe, link: DuplicatingLink) -> None:
        self._pipe = pipe
        self._link = link

    def write(self, data: bytes) -> None:
        self._pipe.write(data)
        if (
            data[0] >> 4 == _PUBLISH and self._link.strikes()
        ):  # A client writes one packet at a time.
            self._pipe.write(data)

    def close(self) -> None:
        self._pipe.close()

    def abort(self) -> None:
        self._pipe.abort()
