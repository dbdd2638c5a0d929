"""Whether 01/02/2024 is in January or February, from the whole file or not at all."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import pairwise
from typing import get_args

from v2g_mqtt.inputs.cells.stamps import DAY_S, DateOrder, Stamp, date_in_order
from v2g_mqtt.inputs.records.source import Reading
from v2g_mqtt.inputs.records.time_columns import TimeColumn

# Where one order makes a night of a stay, the other makes 28 days or more.
_MONTH_DAYS = 28
_NIGHTS = range(1, 4)


def settle_order(reading: Reading, columns: Sequence[TimeColumn]) -> DateOrder | None:
    """None if every date shows its own order."""
    lines: dict[date | str, int] = {}
    for column in columns:
        for row, stamp in zip(reading.table.rows, column.stamps, strict=True):
            if stamp and stamp.day:
                lines.setdefault(stamp.day, row.line)
    texts = {day: line for day, line in lines.items() if isinstance(day, str)}
    if not texts:
        return None
    orders = _possible_orders(reading, texts)
    _refuse_half_converted(reading, texts, [d for d in lines if isinstance(d, date)], orders[0])
    if len({tuple(date_in_order(text, order) for text in texts) for order in orders}) == 1:
        return orders[0]
    if "dmy" in orders and all("." in text for text in texts):
        return "dmy"  # No country puts the month first between dots.
    crossings = set(_midnights(reading, columns))
    if len(fitting := [order for order in orders if _fits(crossings, order, orders)]) == 1:
        reading.notes.append(f"dates are {fitting[0]}, since another order makes a night a month")
        return fitting[0]
    text = next(text for text in texts if len({date_in_order(text, o) for o in orders}) > 1)
    meanings = " or ".join(f'"{order}" for {date_in_order(text, order)}' for order in orders)
    cause = f"the file does not tell the order of dates such as {text}"
    fix = f"set {reading.source.key('date_order')} to {meanings}"
    raise reading.table.error(texts[text], f"{cause}; {fix}")


def _possible_orders(reading: Reading, texts: dict[str, int]) -> list[DateOrder]:
    given, key = reading.source.date_order, reading.source.key("date_order")
    orders: list[DateOrder] = [given] if given else list(get_args(DateOrder))
    because = f'{key} is "{given}"'
    for text, line in texts.items():
        left = [order for order in orders if date_in_order(text, order)]
        if not left:
            raise reading.table.error(line, f"{text} is not a date, given that {because}")
        if left != orders:
            orders, because = left, f"line {line} has {text}; write all dates in one order"
    if "ymd" in orders and len(orders) > 1:
        # Records have more different days than years.
        dates = [day for text in texts if (day := date_in_order(text, "ymd"))]
        if len({day.year for day in dates}) > 2 * len({day.day for day in dates}):
            orders.remove("ymd")
    return orders


def _refuse_half_converted(
    reading: Reading, texts: dict[str, int], dates: list[date], order: DateOrder
) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    left = (date_in_order(text, order) for text in texts)
    if dates and all(day.day <= 12 for day in dates) and all(d and d.day > 12 for d in left):
        text, line = next(iter(texts.items()))
        raise reading.table.error(
            line,
            f"{text} is text while days up to the 12th are dates, so a spreadsheet has probably"
            " swapped their day and month; use the original file",
        )


def _midnights(reading: Reading, columns: Sequence[TimeColumn]) -> Iterable[tuple[str, str]]:
    """The dates on either side of a midnight that a stay, or a step of a series, runs through."""
    pairs: Iterable[tuple[Stamp | None, Stamp | None]] = ()
    if len(columns) == 2:
        pairs = zip(columns[0].stamps, columns[1].stamps, strict=True)
    elif reading.source.kind != "sessions":
        steps = pairwise(columns[0].stamps)
        pairs = ((a, b) for a, b in steps if a and b and _is_late_and_early(a, b))
    for before, after in pairs:
        if before and after and isinstance(before.day, str) and isinstance(after.day, str):
            yield before.day, after.day


def _is_late_and_early(one: Stamp, other: Stamp) -> bool:
    return abs((one.time_s or 0) - (other.time_s or 0)) >= DAY_S - 3600


def _fits(crossings: set[tuple[str, str]], order: DateOrder, orders: list[DateOrder]) -> bool:
    """Whether against each other order it has a night that the other makes a month, and no loss."""

    def wins(one: DateOrder, other: DateOrder) -> bool:
        return any(
            _days(pair, one) in _NIGHTS and _days(pair, other) >= _MONTH_DAYS for pair in crossings
        )

    return all(wins(order, other) and not wins(other, order) for other in orders if other != order)


def _days(pair: tuple[str, str], order: DateOrder) -> int:
    first, second = (date_in_order(text, order) or date.min for text in pair)
    return abs((second - first).days)
