"""Several values for one time: several series in one file, or an hour that the clocks repeat."""

from collections import Counter, defaultdict

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells.grid import is_value
from v2g_mqtt.inputs.cells.stamps import Stamp
from v2g_mqtt.inputs.records.reading import Reading
from v2g_mqtt.inputs.records.row_times import RowTimes

_CLOCKS_GO_BACK_BY_S = 4 * 3600


def need_one_series(reading: Reading, times: RowTimes, numbers: list[float | None]) -> None:
    """A filter is offered only for series that run side by side, where it loses no time."""
    rows_at: dict[Stamp, list[int]] = defaultdict(list)
    for row, (stamp, zone) in enumerate(zip(times.stamps, times.zones, strict=True)):
        if stamp and numbers[row] is not None:
            rows_at[stamp._replace(zone=stamp.zone or zone)].append(row)
    clashes = {at: rows for at, rows in rows_at.items() if len({numbers[r] for r in rows}) > 1}
    if not clashes:
        return
    first, *others = next(iter(clashes.values()))
    other = next(row for row in others if numbers[row] != numbers[first])
    table = reading.table
    line, cause = table.rows[other].line, _cause(table.rows[first].line)
    at_night = all(
        len(rows) == 2 and at.time_s is not None and at.time_s <= _CLOCKS_GO_BACK_BY_S
        for at, rows in clashes.items()
    )
    label = None if at_night and len(clashes) < len(rows_at) else _label(reading, clashes)
    if label is not None:
        choices = [cell for cell, _ in Counter(table.cells(label)).most_common()]
        cause += ", since the file holds several series"
        reading.need(f"where.{table.handle(label, in_key=True)}", cause, choices, line)
    elif at_night and not reading.zone:
        reading.need_zone(f"{cause}, as when the clocks go back", line)


def clash(reading: Reading, line: int, other_line: int) -> InputError:
    fix = "a file needs one series, with times as fine as its rows"
    return reading.table.error(other_line, f"{_cause(line)}; {fix}")


def _cause(line: int) -> str:
    return f"gives another value for the time of line {line}"


def _label(reading: Reading, clashes: dict[Stamp, list[int]]) -> int | None:
    """The column of words that best tells apart the rows of one time, and has few words."""
    groups = [[reading.table.rows[row].cells for row in rows] for rows in clashes.values()]
    splits = {}
    for at in reading.free_columns():
        words = [{cells[at] for cells in group} for group in groups]
        every = set().union(*words)
        # Numbers or times may count the parts of an hour, and a filter would drop all but one.
        is_label = not any(map(is_value, every))
        if is_label and len(every) <= 2 * max(map(len, groups)) and len(words[0]) > 1:
            splits[at] = sum(map(len, words))
    return max(splits, key=splits.__getitem__, default=None)
