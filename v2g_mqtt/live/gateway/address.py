"""Where to listen, and where an external broker is."""

import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import read_text

PASSWORD_VARIABLE = "V2G_BROKER_PASSWORD"
LOOPBACK = "127.0.0.1"


def listen_on(address: str) -> socket.socket:
    """A listening socket for `HOST:PORT`. With no host it is on loopback; port 0 picks one."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdecimal() and int(port) <= 0xFFFF):
        raise InputError(f"{address!r} is not HOST:PORT, such as {LOOPBACK}:1883")
    host = host.strip("[]") or LOOPBACK
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, int(port)), family=family, backlog=1024)
    except (OSError, TypeError) as error:
        raise InputError(f"cannot listen on {address}: {error}") from None


def host_and_port(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def server_tls(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None:
        if key:
            raise InputError("--tls-key has no effect without --tls-cert")
        return None
    for file in (certificate, key):
        if file and not file.exists():
            raise InputError(f"{file}: there is no such file")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password=b"")
    except OSError as error:
        place = f"in {key}" if key else "in the same file, or in --tls-key"
        cause = f"not a PEM certificate with its unencrypted key {place}: {error}"
        raise InputError(f"{certificate}: {cause}") from None
    return context


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: ssl.SSLContext | None
    username: str | None
    password: bytes | None = field(repr=False)

    @classmethod
    def parse(cls, url: str, password_file: Path | None = None, ca: Path | None = None) -> Self:
        """The password never stands in the URL, where the process list would show it."""
        expected = "the broker should be mqtt://[USER@]HOST[:PORT] or mqtts://..."
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError:
            raise InputError(expected) from None
        if parts.password is not None:
            raise InputError(f"put the password in {PASSWORD_VARIABLE} or --password-file")
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.path.strip("/"):
            raise InputError(expected)
        password = os.environ.get(PASSWORD_VARIABLE)
        if password_file:
            password = read_text(password_file, 0xFFFF).rstrip("\n")
        if password_file and not parts.username:
            raise InputError("a password needs a user name, as in mqtt://USER@HOST")
        if ca and parts.scheme == "mqtt":
            raise InputError("--ca-file has no effect without mqtts://")
        return cls(
            parts.hostname,
            port or (8883 if parts.scheme == "mqtts" else 1883),
            _client_tls(ca) if parts.scheme == "mqtts" else None,
            parts.username and unquote(parts.username),
            password.encode() if password and parts.username else None,
        )

    def __str__(self) -> str:
        return f"mqtt{'s' * bool(self.tls)}://{self.host}:{self.port}"


def _client_tls(ca: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"{ca}: not a file of PEM certificates: {error}") from None
