"""Reads the fields of a payload that may break its schema. A bad field reads as a missing one."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from v2g_mqtt.live.bridges.figures import number

Payload = dict[str, Any]

_EPOCH = datetime.fromtimestamp(0, UTC)


def table(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def tables(value: object) -> list[Payload]:
    """A list's entries, or the one entry that stands in its place."""
    return list(filter(None, map(table, value if isinstance(value, list) else [value])))


def text(value: object) -> str:
    return str(value).strip() if isinstance(value, str | int | float) else ""


def word(value: object) -> str:
    """One of a fixed set of words, which chargers spell in any case."""
    return text(value).lower()


def figure(value: object, least: float = -1e15) -> float | None:
    with suppress(ValueError):
        return number(value, least)
    return None


def whole(value: object) -> int | None:
    return None if (found := figure(value)) is None else int(found)


def moment_s(value: object) -> float | None:
    """Seconds since 1970. A time with no zone is taken for UTC."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(text(value).upper())
        if 1970 <= moment.year < 9000:
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def stamp(utc_s: float) -> str:
    return f"{_EPOCH + timedelta(seconds=utc_s):%Y-%m-%dT%H:%M:%SZ}"
