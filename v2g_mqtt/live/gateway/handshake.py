"""A WebSocket's opening request, read as leniently as chargers need.

The `websockets` library refuses harmless things, such as a `Content-Length` of 0.
"""

import re
from base64 import b64decode
from contextlib import suppress
from typing import NamedTuple, Self
from urllib.parse import unquote

from websockets.utils import accept_key

from v2g_mqtt.live.bridges.figures import quoted
from v2g_mqtt.live.bridges.ocpp.framing import VERSIONS
from v2g_mqtt.live.gateway.limits import Refusal

MAX_BYTES = 16_384
END = re.compile(rb"\n\r?\n")
ASK_FOR_LOGIN = b'401 Unauthorized\r\nWWW-Authenticate: Basic realm="v2g-mqtt"'
BAD_REQUEST = b"400 Bad Request"

_TOKEN = re.compile(r"[\w.-]+", re.ASCII)


class Handshake(NamedTuple):
    path: str
    headers: dict[str, str]  # In lower case. One that is repeated is joined by commas.

    @classmethod
    def parse(cls, head: bytes) -> Self:
        first, *lines = head.decode("latin-1").split("\n")
        headers: dict[str, str] = {}
        for line in lines:
            name, _, value = map(str.strip, line.partition(":"))
            known = headers.get(name := name.lower())
            headers[name] = value if known in (None, value) else f"{known},{value}"
        method, _, target = first.partition(" ")
        upgrades = "websocket" in headers.get("upgrade", "").lower()
        key = headers.get("sec-websocket-key", "")
        if not (method == "GET" and upgrades and key and key.isascii()):
            raise Refusal("malformed packet", "its request does not open a WebSocket")
        return cls(target.rpartition(" ")[0], headers)

    @property
    def offers(self) -> list[str]:
        return _TOKEN.findall(self.headers.get("sec-websocket-protocol", ""))

    @property
    def mqtt_offer(self) -> str | None:
        return next((offer for offer in self.offers if offer.lower().startswith("mqtt")), None)

    def choose_ocpp(self) -> tuple[str, str | None]:
        """The version, and the offer that names it. With no offer it is taken for 1.6."""
        for version in VERSIONS:
            for offer in self.offers:
                if offer.lower().removesuffix("j") == f"ocpp{version}":
                    return version, offer
        if self.offers:
            known = ", ".join(f"ocpp{version}" for version in sorted(VERSIONS))
            offered = quoted(", ".join(self.offers))
            raise Refusal("unknown subprotocol", f"it offers {offered}, and not {known} or mqtt")
        return "1.6", None

    @property
    def breaches(self) -> list[str]:
        """What an OCPP charger should have done otherwise."""
        listed = self.headers.get("sec-websocket-protocol", "").split(",")
        rules = {
            "offers no subprotocol, so it was taken to speak OCPP 1.6": not self.offers,
            "has an empty entry among its subprotocols": self.offers
            and "" in map(str.strip, listed),
            "sends a Content-Length in its handshake": "content-length" in self.headers,
        }
        return [breach for breach, broken in rules.items() if broken]

    @property
    def login(self) -> tuple[list[str], bytes]:
        """The names that it claims, in its user name and its path, and a password of any bytes."""
        scheme, _, encoded = self.headers.get("authorization", "").partition(" ")
        user = password = b""
        if scheme.lower() == "basic":
            with suppress(ValueError):
                user, _, password = b64decode(encoded + "==").partition(b":")
        last_level = self.path.partition("?")[0].rstrip("/").rpartition("/")[2]
        return list(filter(None, (user.decode(errors="replace"), unquote(last_level)))), password

    def acceptance(self, offer: str | None) -> bytes:
        lines = [
            "HTTP/1.1 101 Switching Protocols",
            "Upgrade: websocket",
            "Connection: Upgrade",
            f"Sec-WebSocket-Accept: {accept_key(self.headers['sec-websocket-key'])}",
            *([f"Sec-WebSocket-Protocol: {offer}"] if offer else []),
        ]
        return "\r\n".join([*lines, "", ""]).encode()


def rejection(status: bytes) -> bytes:
    return b"HTTP/1.1 %b\r\nContent-Length: 0\r\nConnection: close\r\n\r\n" % status
