"""As much of msgpack as a charger needs: one flat array. MicroPython's library has none."""

import struct

_CONSTANTS = {0xC0: None, 0xC2: False, 0xC3: True}
_NUMBERS = {0xCA: ">f", 0xCB: ">d", 0xCC: ">B", 0xCD: ">H", 0xCE: ">I", 0xCF: ">Q"}
_NUMBERS.update({0xD0: ">b", 0xD1: ">h", 0xD2: ">i", 0xD3: ">q"})


def pack(array: list[object]) -> bytes:
    """Up to 15 items. Strings have up to 31 bytes, and integers are not negative."""
    return bytes([0x90 | len(array)]) + b"".join(_pack_item(item) for item in array)


def _pack_item(item: object) -> bytes:
    if item is None or isinstance(item, bool):
        return b"\xc0" if item is None else b"\xc3" if item else b"\xc2"
    if isinstance(item, str):
        return bytes([0xA0 | len(item.encode())]) + item.encode()
    if isinstance(item, int):
        return bytes([item]) if item < 0x80 else struct.pack(">BQ", 0xCF, item)
    return struct.pack(">Bf", 0xCA, item)  # Most boards have no more precision than this.


def unpack(payload: bytes) -> list[object] | None:
    """None for anything but such an array."""
    try:
        if payload[0] >> 4 != 0x9:
            return None
        array, at = [], 1
        for _ in range(payload[0] & 0x0F):
            item, at = _unpack_item(payload, at)
            array.append(item)
    except (IndexError, KeyError, ValueError):
        return None
    return array


def _unpack_item(payload: bytes, at: int) -> tuple[object, int]:
    head, at = payload[at], at + 1
    if head < 0x80 or head >= 0xE0:
        return head if head < 0x80 else head - 0x100, at
    if head in _CONSTANTS:
        return _CONSTANTS[head], at
    is_text = head >> 5 == 0b101
    end = at + (head & 0x1F if is_text else struct.calcsize(_NUMBERS[head]))
    if end > len(payload):
        raise ValueError("cut short")
    data = payload[at:end]
    return data.decode() if is_text else struct.unpack(_NUMBERS[head], data)[0], end
