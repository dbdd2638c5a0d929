"""One actor's place on the bus: typed messages over an MQTT client of its own."""

from collections.abc import Callable, Container
from functools import lru_cache, partial
from inspect import CO_ASYNC_GENERATOR, CO_COROUTINE, CO_GENERATOR
from math import nan
from types import CodeType
from typing import Any

from v2g_mqtt.bus.message import Codec, M, MalformedError, Message, codec_for, unpack
from v2g_mqtt.bus.topics import EVERYONE, topic
from v2g_mqtt.bus.traffic import Traffic
from v2g_mqtt.clock.local import ACTING, LocalClock
from v2g_mqtt.mqtt.client import Client, FixedQosClient
from v2g_mqtt.mqtt.packets import Connect, Publish
from v2g_mqtt.mqtt.queues import Queues
from v2g_mqtt.pipes import Link

Senders = str | Container[str] | None  # One name, several, or anyone.
# Given a sender and its message: why that cannot be true, or None if it can.
Objection = Callable[[str, Any], str | None]
_Handler = Callable[[str, Any], object]
_Routes = dict[int, tuple[Codec[Any], int]]  # By type code: the codec, and the handler's place.
_DEFERRING = CO_COROUTINE | CO_ASYNC_GENERATOR | CO_GENERATOR


def _is_deferred(handler: Callable[..., object]) -> bool:
    """Whether calling it only makes a coroutine or a generator."""
    while isinstance(handler, partial):
        handler = handler.func
    code = getattr(handler, "__code__", None)
    return isinstance(code, CodeType) and bool(code.co_flags & _DEFERRING)


@lru_cache(maxsize=1024)
def _routes_for(*codecs: Codec[Any]) -> _Routes:
    """Shared by all who handle the same types, as a fleet's vehicles do."""
    return {codec.message_type.code: (codec, place) for place, codec in enumerate(codecs)}


@lru_cache(maxsize=1024)
def only(sender: str) -> tuple[str]:
    """Shared by all who listen to that sender, or wait for it."""
    return (sender,)


class Status(Message, code=1, kind="status", retain=True):
    """Broadcast on each connection, and by the broker as the client's will. Its round is 0."""

    online: bool


