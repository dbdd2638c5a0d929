"""A scenario against the wall clock: the same actors and links, with real devices among them."""

import signal
import socket
import ssl
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path
from typing import Any

import anyio
from anyio.abc import SocketListener, TaskGroup

import v2g_mqtt.mqtt.amqtt_adapter  # noqa: F401  (Slow, so done before the clock starts.)
from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.bus.topics import topic
from v2g_mqtt.clock.paced import PacedClock
from v2g_mqtt.emulation.emulator import Emulator, Outcome, Progress, Timing
from v2g_mqtt.emulation.running import record_run
from v2g_mqtt.emulation.surroundings import collector_held_back, first_error
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.bridges.wiring import Bridges
from v2g_mqtt.live.dashboard import open_dashboard
from v2g_mqtt.live.gateway.access import ActorAccess, ObserverAccess
from v2g_mqtt.live.gateway.address import BrokerAddress, host_and_port
from v2g_mqtt.live.gateway.carrier import Guest
from v2g_mqtt.live.gateway.logins import Device, Registry
from v2g_mqtt.live.gateway.server import Gateway
from v2g_mqtt.live.run.external import MIN_KEEP_ALIVE_S, ExternalBroker, check_login
from v2g_mqtt.live.run.narrator import Narrator
from v2g_mqtt.live.world.actor import World
from v2g_mqtt.live.world.messages import WORLD
from v2g_mqtt.mqtt.brokers import MqttSettings
from v2g_mqtt.network.hosts import Host
from v2g_mqtt.network.lines.tables import IdealSettings
from v2g_mqtt.network.network import Network
from v2g_mqtt.pipes import Link, Server
from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.scenario import BrokerRestart, Scenario
from v2g_mqtt.schemes.scheme import Scheme
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed

# On the wall.
FAREWELL_S = 1.0  # And two round trips.
WIND_DOWN_S = 10.0
NOTICE_STOP_S = 0.05


@dataclass(frozen=True)
class LiveOptions:
    door: socket.socket | BrokerAddress  # The gateway's listening socket, or an external broker.
    tls: ssl.SSLContext | None = None
    speed: float = 1.0
    wait_s: float = 3.0  # On the wall, before the market opens.
    registry: Registry = field(default_factory=Registry)
    only: Sequence[str] = ()  # The devices to admit; all that fit the scenario if empty.
    tell: Callable[[str], None] = print
    progress: Progress | None = None
    dashboard: socket.socket | None = None  # Its listening socket.


def run_live(scenario: Scenario, folder: Path, options: LiveOptions, *, report: bool = True) -> Run:
    if isinstance(options.door, BrokerAddress):
        _check_external(scenario, options.door)
        # A ping's answer crosses a real socket, however fast the clock runs.
        least_s = min(ceil(MIN_KEEP_ALIVE_S * options.speed), 0xFFFF)
        mqtt = scenario.mqtt.model_copy(
            update={"keep_alive_s": max(scenario.mqtt.keep_alive_s, least_s)}
        )
        scenario = scenario.model_copy(update={"mqtt": mqtt})
    _allow_many_sockets()

    @contextmanager
    def prepare(scheme: Scheme[Any], tables: Tables) -> Iterator[Callable[[], Outcome]]:
        session = LiveSession(scheme, tables, options)

        def play() -> Outcome:
            until_saved.enter_context(_on_signals(session.ask_to_stop))
            return session.run()

        options.tell("Solving the reference first; devices can join after that.")
        yield play

    # The run cannot be repeated, so a second Ctrl-C must not cut off the writing of its results.
    with ExitStack() as until_saved:
        return record_run(scenario, folder, prepare, report, repeatable=False)


def _check_external(scenario: Scenario, address: BrokerAddress) -> None:
    if any(isinstance(fault, BrokerRestart) for fault in scenario.faults):
        raise InputError("faults: a broker-restart has no effect on an external broker")
    for key in ("max_queued", "broker_rate_per_s"):
        if getattr(scenario.mqtt, key) != getattr(MqttSettings(), key):
            raise InputError(f"mqtt.{key} has no effect on an external broker")
    probe = topic(scenario.site, "+", WORLD, "+")
    check_login(address, probe if scenario.mqtt.qos == 2 else None)


def _external_warnings(mqtt: MqttSettings) -> Iterator[str]:
    if mqtt.max_in_flight:
        yield "mqtt.max_in_flight holds for the emulated clients; the external broker has its own."
    if mqtt.broker != MqttSettings().broker:
        yield "mqtt.broker has no effect beside an external broker."


