"""The broker for fleets: QoS 0 and 1, retained messages, wills, sessions and keep-alive."""

from itertools import count
from math import inf

from v2g_mqtt.clock.clock import Alarm, Clock
from v2g_mqtt.mqtt import packets
from v2g_mqtt.mqtt.outbox import Outbox
from v2g_mqtt.mqtt.packets import Packet, Publish, ReturnCode
from v2g_mqtt.mqtt.parser import Parser, ProtocolError, ProtocolLevelError
from v2g_mqtt.mqtt.routing import Subscriptions, TopicTree, is_valid_filter
from v2g_mqtt.pipes import Endpoint, Pipe

KEEP_ALIVE_GRACE = 1.5
# Long, since an emulated link may take minutes to bring the CONNECT.
CONNECT_TIMEOUT_S = 1800.0


class _Session(Outbox):
    __slots__ = ("client_id", "connection", "persistent")

    def __init__(self, client_id: str, persistent: bool) -> None:
        super().__init__()
        self.client_id = client_id
        self.persistent = persistent
        self.connection: _Connection | None = None


class MemoryBroker:
    """Works wholly inside the callbacks of its pipes: it has no task and opens no socket."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.connections: dict[_Connection, None] = {}
        self.subscriptions: Subscriptions[_Session] = Subscriptions()
        self.retained: TopicTree[Publish] = TopicTree()
        self._sessions: dict[str, _Session] = {}
        self._nameless = count()

    def accept(self, pipe: Pipe) -> Endpoint:
        connection = _Connection(self, pipe)
        self.connections[connection] = None
        return connection

    def close(self) -> None:
        """Stop as a killed process would: connections end, and no will is sent."""
        for connection in list(self.connections):
            connection.end(send_will=False)

    def route(self, message: Publish) -> None:
        topic, payload, qos, retain, _, _ = message
        if retain and payload:
            self.retained.set(topic, message)
        elif retain:
            self.retained.discard(topic)
        if qos or retain:
            message = Publish(topic, payload)
        frame = message.encode()
        for session, granted in self.subscriptions.match(topic).items():
            if qos and granted:
                session.send(message)
            elif session.pipe is not None:
                session.pipe.write(frame)

    def open_session(self, connect: packets.Connect) -> tuple[_Session, bool]:
        """The client's session, taken from any older connection, and whether it was stored."""
        # No client can choose a name that holds a null character.
        client_id = connect.client_id or f"\0{next(self._nameless)}"
        if (old := self._sessions.get(client_id)) and old.connection:
            old.connection.end()
        if stored := self._sessions.get(client_id):
            if not connect.clean_session:
                return stored, True
            self.drop_session(stored)
        session = self._sessions[client_id] = _Session(client_id, not connect.clean_session)
        return session, False

    def drop_session(self, session: _Session) -> None:
        self.subscriptions.forget(session)
        del self._sessions[session.client_id]


class _Connection:
    __slots__ = ("_broker", "_parser", "_patience_s", "_pipe", "_session", "_silence", "_will")

    def __init__(self, broker: MemoryBroker, pipe: Pipe) -> None:
        self._broker = broker
        self._pipe = pipe
        self._parser = Parser()
        self._session: _Session | None = None
        self._will: Publish | None = None
        self._patience_s = CONNECT_TIMEOUT_S
        self._silence = Alarm(broker.clock, self.end)
        self._silence.set(broker.clock.now_s + self._patience_s)

    def data_received(self, data: bytes) -> None:
        try:
            for packet in self._parser.feed(data):
                if self._session is None:
                    self._greet(packet)
                elif type(packet) is Publish:
                    self._publish(packet)
                else:
                    self._control(self._session, packet)
                if self._session is None:
                    return
                self._silence.set(self._broker.clock.now_s + self._patience_s)
        except ProtocolLevelError:
            self._refuse(ReturnCode.BAD_PROTOCOL_LEVEL)
        except ProtocolError:
            self.end()

    def connection_lost(self) -> None:
        self.end()

    def end(self, send_will: bool = True) -> None:
        self._pipe.close()
        self._silence.clear()
        self._broker.connections.pop(self, None)
        session, self._session = self._session, None
        if session is None:
            return
        session.connection = session.pipe = None
        if not session.persistent:
            self._broker.drop_session(session)
        if send_will and self._will is not None:
            self._broker.route(self._will)

    def _refuse(self, code: ReturnCode) -> None:
        if self._session is None:
            self._pipe.write(packets.ConnAck(code=code).encode())
        self.end()

    def _greet(self, connect: Packet) -> None:
        if not isinstance(connect, packets.Connect):
            raise ProtocolError("the first packet is not a CONNECT")
        if not connect.client_id and not connect.clean_session:
            self._refuse(ReturnCode.BAD_CLIENT_ID)
            return
        session, present = self._broker.open_session(connect)
        self._session, session.connection = session, self
        self._will = connect.will
        self._patience_s = KEEP_ALIVE_GRACE * connect.keep_alive_s or inf
        self._pipe.write(packets.ConnAck(present).encode())
        session.resume(self._pipe)

    def _publish(self, message: Publish) -> None:
        if message.qos == 2:
            raise ProtocolError("this broker has no QoS 2")
        if message.qos:
            self._pipe.write(packets.PubAck(message.packet_id).encode())
        self._broker.route(message)

    def _control(self, session: _Session, packet: Packet) -> None:
        match packet:
            case packets.PubAck():
                session.acknowledge(packet.packet_id)
            case packets.PingReq():
                self._pipe.write(packets.PingResp().encode())
            case packets.Subscribe():
                self._subscribe(session, packet)
            case packets.Unsubscribe():
                for topic_filter in packet.filters:
                    self._broker.subscriptions.remove(session, topic_filter)
                self._pipe.write(packets.UnsubAck(packet.packet_id).encode())
            case packets.Disconnect():
                self.end(send_will=False)
            case _:
                raise ProtocolError(f"a client may not send a {type(packet).__name__} here")

    def _subscribe(self, session: _Session, request: packets.Subscribe) -> None:
        granted = tuple(
            min(qos, 1) if is_valid_filter(topic_filter) else packets.SUBSCRIPTION_REFUSED
            for topic_filter, qos in request.filters
        )
        self._pipe.write(packets.SubAck(request.packet_id, granted).encode())
        for (topic_filter, _), qos in zip(request.filters, granted, strict=True):
            if qos == packets.SUBSCRIPTION_REFUSED:
                continue
            self._broker.subscriptions.add(session, topic_filter, qos)
            for stored in self._broker.retained.under_topics_of(topic_filter):
                message = Publish(stored.topic, stored.payload, retain=True)
                if qos and stored.qos:
                    session.send(message)
                else:
                    self._pipe.write(message.encode())
