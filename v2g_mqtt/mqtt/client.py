"""An MQTT 3.1.1 client that stays connected: it pings, backs off, reconnects and resubscribes."""

from collections.abc import Callable
from math import inf
from typing import Protocol

from v2g_mqtt.clock.clock import Alarm, Scheduler
from v2g_mqtt.mqtt import packets
from v2g_mqtt.mqtt.outbox import Outbox
from v2g_mqtt.mqtt.packets import Packet, Publish
from v2g_mqtt.mqtt.parser import Parser, ProtocolError, lone_publish
from v2g_mqtt.pipes import Link, Pipe

FIRST_BACKOFF_S = 1.0
MAX_BACKOFF_S = 30.0
# The handshake, CONNECT and SUBSCRIBE take three round trips, however short the keep-alive.
MIN_CONNECT_TIMEOUT_S = 30.0


class Listener(Protocol):
    """Hears from a client, within the network's own callback: no task wakes for a message."""

    def on_ready(self) -> None:
        """The broker has acknowledged the connection and every subscription."""

    def on_message(self, message: Publish) -> None: ...

    def on_disconnect(self) -> None:
        """A connection that was ready has ended."""


class Client:
    __slots__ = (
        "_clock",
        "_connect",
        "_draw",
        "_failures",
        "_filters",
        "_heard_s",
        "_link",
        "_listener",
        "_outbox",
        "_parser",
        "_pinged",
        "_pipe",
        "_spoke_s",
        "_timer",
        "ready",
    )

    def __init__(
        self,
        connect: packets.Connect,
        link: Link,
        clock: Scheduler,
        listener: Listener,
        draw: Callable[[], float],
    ) -> None:
        """`draw` gives a number in [0, 1) to jitter each back-off."""
        self.ready = False
        self._connect = connect
        self._link = link
        self._clock = clock
        self._listener = listener
        self._draw = draw
        self._filters: tuple[tuple[str, int], ...] = ()
        self._outbox = Outbox()
        self._parser = Parser()
        self._pipe: Pipe | None = None
        self._timer = Alarm(clock, self._on_timer)
        self._failures = 0
        self._heard_s = self._spoke_s = clock.now_s
        self._pinged = False

    def start(self, filters: tuple[tuple[str, int], ...]) -> None:
        """Connect, and hold `filters` (each with its QoS) on this and every later connection."""
        self._filters = filters
        self._dial()

    def publish(self, message: Publish) -> None:
        """Without a connection, QoS 0 is dropped and QoS 1 waits for the next."""
        if message.qos:
            self._outbox.send(message)
        elif self._outbox.pipe is not None:
            self._outbox.pipe.write(message.encode())
        self._spoke_s = self._clock.now_s

    def crash(self) -> None:
        """Fall silent, and forget unsent messages. `start` brings the client back."""
        self._hang_up()
        self._timer.clear()
        self._outbox = Outbox()
        self._failures = 0

    def data_received(self, data: bytes) -> None:
        self._heard_s = self._clock.now_s
        self._pinged = False
        if self.ready and (topic := self._parser.lone_topic(data)):
            self._listener.on_message(lone_publish(topic, data))
            return
        pipe = self._pipe
        try:
            for packet in self._parser.feed(data):
                if type(packet) is Publish and self._outbox.pipe is not None and packet.qos < 2:
                    if packet.qos:
                        self._write(packets.PubAck(packet.packet_id))
                    self._listener.on_message(packet)
                else:
                    self._control(packet)
                if self._pipe is not pipe:
                    return  # The listener has crashed this client.
        except ProtocolError:
            self.connection_lost()

    def connection_lost(self) -> None:
        ceiling_s = min(FIRST_BACKOFF_S * 2 ** min(self._failures, 30), MAX_BACKOFF_S)
        self._failures += 1
        self._timer.set(self._clock.now_s + ceiling_s * (1 + self._draw()) / 2)
        self._hang_up()

    def _dial(self) -> None:
        self._parser = Parser()
        self._pipe = self._link.connect(self)
        self._write(self._connect)
        self._await_handshake()

    def _await_handshake(self) -> None:
        self._timer.set(self._clock.now_s + max(self._connect.keep_alive_s, MIN_CONNECT_TIMEOUT_S))

    def _hang_up(self) -> None:
        if self._pipe is not None:
            self._pipe.abort()
        self._pipe = self._outbox.pipe = None
        if self.ready:
            self.ready = False
            self._listener.on_disconnect()

    def _write(self, packet: Packet) -> None:
        if self._pipe is not None:
            self._pipe.write(packet.encode())
            self._spoke_s = self._clock.now_s

    def _control(self, packet: Packet) -> None:
        accepted = self._outbox.pipe is not None
        match packet:
            case packets.PubAck():
                self._outbox.acknowledge(packet.packet_id)
            case packets.PingResp() if self.ready:
                self._keep_alive()
            case packets.ConnAck(code=packets.ReturnCode.ACCEPTED) if self._pipe and not accepted:
                self._subscribe(self._pipe)
            case packets.SubAck() if accepted and not self.ready:
                if packets.SUBSCRIPTION_REFUSED in packet.granted:
                    raise ProtocolError("the broker refused a subscription")
                self._become_ready()
            case _:
                raise ProtocolError(f"the broker sent {packet}")

    def _subscribe(self, pipe: Pipe) -> None:
        if self._filters:
            self._write(packets.Subscribe(packets.MAX_PACKET_ID, self._filters))
            self._outbox.resume(pipe)
            self._await_handshake()
        else:  # MQTT forbids an empty SUBSCRIBE.
            self._outbox.resume(pipe)
            self._become_ready()

    def _become_ready(self) -> None:
        self.ready = True
        self._failures = 0
        self._keep_alive()
        self._listener.on_ready()

    def _on_timer(self) -> None:
        if self._pipe is None:
            self._dial()
        elif self._pinged or not self.ready:
            self.connection_lost()
        else:
            self._keep_alive()

    def _keep_alive(self) -> None:
        """Ping after a silence either way: one who only sends must notice a dead link too."""
        keep_alive_s, now_s = self._connect.keep_alive_s or inf, self._clock.now_s
        due_s = min(self._heard_s, self._spoke_s) + keep_alive_s
        if due_s <= now_s:
            self._write(packets.PingReq())
            self._pinged = True
            due_s = now_s + keep_alive_s
        self._timer.set(due_s)