class Bus:
    __slots__ = (
        "_broadcasts",
        "_client",
        "_handlers",
        "_routes",
        "_senders",
        "_site",
        "_traffic",
        "clock",
        "name",
    )
    _client: Client

    def __init__(self, site: str, clock: LocalClock, traffic: Traffic) -> None:
        self.name = clock.owner
        self.clock = clock
        self._site = site
        self._traffic = traffic
        self._routes = _routes_for()
        self._handlers: tuple[_Handler, ...] = ()
        self._senders: tuple[Container[str] | None, ...] = ()
        self._broadcasts: tuple[str, ...] = ()

    def on(
        self,
        message_type: type[M],
        handler: Callable[[str, M], object],
        *,
        only_from: Senders = None,
        broadcast: bool = False,
        objection: Objection | None = None,
    ) -> None:
        """Call `handler(sender, message)` for each such message. Set it before the run starts.

        One from a sender outside `only_from` is counted as malformed and dropped. One to which
        `objection` gives a cause is refused.

        With `broadcast`, also for those sent to everyone. Broadcasts are subscribed to by kind,
        so two of them with different audiences need different kinds.
        """
        if message_type.code in self._routes:
            raise ValueError(f"{self.name} already handles type code {message_type.code}")
        if _is_deferred(handler):
            raise TypeError(
                f"the handler of {message_type.__name__} would never run, since it is an async def"
                " or yields; make it a plain def, and wait for messages in run with an Inbox"
            )
        if broadcast:
            self._hear_broadcasts(message_type)
        if objection:
            handler = partial(self._screen, objection, handler)
        senders = only(only_from) if isinstance(only_from, str) else only_from
        codecs = (codec for codec, _ in self._routes.values())
        self._routes = _routes_for(*codecs, codec_for(message_type))
        self._handlers += (handler,)
        self._senders += (senders,)

    def overhear(self, listener: Callable[[str, Any], object]) -> None:
        """Also show `listener` each message that the handlers set so far are given."""

        def both(handler: _Handler, sender: str, message: Message) -> None:
            listener(sender, message)
            handler(sender, message)

        self._handlers = tuple(partial(both, handler) for handler in self._handlers)

    def send(self, message: Message, to: str = EVERYONE) -> None:
        name = topic(self._site, message.kind, to, self.name)
        payload = codec_for(type(message)).encode(message)
        if to == EVERYONE:
            self._traffic.note_broadcast(type(message), self.name, name, payload)
        else:
            self._traffic.note_publish(name, payload, False)
        if message.qos or message.retain:
            self._client.publish(Publish(name, payload, message.qos, message.retain))
        else:
            self._client.publish_plain(name, payload)

    def drop_late(self, count: int = 1, *, due_s: float = nan) -> None:
        """Count a message that a handler found too late to use. `due_s` was its deadline."""
        self._traffic.late += count
        self._traffic.note_miss(self.name, True, due_s)

    def drop_unread(self) -> None:
        """Count a message that came in time, but whose round has passed without a look at it."""
        self._traffic.late += 1

    def note_overdue(self, due_s: float) -> None:
        """Say that the message in hand has missed its deadline, but is still of some use."""
        self._traffic.note_miss(self.name, False, due_s)

    def drop_malformed(self, cause: str) -> None:
        """Count a message that a handler found invalid."""
        self._traffic.note_malformed(self.name, str(cause))

    def refuse(self, sender: str, cause: str) -> None:
        """Count a well-formed message that cannot be true. The run's warnings name its sender."""
        self._traffic.note_refusal(str(sender), str(cause))

    @property
    def ready(self) -> bool:
        """Whether the broker has acknowledged this connection's subscriptions."""
        return self._client.ready

    def attach(
        self,
        link: Link,
        keep_alive_s: int,
        draw: Callable[[], float],
        queues: Queues,
        qos: int | None,
    ) -> None:
        """`qos` replaces that of every message and subscription, unless it is None."""
        name = topic(self._site, Status.kind, EVERYONE, self.name)
        payload = codec_for(Status).encode(Status(0, online=False))
        will = Publish(name, payload, Status.qos if qos is None else qos, Status.retain)
        # A lasting session lets messages at QoS 1 and 2 outlive a connection.
        connect = Connect(f"{self._site}:{self.name}", keep_alive_s, clean_session=False, will=will)
        if qos is None:
            self._client = Client(connect, link, self.clock, self, draw, queues)
        else:
            self._client = FixedQosClient(connect, link, self.clock, self, draw, queues)
            self._client.qos = qos

    def connect(self) -> None:
        filters = [topic(self._site, "+", self.name, "+")]
        filters += [topic(self._site, kind, EVERYONE, "+") for kind in self._broadcasts]
        qos = self._subscription_qos()
        self._client.start(tuple((name, qos) for name in filters))

    def crash(self) -> None:
        self._client.crash()

    def on_ready(self) -> None:
        self._traffic.note_connection(self.name, online=True)
        self.send(Status(0, online=True))

    def on_disconnect(self) -> None:
        self._traffic.note_connection(self.name, online=False)

    def on_message(self, message: Publish) -> None:
        _, _, kind, to, sender = message.topic.split("/")  # The filters fix the five levels.
        array: tuple[Any, ...] = ()
        try:
            try:
                array = unpack(message.payload)
            finally:
                round = array[1] if len(array) > 1 else None
                self._traffic.note_delivery(self.name, message, to == EVERYONE, round)
            codec, place = self._routes.get(array[0]) or (None, 0)
            if codec is None or codec.message_type.kind != kind:
                raise MalformedError(f"no {kind} with type code {array[0]} is expected")
            if (senders := self._senders[place]) is not None and sender not in senders:
                raise MalformedError(f"{codec.message_type.__name__} by the wrong sender")
            typed = codec.build(array)
        except MalformedError as error:
            self.drop_malformed(f"{error}, from {sender}")
            return
        outer = ACTING.set(self.clock)
        try:
            self._handlers[place](sender, typed)
        except (Exception, SystemExit) as error:
            raise self.clock.blame(error)  # noqa: B904
        finally:
            ACTING.reset(outer)

    def _screen(
        self, objection: Objection, handler: Callable[[str, M], object], sender: str, message: M
    ) -> None:
        if cause := objection(sender, message):
            self.refuse(sender, cause)
        else:
            handler(sender, message)

    def _hear_broadcasts(self, message_type: type[Message]) -> None:
        if message_type.kind not in self._broadcasts:
            if hasattr(self, "_client"):
                raise RuntimeError(
                    f"it is too late to subscribe to broadcasts of {message_type.__name__};"
                    " set the handler, Inbox or Board in __init__"
                )
            self._broadcasts += (message_type.kind,)
        self._traffic.audiences.add((message_type.kind, message_type.code))

    def _subscription_qos(self) -> int:
        """2 only for a message that needs it, since not every external broker has it."""
        if isinstance(self._client, FixedQosClient):
            return self._client.qos
        return max([1, *(codec.message_type.qos for codec, _ in self._routes.values())])
