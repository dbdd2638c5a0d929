"""Decoded traffic, from any broker."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from functools import cache
from importlib.metadata import entry_points
from queue import SimpleQueue

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

import v2g_mqtt.live.world.messages  # noqa: F401  (It defines message types.)
from v2g_mqtt.bus.message import MalformedError, Message, codec_for, unpack
from v2g_mqtt.emulation.catalogue import SCHEME_GROUP
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.gateway.address import BrokerAddress
from v2g_mqtt.live.run.external import check_login
from v2g_mqtt.mqtt.routing import is_valid_filter

_MOST_SHOWN_BYTES = 200
_MOST_SHOWN_OCPP = 2000


def known_messages() -> dict[tuple[int, str], type[Message]]:
    """Every installed scheme's message types, by code and kind."""
    for entry in entry_points(group=SCHEME_GROUP):
        with suppress(ImportError):
            entry.load()
    # A class whose definition failed lingers among the subclasses, with no code.
    defined = [known for known in descendants(Message) if "code" in vars(known)]
    return {(known.code, known.kind): known for known in defined}


def descendants(parent: type[Message]) -> list[type[Message]]:
    return [one for child in parent.__subclasses__() for one in (child, *descendants(child))]


def describe(topic: str, payload: bytes, known: dict[tuple[int, str], type[Message]]) -> str:
    """One line. What a device sent is quoted, so that it cannot drive the terminal."""
    shown_topic = topic if topic.isprintable() else repr(topic)
    match topic.split("/"):
        case ["v2g", _, kind, _, _]:
            return f"{shown_topic}  {_decode(kind, payload, known)}"
    return f"{shown_topic}  {payload[:_MOST_SHOWN_BYTES]!r}"


def describe_frame(topic: str | None, payload: bytes) -> str:
    """One line for a charger's own traffic. OCPP has no topics."""
    if topic is not None:
        return describe(topic, payload, _known_once())
    text = payload[:_MOST_SHOWN_OCPP].decode(errors="replace")
    shown = "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)
    return shown + f"... ({len(payload):,} bytes)" * (len(payload) > _MOST_SHOWN_OCPP)


_known_once = cache(known_messages)


def _decode(kind: str, payload: bytes, known: dict[tuple[int, str], type[Message]]) -> str:
    try:
        array = unpack(payload)
        if (array[0], kind) not in known:
            raise MalformedError(f"no {kind!r} has type code {array[0]}")
        message = codec_for(known[array[0], kind]).build(array)
    except MalformedError as error:
        return f"malformed ({error}): {payload[:_MOST_SHOWN_BYTES].hex()}"
    values = (f"{field.name}={getattr(message, field.name)!r}" for field in fields(message))
    return f"{type(message).__name__} {' '.join(values)}"


def watch(address: BrokerAddress, topic_filter: str) -> Iterator[str]:
    """A line for each message, until the connection ends."""
    if not is_valid_filter(topic_filter):
        raise InputError(f"{topic_filter!r} is not a topic filter")
    known = known_messages()
    check_login(address)
    inbox: SimpleQueue[paho.MQTTMessage | InputError | None] = SimpleQueue()

    def on_subscribe(
        _client: object, _data: object, _id: int, codes: list[ReasonCode], *_: object
    ) -> None:
        if codes[0].is_failure:
            inbox.put(InputError(f"{address} does not let this login read {topic_filter}"))

    client = paho.Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
    client.username_pw_set(
        address.username, address.password.decode() if address.password else None
    )
    if address.tls:
        client.tls_set_context(address.tls)
    # paho closes its last sockets when it is freed, so no callback may keep a hold on the client.
    client.on_connect = lambda connected, *_: _subscribe(connected, topic_filter)
    client.on_subscribe = on_subscribe
    client.on_message = lambda _client, _data, message: inbox.put(message)
    client.on_disconnect = lambda *_: inbox.put(None)
    client.connect(address.host, address.port)
    client.loop_start()
    try:
        while (item := inbox.get()) is not None:
            if isinstance(item, InputError):
                raise item
            yield describe(item.topic, bytes(item.payload), known)
    finally:
        client.disconnect()
        client.loop_stop()


def _subscribe(client: paho.Client, topic_filter: str) -> None:
    client.subscribe(topic_filter)
