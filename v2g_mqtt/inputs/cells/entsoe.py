"""A market document from ENTSO-E's API, as a table with a row for each point."""

import re
from datetime import datetime, timedelta
from pathlib import Path

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells.grid import MAX_BYTES, Row, require_size
from v2g_mqtt.inputs.markup import XmlReader
from v2g_mqtt.inputs.table import Table
from v2g_mqtt.inputs.text import LineError

# These tell apart the series that cover the same time.
_LABELS = {
    "area": ("in_domain.mrid", "inbiddingzone_domain.mrid", "outbiddingzone_domain.mrid"),
    "contract": ("contract_marketagreement.type",),
    "sequence": ("classificationsequence_attributeinstancecomponent.position",),
    "resolution": ("resolution",),
}
_PRICES, _LOAD = "A44", "A65"  # Types of document.
_SOLAR = "B16"  # A type of production.
_HELD_UNTIL_NEXT = "A03"  # A type of curve, which omits a point that repeats the one before.
_RESOLUTION = re.compile(r"P(?:([1-9]\d?)D|T([1-9]\d?)H|T([1-9]\d{0,3})M)")


def read_market_document(path: Path) -> Table:
    reader = _Reader(path)
    for _ in reader.chunks():
        require_size(path, len(reader.rows) + len(reader.points), 0)
    if not reader.rows:
        if reason := reader.document.get("text"):
            raise InputError(f"{path}: ENTSO-E sent no data, and says {reason[:200]!r}")
        raise InputError(
            f"{path}: this ENTSO-E document (type {reader.document.get('type', '')[:10]!r}) has no"
            f" energy prices ({_PRICES}), total load ({_LOAD}) or solar generation ({_SOLAR})"
        )
    header = ["start", "end", reader.quantity, *_LABELS]
    return Table(path, header, reader.rows[0].line, reader.rows, "ENTSO-E XML", ".")


class _Reader(XmlReader):
    """Each innermost element's text is kept by its name, with the document or with its series."""

    max_characters = MAX_BYTES

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.rows: list[Row] = []
        self.quantity = ""
        self.document: dict[str, str] = {}
        self.points: list[tuple[int, int, str]] = []  # Each one's position, line and value.
        self._series: dict[str, str] = {}
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        self._text.clear()

    def closed(self, name: str) -> None:
        name, text = name.rpartition(":")[2].lower(), "".join(self._text).strip()
        self._text.clear()
        if name == "point":
            self._on_point()
        elif name == "period":
            self._on_period()
            self.points.clear()
        elif name == "timeseries":
            self._series.clear()
        elif text:
            in_series = self.parents[1:2] and self.parents[1].endswith("TimeSeries")
            (self._series if in_series else self.document)[name] = text

    def _on_point(self) -> None:
        position = self._series.pop("position", "")
        if not re.fullmatch("0{0,7}[1-9][0-9]{0,7}", position):
            raise LineError(f"a point's position is {position[:40]!r}, not a whole number from 1")
        price, quantity = self._series.pop("price.amount", ""), self._series.pop("quantity", "")
        self.points.append((int(position), self.parser.CurrentLineNumber, price or quantity))

    def _on_period(self) -> None:
        if not self.points or (quantity := self._quantity()) is None:
            return
        if self.rows and quantity != self.quantity:
            raise LineError(f"{quantity[:60]!r} follows {self.quantity[:60]!r}; keep one of them")
        self.quantity = quantity
        start, end, step = self._moment("start"), self._moment("end"), self._step()
        points, count = sorted(self.points), -((start - end) // step)
        if points[-1][0] > count:
            raise LineError(f"position {points[-1][0]} lies past the end of its period")
        labels = [self._label(label, names) for label, names in _LABELS.items()]
        is_held = self._series.get("curvetype") == _HELD_UNTIL_NEXT
        following = [*(position for position, _, _ in points[1:]), count + 1]
        for (position, line, value), after in zip(points, following, strict=True):
            last = max(position, after - 1) if is_held else position
            span = start + (position - 1) * step, start + last * step
            self.rows.append(Row(line, [*map(datetime.isoformat, span), value, *labels]))

    def _quantity(self) -> str | None:
        """A name for the series' column, or None if no scheme could use it."""
        series, kind = self._series, self.document.get("type")
        if kind == _PRICES:
            currency = series.get("currency_unit.name", "")
            return f"price ({currency}/{series.get('price_measure_unit.name', '')})"
        unit = series.get("quantity_measure_unit.name", "").replace("MAW", "MW")
        # What a plant draws is listed as leaving the zone.
        if series.get("psrtype") == _SOLAR and "outbiddingzone_domain.mrid" not in series:
            return f"solar ({unit})"
        return f"load ({unit})" if kind == _LOAD else None

    def _label(self, label: str, names: tuple[str, ...]) -> str:
        text = next(filter(None, map(self._series.get, names)), "")[:60]
        return f"{label} {text}" if text.isdecimal() else text

    def _moment(self, name: str) -> datetime:
        text = self._series.pop(name, "")
        try:
            if (moment := datetime.fromisoformat(text)).tzinfo and moment.year < 9000:
                return moment
        except ValueError:
            pass
        raise LineError(f"a period's {name} is {text[:40]!r}, not a time like 2024-03-31T22:00Z")

    def _step(self) -> timedelta:
        text = self._series.get("resolution", "")
        if not (found := _RESOLUTION.fullmatch(text)):
            raise LineError(f"the resolution {text[:40]!r} is not in minutes, hours or days")
        days, hours, minutes = map(int, found.groups("0"))
        return timedelta(days=days, hours=hours, minutes=minutes)
