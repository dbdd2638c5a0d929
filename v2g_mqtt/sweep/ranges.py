"""Ranges of numbers, as `--vary` and `--find` take them."""

import re
from decimal import Decimal
from itertools import count, takewhile

from v2g_mqtt.errors import InputError
from v2g_mqtt.sweep.manifest import MAX_CASES

Number = int | float

_NUMBER = r"[-+]?(?:\d[\d_]{0,30}(?:\.\d{1,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})(?:\s*:\s*([x*]?)({_NUMBER}))?")
_MOST_WHOLE_STEPS = 20
_STEPS = 10


def parse_ends(text: str) -> tuple[Number, Number] | None:
    """The two ends of `LOW..HIGH`."""
    found = _RANGE.fullmatch(text)
    return (
        (_plain(Decimal(found[1])), _plain(Decimal(found[2]))) if found and not found[4] else None
    )


def expand(text: str) -> list[Number] | None:
    """The values of `LOW..HIGH`, `LOW..HIGH:STEP` or `LOW..HIGH:xFACTOR`. None for other text."""
    if not (found := _RANGE.fullmatch(text)):
        return None
    first, last = Decimal(found[1]), Decimal(found[2])  # So that 0.1 three times is 0.3.
    span, direction = abs(last - first), -1 if last < first else 1
    step = abs(Decimal(found[4])) if found[4] else _default_step(span)
    if found[3]:
        if step <= 1 or min(first, last) <= 0:
            raise InputError(f"{text}: a factor must be above 1, and both ends above 0")
        steps = abs((last / first).ln()) / step.ln()
        values = (first * step ** (direction * index) for index in count())
    else:
        if not step:
            raise InputError(f"{text}: the step is 0")
        steps, values = span / step, (first + direction * index * step for index in count())
    if steps >= MAX_CASES:
        raise InputError(f"{text} has {steps + 1:,.0f} values, and the limit is {MAX_CASES:,}")
    return [_plain(value) for value in takewhile(lambda one: abs(one - first) <= span, values)]


def _default_step(span: Decimal) -> Decimal:
    """Each whole number, if the ends are whole and near each other. Else a tenth of the way."""
    whole = span.same_quantum(1)  # Neither end was written with a point.
    return Decimal(1) if not span or (whole and span <= _MOST_WHOLE_STEPS) else span / _STEPS


def _plain(value: Decimal) -> Number:
    """A whole number is an int, which suits a setting of either type."""
    return int(value) if value == value.to_integral() and abs(value) < 2**63 else float(value)
