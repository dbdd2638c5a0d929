"""OCPP messages on an emulated link, which carries bytes. A length stands for each frame's head."""

from collections.abc import Iterator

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
