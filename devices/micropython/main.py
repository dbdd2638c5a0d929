"""A charger for a MicroPython board, on umqtt.simple. Its hardware calls are in hardware.py."""

import json
import ssl
import time

from charging import Charger
from hardware import Hardware
from link import KEEP_ALIVE_S, STATUS, STEP_MS, Link
from packing import pack, unpack
from umqtt.simple import MQTTClient, MQTTException

TIMEOUT_S = 5
RETRY_MS = 2000
PING_MS = KEEP_ALIVE_S * 1000 // 2
DEAD_MS = 30_000  # umqtt.simple does not notice a lost ping, so dial anew after a silence.
MAX_PAYLOAD_BYTES = 256


class BoardLink(Link):
    def __init__(self, settings: dict) -> None:
        super().__init__(settings.get("site", "main"), settings["name"])
        self.connected = False
        tls = _tls(settings["ca_file"]) if "ca_file" in settings else None
        host, port, password = settings["host"], settings.get("port", 0), settings["password"]
        self._client = MQTTClient(
            self.name, host, port, self.name, password.encode(), KEEP_ALIVE_S, tls
        )
        self._client.set_last_will(self.status_topic, pack([STATUS[0], 0, False]), True)
        self._client.set_callback(lambda topic, payload: self._inbox.append((topic, payload)))
        self._inbox = []
        self._ticks = time.ticks_ms()
        self._pinged_ms = self._received_ms = 0

    def connect(self) -> None:
        """It blocks for seconds when the network is down."""
        try:
            self._client.connect(timeout=TIMEOUT_S)
            for topic_filter in self.filters:
                self._client.subscribe(topic_filter, 1)
        except (OSError, ValueError, IndexError, AssertionError, MQTTException) as error:
            print("cannot connect:", repr(error))
            time.sleep_ms(RETRY_MS)
            return
        print("connected")
        self._read_clock()
        self.connected, self._received_ms = True, self.wall_ms
        self.announce()

    def step(self) -> None:
        """Handle one message, or wait a few milliseconds."""
        self._read_clock()
        if self.wall_ms - self._pinged_ms >= PING_MS:
            self._pinged_ms = self.wall_ms
            self._attempt(self._client.ping)
        self._attempt(self._client.check_msg)
        if self._inbox:
            topic, payload = self._inbox.pop(0)
            self._received_ms = self.wall_ms
            if len(payload) <= MAX_PAYLOAD_BYTES:
                self.deliver(topic.decode(), unpack(payload))
        elif self.wall_ms - self._received_ms >= DEAD_MS:
            self.connected = False
        else:
            time.sleep_ms(STEP_MS)

    def publish(self, topic: str, array: list[object], qos: int, retain: bool) -> None:
        """Always at QoS 0, since QoS 1 would block. The protocol repeats what matters."""
        self._attempt(self._client.publish, topic, pack(array), retain)

    def _attempt(self, call: object, *arguments: object) -> None:
        """A lost connection must not break off a change of power halfway."""
        if self.connected:
            try:
                call(*arguments)
            except (OSError, IndexError):  # The latter for a packet that was cut short.
                self.connected = False

    def _read_clock(self) -> None:
        ticks = time.ticks_ms()  # It wraps around.
        self.wall_ms += time.ticks_diff(ticks, self._ticks)
        self._ticks = ticks


def _tls(ca_file: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(cafile=ca_file)
    return context


def main() -> None:
    with open("settings.json") as file:  # noqa: PTH123  (MicroPython has no pathlib.)
        settings = json.load(file)
    link = BoardLink(settings)
    charger = Charger(link, Hardware(link, settings["max_kw"], settings.get("safe_kw", 0.0)))
    while True:
        link.connect()
        try:
            while link.connected:
                link.step()
                charger.step()
        finally:
            charger.release()  # While it dials, nothing would end a setpoint.


main()
