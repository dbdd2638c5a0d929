"""The fleet that each broker holds in real time, and the delay that it adds for a real device.

    python -m benchmarks.live_capacity [memory] [amqtt] [mosquitto] [--vehicles N]

Each emulated vehicle pings a micro-grid once a second, so it causes two deliveries a second. The
run has a process of its own. In this one, paho logs in as a vehicle over loopback and pings too.
The rate includes its traffic, which is up to 400 deliveries a second. The added delay is its round
trip less the emulated links' delay. A fleet is held if every ping is answered and 99% have at most
LIMIT_MS added. The search ends after a fixed time, so the limit lies between the largest fleet held
and the smallest one not held.
"""

import argparse
import os
import resource
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from math import inf, sqrt
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from time import monotonic, sleep
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.bus.message import codec_for, unpack
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.live.gateway.address import LOOPBACK, BrokerAddress, listen_on
from v2g_mqtt.live.gateway.logins import Device, Registry, hash_password
from v2g_mqtt.live.run.session import LiveOptions, LiveSession
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.echo import Echo
from v2g_mqtt.schemes.echo.actors import GRID, EchoGrid
from v2g_mqtt.schemes.echo.messages import Ping, Pong
from v2g_mqtt.world.mobility import Fixed

BROKERS = ("memory", "amqtt", "mosquitto")
LIMIT_MS = 50.0
LINK_MS = 10.0
PINGS, PINGS_PER_S = 600, 200
SEARCH_S = 38.0  # For each broker. No trial starts later, and none takes over 19 s.
START_S = 14.0
PROBE, PASSWORD = "ev-1", "benchmark"


class Trial(NamedTuple):
    vehicles: int
    deliveries_per_s: float = 0.0
    median_ms: float = inf
    p99_ms: float = inf

    @property
    def held(self) -> bool:
        return self.p99_ms <= LIMIT_MS

    def __str__(self) -> str:
        if self.p99_ms == inf:
            return f"{self.vehicles:6,} vehicles: fell behind, or left pings unanswered"
        return (
            f"{self.vehicles:6,} vehicles: {self.deliveries_per_s:6,.0f} deliveries a second;"
            f" added {self.median_ms:.1f} ms at the median, {self.p99_ms:.1f} ms at 99%"
        )


class SteadyVehicle(Actor):
    """Unlike `echo`'s own, it does not slow down with the replies, or ping in step with others."""

    wired = False

    async def run(self) -> None:
        self.clock.call_at(self.random.random(), self._ping, 0)
        await self.sleep_until(3600)

    def _ping(self, round: int) -> None:
        self.bus.send(Ping(round), GRID)
        self.clock.call_at(self.now_s + 1, self._ping, round + 1)


class SteadyEcho(Echo):
    limit_s = 3600.0

    def cast(self, stage: Stage) -> Iterator[Actor]:
        place = Fixed(self.scenario.area.centre)
        yield EchoGrid(stage, place)
        for name in self.scenario.vehicle_names:
            vehicle = SteadyVehicle(stage, name, place)
            vehicle.bus.on(Pong, lambda *_: None)
            yield vehicle


def emulate(broker: str, vehicles: int, port: int | None, folder: Path, parent: Connection) -> None:
    """Sends its port once the fleet is connected and keeps pace, and then its counts."""
    changes = {"fleet.vehicles": vehicles, "network.delay_ms": LINK_MS, "network.jitter_ms": 0}
    door = BrokerAddress.parse(f"mqtt://{LOOPBACK}:{port}") if port else listen_on(":0")
    if isinstance(door, socket.socket):
        changes["mqtt.broker"], port = broker, door.getsockname()[1]
    registry = Registry(folder / "devices.json")
    registry.add(PROBE, Device(role="vehicle", password_hash=hash_password(PASSWORD)))
    wait_s = min(1 + vehicles / 2000, 6)  # Or the connections would swamp a listening socket.
    options = LiveOptions(door, wait_s=wait_s, registry=registry, tell=lambda _: None)
    session = LiveSession(SteadyEcho(load_scenario("echo", changes)), Tables(folder), options)
    clock, emulator = session.clock, session.emulator

    def settle(_: None) -> None:
        if clock.due_s - clock.now_s < 0.1 and all(one.bus.ready for one in emulator.actors):
            parent.send(port)
            count(None)
        else:
            clock.call_at(clock.now_s + 0.25, settle, None)

    def count(_: None) -> None:
        parent.send((monotonic(), emulator.stage.traffic.delivered_so_far))
        clock.call_at(clock.now_s + 0.25, count, None)

    clock.call_at(0.25, settle, None)
    session.go_ahead()
    session.run()


