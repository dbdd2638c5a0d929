"""OCPP messages on an emulated link, which carries bytes. A length stands for each frame's head.

A connection's first frame stands for the handshake, and holds the version that it settled on.
"""

from collections.abc import Iterator

# By preference. Only 2.1 steers better than 1.6, which chargers have spoken for longest.
VERSIONS = ("2.1", "1.6", "2.0.1")

_HEAD_BYTES = 4


def frame(message: bytes) -> bytes:
    return len(message).to_bytes(_HEAD_BYTES) + message


class Deframer:
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[bytes]:
        buffer = self._buffer
        buffer += data
        while len(buffer) >= (end := _HEAD_BYTES + int.from_bytes(buffer[:_HEAD_BYTES])):
            message = bytes(buffer[_HEAD_BYTES:end])
            del buffer[:end]
            yield message
