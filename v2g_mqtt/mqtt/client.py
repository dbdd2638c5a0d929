"""An MQTT 3.1.1 client that stays connected: it pings, backs off, reconnects and resubscribes."""

from collections.abc import Callable
from math import inf
from typing import Final, Protocol

from v2g_mqtt.clock.clock import Alarm, Scheduler
from v2g_mqtt.mqtt import packets
from v2g_mqtt.mqtt.packets import Packet, Publish
from v2g_mqtt.mqtt.parser import Parser, ProtocolError, lone_publish
from v2g_mqtt.mqtt.queues import Queues
from v2g_mqtt.mqtt.session import Session
from v2g_mqtt.pipes import Link, Pipe

FIRST_BACKOFF_S: Final = 1.0
MAX_BACKOFF_S: Final = 30.0
# The handshake, CONNECT and SUBSCRIBE take three round trips, however short the keep-alive.
MIN_CONNECT_TIMEOUT_S: Final = 30.0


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
        "_give_up_s",
        "_heard_s",
        "_keep_alive_s",
        "_link",
        "_listener",
        "_parser",
        "_ping_patience_s",
        "_pinged",
        "_pipe",
        "_session",
        "_spoke_s",
        "_subscribe",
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
        queues: Queues | None = None,
    ) -> None:
        """`draw` gives a number in [0, 1) to jitter each back-off."""
        self.ready = False
        # Both are kept as bytes, which take a third of the memory.
        self._connect, self._subscribe = connect.encode(), b""
        self._keep_alive_s = float(connect.keep_alive_s)
        self._link = link
        self._clock = clock
        self._listener = listener
        self._draw = draw
        self._session = Session(queues or Queues())
        self._parser = Parser()
        self._pipe: Pipe | None = None
        self._timer = Alarm(clock, self)
        self._failures = 0
        self._heard_s = self._spoke_s = clock.now_s
        self._pinged = False
        self._give_up_s = inf  # On the answer to the handshake's last packet, or to a ping.
        self._ping_patience_s = 0.0

    def start(self, filters: tuple[tuple[str, int], ...]) -> None:
        """Connect, and hold `filters` (each with its QoS) on this and every later connection."""
        if filters:  # MQTT forbids an empty SUBSCRIBE.
            self._subscribe = packets.Subscribe(packets.MAX_PACKET_ID, filters).encode()
        self._dial()

    def publish(self, message: Publish) -> None:
        """Without a connection, QoS 0 is dropped, and QoS 1 and 2 wait for the next."""
        if message.qos:
            if self._session.send(message):
                self._spoke_s = self._clock.now_s
        elif self._session.pipe is not None:
            self._session.pipe.write(message.encode())
            self._spoke_s = self._clock.now_s

    def publish_plain(self, topic: str, payload: bytes) -> None:
        """The quick way for a message at QoS 0 that is not retained."""
        if (pipe := self._session.pipe) is not None:
            pipe.write(packets.encode_plain(topic, payload))
            self._spoke_s = self._clock.now_s

    def crash(self) -> None:
        """Fall silent, and forget unsent messages. `start` brings the client back.

        A QoS 2 message whose receipt it has confirmed is kept, since nobody else has it.
        """
        self._hang_up()
        self._timer.clear()
        self._session.forget_outgoing()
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
                if type(packet) is Publish and self._session.pipe is not None and packet.qos < 2:
                    self._listener.on_message(packet)
                    if packet.qos and self._pipe is pipe:  # As in paho, after any reply.
                        self._write(packets.PubAck(packet.packet_id).encode())
                else:
                    self._control(packet)
                if self._pipe is not pipe:
                    return  # The listener has crashed this client.
        except ProtocolError:
            self.connection_lost()

    def connection_lost(self) -> None:
        ceiling_s = min(FIRST_BACKOFF_S * (1 << min(self._failures, 30)), MAX_BACKOFF_S)
        self._failures += 1
        self._timer.set(self._clock.now_s + ceiling_s * (1 + self._draw()) / 2)
        self._hang_up()

    def on_alarm(self) -> None:
        if self._pipe is None:
            self._dial()
        elif (self._pinged or not self.ready) and self._clock.now_s >= self._give_up_s:
            self.connection_lost()
        else:
            self._keep_alive()

    def _dial(self) -> None:
        self._parser = Parser()
        self._pipe = self._link.connect(self)
        self._write(self._connect)
        self._await_handshake()

    def _await_handshake(self) -> None:
        self._give_up_s = self._clock.now_s + self._handshake_patience_s
        self._keep_alive()

    @property
    def _handshake_patience_s(self) -> float:
        return max(self._keep_alive_s, MIN_CONNECT_TIMEOUT_S)

    def _hang_up(self) -> None:
        if self._pipe is not None:
            self._pipe.abort()
        self._pipe = self._session.pipe = None
        if self.ready:
            self.ready = False
            self._listener.on_disconnect()

    def _write(self, frame: bytes) -> None:
        if self._pipe is not None:
            self._pipe.write(frame)
            self._spoke_s = self._clock.now_s

    def _control(self, packet: Packet) -> None:
        accepted = self._session.pipe is not None
        match packet:
            case packets.PubAck() | packets.PubRec() | packets.PubComp() if accepted:
                self._session.acknowledge(packet)
            case Publish() if accepted:
                self._session.hold(packet)
            case packets.PubRel() if accepted:
                self._session.release(packet.packet_id, self._listener.on_message)
            case packets.PingResp() if accepted:
                self._keep_alive()
            case packets.ConnAck(code=packets.ReturnCode.ACCEPTED) if self._pipe and not accepted:
                self._on_accepted(self._pipe, packet.session_present)
            case packets.SubAck() if accepted and not self.ready:
                if packets.SUBSCRIPTION_REFUSED in packet.granted:
                    raise ProtocolError("the broker refused a subscription")
                self._become_ready()
            case _:
                raise ProtocolError(f"the broker sent {packet}")

    def _on_accepted(self, pipe: Pipe, session_present: bool) -> None:
        # The CONNACK took two round trips. No answer to a ping can be due in less than one.
        dialled_s = self._give_up_s - self._handshake_patience_s
        self._ping_patience_s = max(self._keep_alive_s, self._clock.now_s - dialled_s)
        if not session_present:
            self._session.forget_incoming()  # No PUBREL will come for them.
        if self._subscribe:
            self._write(self._subscribe)
            self._session.resume(pipe)
            self._await_handshake()
        else:
            self._session.resume(pipe)
            self._become_ready()

    def _become_ready(self) -> None:
        self.ready = True
        self._failures = 0
        self._keep_alive()
        self._listener.on_ready()

    def _keep_alive(self) -> None:
        """Ping after a silence either way: one who only sends must notice a dead link too.

        Pings go on while an answer is awaited, since the broker counts the silence all the same.
        """
        keep_alive_s, now_s = self._keep_alive_s or inf, self._clock.now_s
        waiting = self._pinged or not self.ready
        due_s = (self._spoke_s if waiting else min(self._heard_s, self._spoke_s)) + keep_alive_s
        if due_s <= now_s:
            self._write(packets.PingReq().encode())
            due_s = now_s + keep_alive_s
            if not waiting:
                self._pinged = waiting = True
                self._give_up_s = now_s + self._ping_patience_s
        self._timer.set(min(due_s, self._give_up_s) if waiting else due_s)


class FixedQosClient(Client):
    """Publishes everything at one QoS. It is a subclass so that `Client` spends no time on it."""

    __slots__ = ("qos",)
    qos: int

    def publish(self, message: Publish) -> None:
        super().publish(Publish(message.topic, message.payload, self.qos, message.retain))

    def publish_plain(self, topic: str, payload: bytes) -> None:
        self.publish(Publish(topic, payload))
