"""When each row starts and ends, through zones and clock changes."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from v2g_mqtt.inputs.cells.stamps import date_in_order
from v2g_mqtt.inputs.cells.zones import common_zone, find_region
from v2g_mqtt.inputs.records.date_order import settle_order
from v2g_mqtt.inputs.records.source import Reading, RowError, listed, unreadable
from v2g_mqtt.inputs.records.time_columns import TimeColumn

UNDATED = date(2000, 1, 1)  # The day of a file that has only times.


class Timeline:
    """Times with no zone at all are held as UTC, which is a clock that never changes."""

    def __init__(self, reading: Reading, starts: TimeColumn, ends: TimeColumn | None) -> None:
        self._starts, self._ends = starts, ends
        self._order = reading.date_order = settle_order(reading, [starts, *filter(None, [ends])])
        self._dated = any(stamp and stamp.day for stamp in starts.stamps)
        self._zone = _local_zone(reading, starts)
        offsets = {stamp.zone for stamp in starts.stamps if stamp and stamp.zone}
        if self._zone is None and len(offsets) == 1:
            self._zone = offsets.pop()
        reading.zone = str(self._zone) if self._zone else "each time's offset" if offsets else None
        self._needs_offset = self._zone is None and bool(offsets)
        if not self._dated:
            reading.notes.append(f"the file has no dates, so its day is called {UNDATED}")

    def start(self, index: int) -> datetime:
        """In the zone that it was written in. In a doubled hour, it is the first of the two."""
        return self._moment(self._starts, index, None if self._dated else UNDATED)

    def ends(self, index: int, start: datetime) -> Iterator[datetime]:
        """What the end may mean: two moments at a clock change, and otherwise the same twice."""
        assert self._ends is not None
        end = self._moment(self._ends, index, start.date(), start.tzinfo)
        stamp = self._ends.stamps[index]
        if stamp and stamp.day is None and end < start:
            end += timedelta(days=1)
        yield from (end, end.replace(fold=1))

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(self._zone) if self._zone else moment

    def _moment(
        self, column: TimeColumn, index: int, usual_day: date | None, zone: tzinfo | None = None
    ) -> datetime:
        stamp = column.stamps[index]
        day = stamp and (stamp.day or usual_day)
        if isinstance(day, str):
            day = self._order and date_in_order(day, self._order)
        if not stamp or not day:
            raise unreadable(column.role, column.cells[index], "a date and time")
        zone = stamp.zone or column.zones[index] or column.named_zone or zone or self._zone
        if zone is None and self._needs_offset:
            raise RowError(f"the {column.role} has no offset from UTC, as other rows have")
        return datetime.combine(day, time(), zone or UTC) + timedelta(seconds=stamp.time_s or 0)


def midnight_s(day: date, near: datetime) -> float:
    """When a day begins, as Unix time, in the zone of a moment near it."""
    return datetime.combine(day, time(), near.tzinfo).timestamp()


def clock_shift_s(moment: datetime) -> float:
    """Above 0 in an hour that the clocks repeat, below 0 in one that they skip, and else 0."""
    return moment.replace(fold=1).timestamp() - moment.replace(fold=0).timestamp()


def _local_zone(reading: Reading, starts: TimeColumn) -> tzinfo | None:
    """The zone whose midnight begins a day."""
    if reading.source.zone:
        return find_region(reading.source.zone)
    zones = list(dict.fromkeys(filter(None, starts.zones)))
    if zone := common_zone(zones):
        return zone
    if len(zones) > 2 or any(isinstance(zone, ZoneInfo) for zone in zones):
        key = reading.source.key
        cause = f"the rows are in the zones {listed([str(zone) for zone in zones])}"
        fix = f"set {key('zone')}, or choose rows with {key('where')}"
        raise reading.table.error(reading.table.header_line, f"{cause}; {fix}")
    return starts.named_zone or (zones[0] if zones else None)
