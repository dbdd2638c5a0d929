"""Wires a scheme's actors to a network and a broker, and plays them in virtual time.

A run has three parts. Clients connect in a warm-up before time 0, so that no network moves the
market's clock. The actors run from time 0. A wind-down then lets the last messages through.
"""

import gc
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from functools import cached_property
from random import Random
from typing import Any, NamedTuple, TypeVar

import anyio

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.books import Books
from v2g_mqtt.bus.traffic import Traffic
from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.clock.virtual import MAX_STEPS_PER_INSTANT, StallError, run_virtual
from v2g_mqtt.emulation.faults import BrokerHost, DuplicatingLink, schedule_crashes
from v2g_mqtt.emulation.stalls import describe_waits, name_some
from v2g_mqtt.errors import InputError, RunError
from v2g_mqtt.network.faults import NetworkFault
from v2g_mqtt.network.models import open_network
from v2g_mqtt.network.network import Host
from v2g_mqtt.pipes import Link
from v2g_mqtt.results.deliveries import DeliveryLog
from v2g_mqtt.results.summary import NetworkSummary
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.scenario import BrokerRestart, Crash, Duplicates, Scenario
from v2g_mqtt.schemes.scheme import Scheme

F = TypeVar("F")
Progress = Callable[[float], None]
Tap = Callable[[Link, int], Link]

MAX_VEHICLES_ON_THE_BUS = 1_000_000
WARM_UP_S = 30.0  # And four round trips.
CONNECT_SPREAD_S = 10.0
WIND_DOWN_LIMIT_S = 600.0
_STEPS_PER_CLIENT_AND_INSTANT = 2000
_PROGRESS_REPORTS = 200


class Outcome(NamedTuple):
    digest: str
    emulated_s: float
    checks: dict[str, bool]
    network: NetworkSummary
    warnings: list[str]