class LiveSession:
    def __init__(self, scheme: Scheme[Any], tables: Tables, options: LiveOptions) -> None:
        self.options = options
        self.clock = PacedClock(options.speed)
        timing = Timing(options.wait_s * options.speed, WIND_DOWN_S * options.speed, real_time=True)
        self.emulator = Emulator(scheme, tables, self.clock, timing)
        self.devices = _admitted(options)
        self._dashboard = (
            open_dashboard(options.dashboard, self.emulator, self.clock)
            if options.dashboard
            else None
        )
        self._refused: Counter[str] = Counter()
        self._stop_asked = False
        self._external: ExternalBroker | None = None
        self._server: Server = self.emulator.broker
        if isinstance(options.door, BrokerAddress):
            self._server = self._external = ExternalBroker(options.door, self.clock)
            self.emulator.warnings += _external_warnings(scheme.scenario.mqtt)
        external = self._external is not None
        self.bridges = Bridges(self.emulator, options.speed, options.tell, external=external)

    def run(self) -> Outcome:
        try:
            with collector_held_back(), first_error():
                return anyio.run(self._play)
        finally:
            self.emulator.close_records()  # What led up to a failure is in the last batch.

    def ask_to_stop(self) -> None:
        """It only leaves a note, so a signal handler may call it at any moment."""
        self._stop_asked = True

    async def _play(self) -> Outcome:
        guests = self._wire()
        narrator = Narrator(self.clock, self.world, self.bridges, self._refused, self.options.tell)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._stop_when_asked)
            if self._dashboard:
                self.options.tell(f"Dashboard: {self._dashboard.url}")
                tasks.start_soon(self._dashboard.serve)
            await self._open_door(guests, tasks)
            tasks.start_soon(self.clock.keep_pace)
            tasks.start_soon(narrator.narrate)
            try:
                outcome = await self.emulator.play()
            finally:
                tasks.cancel_scope.cancel()
                if self._external:
                    with anyio.CancelScope(shield=True):
                        await self._external.close()
        return narrator.annotate(outcome)

    def _wire(self) -> dict[str, Guest]:
        emulator, stage = self.emulator, self.emulator.stage
        cast = emulator.cast()
        replaced = self._replaced(cast)
        hosts = [
            Host(name, Fixed(Position(*at)) if at else actor.place, actor.wired and not at)
            for name, actor in replaced.items()
            for at in [self.devices[name].position_m]
        ]
        ours = [actor for actor in cast if actor.name not in replaced]
        links = emulator.connect(ours, self._server, hosts)
        farewell_s = FAREWELL_S * self.clock.speed + 2 * emulator.network.round_trip_s
        native = {name: one for name, one in replaced.items() if not self.devices[name].bridge}
        self.world = World(
            stage, cast, native, self.clock.speed, farewell_s, emulator.scheme.limit_s
        )
        emulator.join(self.world, self._direct_link(self.world.name), trades=False)
        if replaced:
            stage.books.expect_hardware([n for n, a in native.items() if isinstance(a, Charger)])
        if self.options.progress:
            emulator.report_progress(self.options.progress)

        site = stage.site
        guests = {
            name: Guest(
                name, ActorAccess(site, name), link, self.clock, f"{site}:{name}", stage.traffic
            )
            for name, link in zip(replaced, links, strict=True)
        }
        for name, device in self.devices.items():
            if device.role == "observer":
                link = self._direct_link(name)
                guests[name] = Guest(name, ObserverAccess(), link, self.clock, None, None)
            elif device.bridge and name in replaced:
                link = self._direct_link(name)
                guests[name] = self.bridges.admit(guests[name], replaced[name], device.bridge, link)
        if self._dashboard:
            self._dashboard.board.watch(cast, self.world, self.bridges, self.devices)
        return guests

    def _replaced(self, cast: Sequence[Actor]) -> dict[str, Actor]:
        """The actors whose places devices take."""
        actors, replaced = {actor.name: actor for actor in cast}, {}
        for name, device in self.devices.items():
            if device.role == "observer":
                continue
            cause = f"this scenario has no {device.role} named {name}"
            if self._external and device.bridge and device.bridge.protocol == "ocpp":
                cause = "OCPP comes in by the gateway, and --broker opens none"
            elif name in actors and _role_of(actors[name]) == device.role:
                replaced[name] = actors[name]
                self.options.tell(f"The real {device.role} {name} takes the emulated one's place.")
                continue
            if self.options.only:
                raise InputError(f"--device {name}: {cause}")
            self.options.tell(f"The device {name} stays out: {cause}.")
        return replaced

    def _direct_link(self, name: str) -> Link:
        """For what stands beside the broker, outside the emulated network."""
        emulator = self.emulator
        area = emulator.scenario.area
        wire = Network(IdealSettings(), [], area, self.clock, emulator.stage.streams)
        return wire.attach([Host(name, Fixed(area.centre), wired=True)], self._server)[0]

    async def _open_door(self, guests: Mapping[str, Guest], tasks: TaskGroup) -> None:
        options, door = self.options, self.options.door
        if isinstance(door, BrokerAddress):
            where = f"Playing on {door}"
        else:
            where = f"Listening on mqtt{'s' * bool(options.tls)}://{host_and_port(door)}"
            gateway = Gateway(guests, options.registry, options.tls, self._refused)
            tasks.start_soon(_serve, await SocketListener.from_socket(door), gateway)
        opens_s = -self.clock.now_s / options.speed
        options.tell(f"{where}; the market opens in {opens_s:.1f} s. Ctrl-C stops it.")

    async def _stop_when_asked(self) -> None:
        while not self._stop_asked:
            await anyio.sleep(NOTICE_STOP_S)
        self.options.tell("Stopping, and then writing the results.")
        self.emulator.warnings.append(
            f"The run was stopped at {self.clock.now_s:z.0f} s. Its metrics cover what had"
            " ended by then, and the reference covers the whole scenario."
        )
        self.emulator.stop()


@contextmanager
def _on_signals(callback: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, SIGTERM, and a terminal that closes, unless `nohup` says otherwise."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    with ExitStack() as restore:
        for number in numbers:
            restore.callback(signal.signal, number, signal.signal(number, lambda *_: callback()))
        yield


async def _serve(listener: SocketListener, gateway: Gateway) -> None:
    async with listener:
        await listener.serve(gateway.serve)


def _admitted(options: LiveOptions) -> dict[str, Device]:
    devices = options.registry.read()
    if unknown := [name for name in options.only if name not in devices]:
        raise InputError(f"there is no device {unknown[0]!r} in {options.registry.path}")
    if not devices:
        options.tell(f"No device has a login in {options.registry.path}; see `v2g device add`.")
    return {name: devices[name] for name in options.only} or devices


def _role_of(actor: Actor) -> str | None:
    if isinstance(actor, Charger):
        return "charger"
    return "vehicle" if actor.name.startswith("ev-") else None


def _allow_many_sockets() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource  # Not on Windows.

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))
