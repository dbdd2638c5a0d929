"""What OpenEVSE and go-e share: a tree of topics with one value in each, written by `/set`."""

from abc import abstractmethod
from typing import ClassVar

from v2g_mqtt.live.bridges.figures import parse_json
from v2g_mqtt.live.bridges.mqtt.outlet import MqttOutlet
from v2g_mqtt.mqtt.packets import Publish


class TreeOutlet(MqttOutlet):
    """A retained setting counts once the charger is heard, since it keeps those up to date."""

    setting_keys: ClassVar[tuple[str, ...]]  # Retained JSON.
    command_keys: ClassVar[tuple[str, ...]]
    reading_keys: ClassVar[tuple[str, ...]]

    _heard_root = ""

    @property
    def presence_topic(self) -> str | None:
        """Where the charger's will goes, if that is outside its tree."""
        return None

    @abstractmethod
    def _read(self, key: str, payload: bytes) -> bool:
        """Take a fresh message. False if it says that the charger has gone."""

    def may_publish(self, message: Publish) -> bool:
        return message.topic == self.presence_topic or super().may_publish(message)

    def may_retain(self, topic: str) -> bool:
        return self._key(topic) in self.setting_keys

    @property
    def _bare_root(self) -> str:
        """Firmware differs on the leading slash."""
        return f"{(self.settings.topic or '').removeprefix('/')}/"

    @property
    def _topics(self) -> list[str]:
        keys = *self.setting_keys, *self.reading_keys, *(f"{k}/set" for k in self.command_keys)
        topics = [slash + self._bare_root + key for slash in ("", "/") for key in keys]
        return [*topics, *filter(None, [self.presence_topic])]

    def _is_command(self, topic: str) -> bool:
        return topic.endswith("/set")

    def _forget(self) -> None:
        self._known: dict[str, object] = {}

    def _take(self, message: Publish) -> None:
        key = self._key(message.topic)
        if key in self.setting_keys:
            self._note_setting(key, parse_json(message.payload))
        if message.retain:
            return
        if key:
            self._heard_root = heard = message.topic.removesuffix(f"/{key}")
            if self._needs_will and heard != self.settings.topic:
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

    def _set(self, key: str, value: object) -> Publish:
        return Publish(f"{self._heard_root or self.settings.topic}/{key}/set", str(value).encode())

    def _key(self, topic: str) -> str:
        """Empty outside the tree."""
        bare = topic.removeprefix("/")
        return bare.removeprefix(self._bare_root) if bare.startswith(self._bare_root) else ""
