"""A user's file, with what the user says about how to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

from v2g_mqtt.inputs.cells.numbers import DecimalMark

Kind = Literal["sessions", "prices", "load", "solar"]
DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class Source:
    """Each option is the setting `inputs.<kind>_<option>`, and None leaves it to the file."""

    kind: Kind
    path: Path
    day: date | None = None
    zone: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    unit: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    where: Mapping[str, str] = field(default_factory=dict, hash=False)

    def key(self, option: str) -> str:
        return f"inputs.{self.kind}_{option}"


class Remark(NamedTuple):
    line: int
    reason: str
