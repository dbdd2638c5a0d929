"""Numbers, JSON and text as devices send them."""

import json

MAX_NESTING = 32
_MOST_QUOTED = 60


def number(value: object, least: float = 0.0, most: float = 1e15) -> float:
    """A reported figure. Raises ValueError for anything else, NaN included."""
    if isinstance(value, bool) or not isinstance(value, str | bytes | int | float):
        raise ValueError("a value that is no number")
    try:
        figure = float(value)
    except (ValueError, OverflowError):
        raise ValueError("a value that is no number") from None
    if not least <= figure <= most:
        raise ValueError(f"the figure {figure:g}")
    return figure


def parse_json(payload: bytes) -> object:
    """A wrong byte or a raw control character costs only the string that it stands in."""
    try:
        value = json.loads(payload.decode("utf-8-sig", "replace").rstrip("\0"), strict=False)
    except (ValueError, RecursionError):
        raise ValueError("a payload that is not JSON") from None
    level = [value]
    for _ in range(MAX_NESTING):
        containers = (one for one in level if isinstance(one, dict | list))
        level = [x for one in containers for x in (one.values() if isinstance(one, dict) else one)]
        if not level:
            return value
    raise ValueError(f"JSON that is nested more than {MAX_NESTING} deep")


def quoted(text: str) -> str:
    """A device's own words, made short and unable to drive a terminal."""
    return ascii(text[:_MOST_QUOTED]) + "..." * (len(text) > _MOST_QUOTED)
