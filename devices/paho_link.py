"""The link on paho-mqtt and msgpack, with the options that the charger and the vehicle share."""

import io
import os
import signal
import socket
import ssl
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from time import monotonic_ns
from typing import Any
from urllib.parse import urlsplit

import msgpack
import paho.mqtt.client as paho
from link import EVERYONE, KEEP_ALIVE_S, STATUS, STEP_MS, Link
from paho.mqtt.enums import CallbackAPIVersion

PASSWORD_VARIABLE = "V2G_DEVICE_PASSWORD"
URL_FORM = "mqtt[s]://NAME@HOST[:PORT]"


def command_line(description: str | None) -> ArgumentParser:
    parser = ArgumentParser(description=description)
    parser.add_argument("url", help=f"{URL_FORM}, where NAME is like ev-1 or charger-1")
    parser.add_argument("--password-file", type=Path, help=f"or else ${PASSWORD_VARIABLE}")
    parser.add_argument("--ca-file", help="trust this certificate instead of the system's")
    parser.add_argument("--site", default="main", help="the scenario's site (%(default)s)")
    return parser


class PahoLink(Link):
    """paho's thread does the connecting, so a dead network never holds up `step`."""

    def __init__(self, options: Namespace, broadcasts: tuple[str, ...] = ()) -> None:
        """Raises ValueError or OSError for bad options."""
        url = urlsplit(options.url)
        if url.password is not None:
            raise ValueError(f"put the password in {PASSWORD_VARIABLE} or --password-file")
        if url.scheme not in ("mqtt", "mqtts") or not url.username or not url.hostname:
            raise ValueError(f"the URL should be {URL_FORM}")
        if options.ca_file and url.scheme == "mqtt":
            raise ValueError("--ca-file has no effect without mqtts://")
        super().__init__(options.site, url.username)
        self._broadcasts = [f"v2g/{options.site}/{kind}/{EVERYONE}/+" for kind in broadcasts]
        self._inbox: SimpleQueue[paho.MQTTMessage] = SimpleQueue()
        self._started_ns = monotonic_ns()
        self._stopping = False
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2, self.name)
        client.username_pw_set(self.name, _password(options.password_file))
        client.will_set(self.status_topic, msgpack.packb([STATUS[0], 0, False]), retain=True)
        client.reconnect_delay_set(1, 4)
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: print("cannot connect:", sys.exc_info()[1])
        client.on_disconnect = self._on_disconnect
        client.on_message = lambda _client, _data, message: self._inbox.put(message)
        if url.scheme == "mqtts":
            client.tls_set_context(_tls(options.ca_file))
        port = url.port or (8883 if url.scheme == "mqtts" else 1883)
        client.connect_async(url.hostname, port, KEEP_ALIVE_S)

    def __enter__(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._stop)  # The terminal has closed, with no `nohup`.
        log = _Log(sys.stdout.fileno(), "w", closefd=False)
        sys.stdout = io.TextIOWrapper(log, "utf-8", line_buffering=True)
        self._client.loop_start()

    def __exit__(self, *_: object) -> None:
        self.announce(online=False)  # A clean goodbye cancels the will.
        self._client.disconnect()
        self._client.loop_stop()

    def step(self) -> None:
        """Handle one message, or wait a few milliseconds for one. A signal exits from here."""
        if self._stopping:
            self._stopping = False
            raise SystemExit
        message = None
        with suppress(Empty):
            message = self._inbox.get(timeout=STEP_MS / 1000)
        self.wall_ms = (monotonic_ns() - self._started_ns) // 1_000_000
        if message and not message.retain:  # A stored command is an old one.
            self.deliver(message.topic, _unpack(bytes(message.payload)))

    def publish(self, topic: str, array: list[object], qos: int, retain: bool) -> None:
        self._client.publish(topic, msgpack.packb(array), qos, retain)

    def _stop(self, *_: object) -> None:
        self._stopping = True  # An exception from here could split a reading in two.

    def _on_connect(
        self, client: paho.Client, _data: object, _flags: object, result: Any, _: object
    ) -> None:
        print(f"login refused: {result}" if result.is_failure else "connected")
        if not result.is_failure and isinstance(stream := client.socket(), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.subscribe([(name, 1) for name in (*self.filters, *self._broadcasts)])
            self.announce()

    def _on_disconnect(
        self, _client: object, _data: object, _flags: object, result: Any, _: object
    ) -> None:
        if result.is_failure:
            print("connection lost")


class _Log(io.FileIO):
    """A reader who has gone must not break off a change of power halfway."""

    def write(self, data: Any) -> int:
        with suppress(OSError):
            super().write(data)
        return len(data)


def _password(file: Path | None) -> str:
    if file:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    if PASSWORD_VARIABLE not in os.environ:
        raise ValueError(f"give the password in {PASSWORD_VARIABLE} or --password-file")
    return os.environ[PASSWORD_VARIABLE]


def _tls(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise ValueError(f"{ca_file}: not a file of PEM certificates: {error}") from None


def _unpack(payload: bytes) -> object:
    try:
        return msgpack.unpackb(payload, max_array_len=64)
    except (ValueError, TypeError, OverflowError):
        return None