class Emulator:
    def __init__(self, scheme: Scheme[Any], tables: Tables) -> None:
        self._scheme = scheme
        self._scenario: Scenario = scheme.scenario
        scenario = self._scenario
        if scenario.fleet.vehicles > MAX_VEHICLES_ON_THE_BUS:
            raise InputError(
                f"fleet.vehicles is {scenario.fleet.vehicles:,}, and a run takes at most"
                f" {MAX_VEHICLES_ON_THE_BUS:,}; `v2g solve` takes more"
            )
        self.clock = clock = Clock()
        self._deliveries = DeliveryLog(tables)
        self._stage = Stage(
            scenario.site,
            clock,
            scheme.streams,
            Traffic(clock, self._deliveries.add, tables.add),
            Books(clock, tables.add),
            tables.add,
        )
        link_faults = [fault for fault in scenario.faults if isinstance(fault, NetworkFault)]
        self._network = open_network(
            scenario.network, link_faults, scenario.area, clock, scheme.streams, tables.add
        )
        clock.now_s = -(WARM_UP_S + 4 * self._network.round_trip_s)
        self._broker = BrokerHost(scenario.mqtt.broker, clock, self._faults(BrokerRestart))
        self._actors: list[Actor] = []
        self._running: dict[str, Coroutine[Any, Any, None]] = {}
        self._warnings: list[str] = []

    def run(self, progress: Progress | None = None, tap: Tap | None = None) -> Outcome:
        with _collector_held_back() as freeze:
            self._actors = list(self._scheme.cast(self._stage))
            self._connect(tap)
            self._schedule(progress)
            freeze()
            steps = MAX_STEPS_PER_INSTANT + _STEPS_PER_CLIENT_AND_INSTANT * len(self._actors)
            try:
                return run_virtual(self.clock, self._play, steps, self._stalled)
            except BaseExceptionGroup as group:
                error = _first_leaf(group)
                raise error from error.__cause__

    def _faults(self, kind: type[F]) -> list[F]:
        return [fault for fault in self._scenario.faults if isinstance(fault, kind)]

    def _connect(self, tap: Tap | None) -> None:
        streams, clock = self._stage.streams, self.clock
        if len({actor.name for actor in self._actors}) < len(self._actors):
            raise RunError("the scheme gave two actors the same name")
        hosts = [Host(actor.name, actor.place, actor.wired) for actor in self._actors]
        links = self._network.attach(hosts, self._broker)
        duplicates, spread = self._faults(Duplicates), streams.python("connect")
        for index, (actor, link) in enumerate(zip(self._actors, links, strict=True)):
            if tap:
                link = tap(link, index)
            if duplicates:
                random = streams.python(f"duplicates/{actor.name}")
                link = DuplicatingLink(link, duplicates, clock, random)
            backoff = _LazyStream(streams, actor.name)
            actor.bus.attach(link, self._scenario.mqtt.keep_alive_s, backoff.draw)
            connect_s = clock.now_s + CONNECT_SPREAD_S * spread.random()
            actor.clock.call_at(connect_s, type(actor.bus).connect, actor.bus)

    def _schedule(self, progress: Progress | None) -> None:
        crashes = self._faults(Crash)
        schedule_crashes(crashes, self._actors, self.clock)
        self.clock.call_at(0.0, Emulator._note_absentees, self)
        if progress:
            self._report_progress(progress)

    def _report_progress(self, progress: Progress) -> None:
        now_s, duration_s = self.clock.now_s, self._scheme.duration_s
        progress(min(max(now_s / duration_s, 0.0), 1.0))
        if now_s < duration_s:
            next_s = max(now_s, 0.0) + duration_s / _PROGRESS_REPORTS
            self.clock.call_at(next_s, self._report_progress, progress)

    def _note_absentees(self) -> None:
        if absent := [actor.name for actor in self._actors if not actor.bus.ready]:
            self._warnings.append(
                f"{len(absent):,} of {len(self._actors):,} clients had not reached the broker"
                f" when the market opened: {name_some(absent)}."
            )

    async def _play(self) -> Outcome:
        async with anyio.create_task_group() as services:
            await services.start(self._broker.serve)
            await anyio.sleep_until(0.0)
            services.start_soon(self._watch)
            async with anyio.create_task_group() as market:
                for actor in self._actors:
                    if type(actor).run is not Actor.run:
                        market.start_soon(self._live, actor, name=actor.name)
            await self._wind_down()
            outcome = self._seal()
            services.cancel_scope.cancel()
        return outcome

    async def _live(self, actor: Actor) -> None:
        await actor.sleep_until(0.0)  # Longer for one that has crashed.
        self._running[actor.name] = coroutine = actor.run()
        try:
            await coroutine
        except Exception as error:
            raise actor.clock.blame(error)  # noqa: B904
        del self._running[actor.name]

    async def _watch(self) -> None:
        back_s = max((fault.at_s + fault.duration_s for fault in self._faults(Crash)), default=0.0)
        await anyio.sleep_until(back_s + self._scheme.limit_s)
        if self._running:
            raise self._stalled("its time limit has passed")

    def _stalled(self, cause: str) -> StallError:
        return StallError(
            f"the run stalled at {self.clock.now_s:.3f} s: {cause}; {describe_waits(self._running)}"
        )

    async def _wind_down(self) -> None:
        await anyio.sleep(2 * self._network.round_trip_s + 0.001)  # Not 0 on the ideal link.
        for actor in self._actors:
            try:
                actor.close()
            except Exception as error:
                raise actor.clock.blame(error)  # noqa: B904
        limit_s = self.clock.now_s + WIND_DOWN_LIMIT_S
        busy = self._actors
        while (busy := [actor for actor in busy if not actor.idle]) and self.clock.now_s < limit_s:
            await anyio.sleep(1.0)

    def _seal(self) -> Outcome:
        traffic = self._stage.traffic
        digest = traffic.seal()
        self._network.close()
        warnings = self._network.warnings() + self._warnings
        if traffic.first_malformed:
            warnings.append(f"The first malformed message was {traffic.first_malformed}.")
        if missed := [fault for fault in self._scenario.faults if fault.at_s > self.clock.now_s]:
            warnings.append(f"The run ended before the {missed[0].kind} at {missed[0].at_s:g} s.")
        network = NetworkSummary(
            clients=len(self._actors),
            published=traffic.published,
            delivered=traffic.delivered,
            late=traffic.late,
            malformed=traffic.malformed,
            disconnects=traffic.disconnects,
            delay_ms=self._deliveries.statistics(),
        )
        return Outcome(digest, self.clock.now_s, self._stage.books.close(), network, warnings)


class _LazyStream:
    """A stream takes 2.5 kB, and most clients never back off."""

    def __init__(self, streams: Streams, client: str) -> None:
        self._streams = streams
        self._client = client

    @cached_property
    def _random(self) -> Random:
        return self._streams.python(f"backoff/{self._client}")

    def draw(self) -> float:
        return self._random.random()


@contextmanager
def _collector_held_back() -> Iterator[Callable[[], None]]:
    """A fleet is millions of lasting objects, and scanning them would take most of the run."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000, *thresholds[1:])
    try:
        yield gc.freeze
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def _first_leaf(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
