"""Whether 01/02/2024 is in January or February, from the whole file or not at all."""

from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from typing import get_args

from v2g_mqtt.inputs.cells.stamps import DAY_S, DateOrder, Stamp, date_in_order
from v2g_mqtt.inputs.records.reading import Reading
from v2g_mqtt.inputs.records.row_times import RowTimes
from v2g_mqtt.inputs.records.swapped_dates import Dated, Sign, sign_of_swap, unswapped

# Where one order makes a night of a stay, the other makes 28 days or more.
_MONTH_DAYS = 28
_NIGHTS = range(1, 4)

Dates = dict[date | str, date]  # What each date in the file means.


def settle_dates(reading: Reading, starts: RowTimes, ends: RowTimes | None) -> Dates:
    lines: dict[date | str, int] = {}
    for column in filter(None, (starts, ends)):
        for row, stamp in zip(reading.table.rows, column.stamps, strict=True):
            if stamp and stamp.day:
                lines.setdefault(stamp.day, row.line)
    texts = {day: line for day, line in lines.items() if isinstance(day, str)}
    dates: Dates = {day: day for day in lines if isinstance(day, date)}
    meant: Dates = {}
    if texts:
        order = reading.date_order = _order(reading, texts, starts, ends)
        meant = {text: day for text in texts if (day := date_in_order(text, order))}
    if reading.source.date_order == "swapped":
        reading.date_order = "swapped"
        dates = {written: unswapped(day) for written, day in dates.items()}
    elif dates and reading.source.date_order != "ymd":
        sign = _half_converted(texts, meant, dates) or sign_of_swap(_dated(reading, starts, ends))
        if sign:
            cause = (
                f"{sign.text}, so a spreadsheet has probably taken the dates up to the 12th"
                " and swapped their day and month"
            ) + " (if they are right, set ymd in place of swapped)" * (not texts)
            reading.need("date_order", cause, ["swapped"], sign.line)
    return dates | meant


def _order(
    reading: Reading, texts: dict[str, int], starts: RowTimes, ends: RowTimes | None
) -> DateOrder:
    orders = _possible_orders(reading, texts)
    if len({tuple(date_in_order(text, order) for text in texts) for order in orders}) == 1:
        return orders[0]
    if "dmy" in orders and all("." in text for text in texts):
        return "dmy"  # No country puts the month first between dots.
    crossings = set(_midnights(reading, starts, ends))
    if len(fitting := [order for order in orders if _fits(crossings, order, orders)]) == 1:
        reading.notes.append(f"dates are {fitting[0]}, since another order makes a night a month")
        return fitting[0]
    if reading.publisher and (usual := reading.publisher.date_order) and usual in orders:
        return usual
    text = next(text for text in texts if len({date_in_order(text, o) for o in orders}) > 1)
    meanings = " or ".join(f"{date_in_order(text, order)} ({order})" for order in orders)
    reading.need("date_order", f"{text} may be {meanings}", orders, texts[text])
    return orders[0]


def _possible_orders(reading: Reading, texts: dict[str, int]) -> list[DateOrder]:
    given, key = reading.source.date_order, reading.source.key("date_order")
    orders: list[DateOrder] = [given] if given and given != "swapped" else [*get_args(DateOrder)]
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


def _half_converted(texts: dict[str, int], meant: Dates, dates: Dates) -> Sign | None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    if any(day.day > 12 for day in dates.values()) or any(day.day <= 12 for day in meant.values()):
        return None
    signs = (Sign(line, f"{text} is text among dates") for text, line in texts.items())
    return next(signs, None)


def _dated(reading: Reading, starts: RowTimes, ends: RowTimes | None) -> list[Dated]:
    """A series' own intervals may last a month, so only a stay's end is evidence."""
    stays = ends if ends and reading.source.kind == "sessions" else starts
    return [
        Dated(row.line, start.day, end.day if end and isinstance(end.day, date) else start.day)
        for row, start, end in zip(reading.table.rows, starts.stamps, stays.stamps, strict=True)
        if start and isinstance(start.day, date)
    ]


def _midnights(
    reading: Reading, starts: RowTimes, ends: RowTimes | None
) -> Iterable[tuple[str, str]]:
    """The dates on either side of a midnight that a stay, or a step of a series, runs through."""
    pairs: Iterable[tuple[Stamp | None, Stamp | None]] = ()
    if ends:
        pairs = zip(starts.stamps, ends.stamps, strict=True)
    elif reading.source.kind != "sessions":
        pairs = ((a, b) for a, b in pairwise(starts.stamps) if a and b and _is_late_and_early(a, b))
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