def round_trips_ms(port: int) -> list[float]:
    """Of the pings that were answered. They leave on a schedule, whatever the answers do."""
    sent_s, trips_ms, subscribed, done = [], [], Event(), Event()

    def on_reply(_client: object, _data: object, message: paho.MQTTMessage) -> None:
        trips_ms.append(1000 * (monotonic() - sent_s[unpack(message.payload)[1]]))
        if len(trips_ms) == PINGS:
            done.set()

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.username_pw_set(PROBE, PASSWORD)
    client.on_connect = lambda *_: client.subscribe(f"v2g/main/reply/{PROBE}/+")
    client.on_subscribe, client.on_message = lambda *_: subscribed.set(), on_reply
    client.connect(LOOPBACK, port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    if subscribed.wait(1.5):
        start_s = monotonic()
        for round in range(PINGS):
            sleep(max(0.0, start_s + round / PINGS_PER_S - monotonic()))
            sent_s.append(monotonic())
            client.publish(f"v2g/main/request/{GRID}/{PROBE}", codec_for(Ping).encode(Ping(round)))
        done.wait(0.5)
    client.disconnect()
    client.loop_stop()
    return trips_ms


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    with listen_on(":0") as free:
        port = free.getsockname()[1]
    config = folder / "mosquitto.conf"
    config.write_text(f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n")
    with subprocess.Popen([find_mosquitto(), "-c", config], stderr=subprocess.DEVNULL) as process:
        try:
            yield port
        finally:
            process.kill()


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")


def trial(broker: str, vehicles: int) -> Trial:
    external, context = broker == "mosquitto", get_context("spawn")
    news, child_end = context.Pipe(duplex=False)
    with (
        TemporaryDirectory() as name,
        mosquitto(Path(name)) if external else nullcontext() as port,
    ):
        run = context.Process(target=emulate, args=(broker, vehicles, port, Path(name), child_end))
        run.start()
        child_end.close()  # So that a run that fails raises an error here.
        try:
            trips_ms = round_trips_ms(news.recv()) if news.poll(START_S) else []
            counts = []
            while trips_ms and news.poll():
                counts.append(news.recv())
        finally:
            run.kill()
            run.join()
    if len(trips_ms) < PINGS:
        return Trial(vehicles)
    # A device reaches an external broker directly, so only the micro-grid's link is emulated.
    added_ms = np.array(trips_ms) - LINK_MS * (2 if external else 4)
    span_s, deliveries = np.subtract(counts[-1], counts[0])
    return Trial(vehicles, deliveries / span_s, *np.percentile(added_ms, [50, 99]))


def search(broker: str) -> None:
    best, least_failed, vehicles = None, None, 500
    end_s = monotonic() + SEARCH_S
    while monotonic() < end_s and vehicles > 10:
        print(f"  {(result := trial(broker, vehicles))}", flush=True)
        best, least_failed = (result, least_failed) if result.held else (best, vehicles)
        if best and least_failed:
            vehicles = int(round(sqrt(best.vehicles * least_failed), -1))
        else:
            vehicles = vehicles * 4 if best else vehicles // 4
    print(f"  Held: {str(best or 'none').strip()}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("brokers", nargs="*", help=f"any of {', '.join(BROKERS)}")
    parser.add_argument("--vehicles", type=int, help="try only this fleet")
    arguments = parser.parse_args()
    with suppress(ValueError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65_536), hard))
    for broker in arguments.brokers or BROKERS:
        print(broker, flush=True)
        if broker == "mosquitto" and not find_mosquitto():
            print("  is not installed")
        elif arguments.vehicles:
            print(f"  {trial(broker, arguments.vehicles)}")
        else:
            search(broker)


if __name__ == "__main__":
    main()
