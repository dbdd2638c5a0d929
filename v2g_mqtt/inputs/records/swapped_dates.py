"""Dates whose day and month a spreadsheet swapped, which it can do only up to the 12th."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import NamedTuple

_MONTH_DAYS = 28
_NEAR_DAYS = 14


class Dated(NamedTuple):
    line: int
    start: date
    end: date


class Sign(NamedTuple):
    line: int
    text: str


def unswapped(day: date) -> date:
    return date(day.year, day.day, day.month) if day.day <= 12 else day


def sign_of_swap(rows: Sequence[Dated]) -> Sign | None:
    """The first, if swapping back would mend at least two faults, and far more than it makes.

    A fault is a stay, or a step from one row to the next, that spans a month instead of days. A
    stay that ends before it starts counts twice, as does a step that should be one night.
    """
    stays = {(start, end): line for line, start, end in reversed(rows)}
    firsts = [next(group) for _, group in groupby(rows, key=lambda row: row.start)]
    steps = {(a.start, b.start): b.line for a, b in reversed(list(pairwise(firsts)))}
    # Steps are evidence only if one reading puts the rows in a clearly better order. Shuffled rows
    # are in none, and rows for the first of each month are in order either way.
    days = [row.start for row in firsts]
    turns, unswapped_turns = _turns(days), _turns(map(unswapped, days))
    if 2 * min(turns, unswapped_turns) >= max(turns, unswapped_turns):
        steps = {}
    made = sum(_is_mended(unswapped(a), unswapped(b)) for a, b in [*stays, *steps])
    signs = [
        (Sign(line, f"it starts on {a} and ends on {b}"), 1 + (b < a))
        for (a, b), line in stays.items()
        if _is_mended(a, b) and unswapped(a) < unswapped(b)
    ]
    if unswapped_turns < turns:
        signs += [
            (Sign(line, f"{b} follows {a}"), 1 + (abs((unswapped(b) - unswapped(a)).days) == 1))
            for (a, b), line in steps.items()
            if _is_mended(a, b)
        ]
    return min(signs)[0] if sum(weight for _, weight in signs) >= 2 + 2 * made else None


def _is_mended(one: date, other: date) -> bool:
    is_far = abs((other - one).days) >= _MONTH_DAYS
    return is_far and abs((unswapped(other) - unswapped(one)).days) <= _NEAR_DAYS


def _turns(days: Iterable[date]) -> int:
    """How often the rows change from running forwards in time to backwards, or the reverse."""
    rising = (before < after for before, after in pairwise(days))
    return sum(one != other for one, other in pairwise(rising))
