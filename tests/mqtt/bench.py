"""A broker on a bench: tests play its clients, packet by packet, over pipes with no delay."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.virtual import run_virtual
from v2g_mqtt.mqtt.brokers import MqttSettings, open_broker
from v2g_mqtt.mqtt.packets import ConnAck, Connect, SubAck, Subscribe
from v2g_mqtt.mqtt.parser import Parser


def opener(name, **settings):
    return partial(open_broker, MqttSettings(broker=name, **settings).broker_setup())


BROKERS = {name: opener(name) for name in ("memory", "amqtt")}


@asynccontextmanager
async def open_bench(open_server):
    """A new broker, on the clock of the test's virtual loop."""
    clock = asyncio.get_running_loop().clock
    async with open_server(clock) as server:
        yield Bench(clock, server)


def play(open_server, script):
    """What `script(bench)` returns, on a loop of its own whose time starts at 0."""

    async def main():
        async with open_bench(open_server) as bench:
            return await script(bench)

    return run_virtual(Clock(), main)


class Bench:
    def __init__(self, clock, server):
        self.clock = clock
        self.server = server
        self.log = []  # Of (time, peer's number, bytes written or None for a close).
        self.peers = []

    def dial(self):
        self.peers.append(Peer(self, len(self.peers)))
        return self.peers[-1]

    async def wait(self, duration_s=0.0):
        """Returns once the broker has nothing left to do at that instant."""
        done = asyncio.get_running_loop().create_future()
        self.clock.call_at(self.clock.now_s + duration_s, done.set_result, None)
        await done

    async def join(self, client_id, *filters, **options):
        """A client with a new session, and with `filters` granted as asked."""
        peer = self.dial()
        assert await peer.send(Connect(client_id, **options)) == [ConnAck()]
        if filters:
            granted = tuple(qos for _, qos in filters)
            assert await peer.send(Subscribe(1, filters)) == [SubAck(1, granted)]
        return peer


class Peer:
    """To the broker it is a pipe, and to the test a client."""

    def __init__(self, bench, number):
        self.closed = False
        self._bench = bench
        self._number = number
        self._inbox = []
        self.endpoint = bench.server.accept(self)

    def write(self, data):
        if not self.closed:
            [packet] = Parser().feed(data)  # One write a packet.
            self._inbox.append(packet)
            self._bench.log.append((self._bench.clock.now_s, self._number, data))

    def close(self):
        if not self.closed:
            self.closed = True
            self._bench.log.append((self._bench.clock.now_s, self._number, None))

    def take(self):
        """The packets received since the last look."""
        inbox, self._inbox = self._inbox, []
        return inbox

    def feed(self, data):
        if not self.closed:
            self.endpoint.data_received(data)

    def drop(self):
        if not self.closed:
            self.closed = True
            self.endpoint.connection_lost()

    async def send(self, *packets):
        """Send packets, or raw bytes, in one segment, and take what has come by then."""
        self.feed(b"".join(p if isinstance(p, bytes) else p.encode() for p in packets))
        await self._bench.wait()
        return self.take()

    async def lose(self):
        self.drop()
        await self._bench.wait()
