"""What the chargers that speak MQTT share: a tree of topics, with one value in each."""

import json
from abc import abstractmethod
from collections.abc import Callable
from math import ceil
from typing import ClassVar

from v2g_mqtt.live.bridges.outlet import Outlet
from v2g_mqtt.mqtt.client import Client
from v2g_mqtt.mqtt.packets import Connect, Publish
from v2g_mqtt.pipes import Link

KEEP_ALIVE_S = 10  # On the wall.

Command = tuple[str, str]  # A key, and what is written to `<key>/set`.


def parse_json(payload: bytes) -> object:
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        raise ValueError("a payload that is not JSON") from None


class TopicOutlet(Outlet):
    """It is also the charger's `Access` at the gateway.

    A retained message may be weeks old, so it is no reading and no sign of life. A retained
    setting counts once the charger is heard, since the charger keeps those up to date.
    """

    setting_keys: ClassVar[tuple[str, ...]]  # Retained JSON.
    command_keys: ClassVar[tuple[str, ...]]
    reading_keys: ClassVar[tuple[str, ...]]

    @property
    def presence_topic(self) -> str | None:
        """Where the charger's will goes, if that is outside its tree."""
        return None

    @abstractmethod
    def _commands(self, current_a: int | None) -> list[Command]:
        """What to send for that current, in order."""

    @abstractmethod
    def _will(self) -> Command:
        """The one command that comes closest to the safe setting, and is no less safe."""

    @abstractmethod
    def _read(self, key: str, payload: bytes) -> bool:
        """Take a fresh message. False if it says that the charger has gone."""

    def connect(
        self, link: Link, client_id: str, draw: Callable[[], float], *, external: bool
    ) -> None:
        """On an `external` broker, only the will releases the charger if the emulator dies."""
        self._needs_will = external
        self._root = f"{self.settings.topic}/"
        self._known: dict[str, object] = {}
        self._sent: list[Command] = []
        keep_alive_s = min(ceil(KEEP_ALIVE_S * self.speed), 0xFFFF)
        connect = Connect(client_id, keep_alive_s, will=self._packet(self._will()))
        keys = *self.setting_keys, *self.reading_keys, *(f"{k}/set" for k in self.command_keys)
        filters = [root + key for root in self.settings.roots for key in keys]
        filters += filter(None, [self.presence_topic])
        self._client = Client(connect, link, self.clock, self, draw)
        self._client.start(tuple((name, 0) for name in filters))

    def release_bytes(self) -> bytes:
        return b"".join(self._packet(one).encode() for one in self._commands(self.safe_current_a))

    def may_publish(self, message: Publish) -> bool:
        key = self._key(message.topic)
        return message.topic == self.presence_topic if key is None else not key.endswith("/set")

    def may_subscribe(self, topic_filter: str) -> bool:
        return self._key(topic_filter) is not None

    def may_retain(self, topic: str) -> bool:
        return self._key(topic) in self.setting_keys

    def on_ready(self) -> None:
        self._repeat()
        self._command()

    def on_disconnect(self) -> None:
        self._known = {}
        self._lose()

    def on_message(self, message: Publish) -> None:
        key = self._key(message.topic) or ""
        try:
            if key.endswith("/set"):
                self._remove_if_retained(message)
                return
            if key in self.setting_keys and message.payload:
                self._note_setting(key, parse_json(message.payload))
            if message.payload and not message.retain:
                self._take(key, message)
        except ValueError as error:
            self.on_malformed(f"{str(error)[:80]}, in {message.topic}")

    def _take(self, key: str, message: Publish) -> None:
        if key:
            self._root = message.topic.removesuffix(key)
            if self._needs_will and (heard := self._root[:-1]) != self.settings.topic:
                self.warn(f"would miss the bridge's will; add it again with --topic {heard}")
        if self._read(key, message.payload):
            self._hear()
        else:
            self._lose()

    def _note_setting(self, key: str, value: object) -> None:
        was_confirmed = self.confirmed
        self._known[key] = value
        if was_confirmed and not self.confirmed:
            self._repeat()

    def _remove_if_retained(self, command: Publish) -> None:
        if command.retain and command.payload:
            self.warn("had a retained command, which would replay at each login; it was removed")
            self._client.publish(Publish(command.topic, b"", retain=True))
            self._repeat()

    def _command(self) -> None:
        # At QoS 0 and never retained: a command that is stored would come back out of its time.
        if (commands := self._commands(self.current_a)) != self._sent and self._client.ready:
            self._sent = commands
            for command in commands:
                self._client.publish(self._packet(command))

    def _repeat(self) -> None:
        self._sent = []

    def _packet(self, command: Command) -> Publish:
        key, text = command
        return Publish(f"{self._root}{key}/set", text.encode())

    def _key(self, topic: str) -> str | None:
        roots = self.settings.roots
        return next((topic.removeprefix(root) for root in roots if topic.startswith(root)), None)
