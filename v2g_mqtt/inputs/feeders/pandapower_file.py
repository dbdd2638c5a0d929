"""The tables in a file from `pandapower.to_json`.

The file names Python modules and classes to load. None is imported: it is read as plain data.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.feeders.checks import MAX_NUMBER
from v2g_mqtt.inputs.text import line_error, read_any_text, read_head

MAX_CHARACTERS = 100_000_000

_SIGNATURE = re.compile(r'"pandapowerNet"|\bvn_kv\\*"\s*:')


def is_pandapower(path: Path) -> bool:
    return _SIGNATURE.search(read_head(path)) is not None


@dataclass(frozen=True)
class Element:
    """A row of one of the network's tables."""

    path: Path
    table: str
    index: object
    fields: dict[str, Any]

    @property
    def place(self) -> str:
        name = self.fields.get("name")
        label = f" ({name[:40]!r})" if name and isinstance(name, str) else ""
        return f"{self.path}, {_shown(self.table)} {_shown(self.index)}".rstrip() + label

    def number(self, column: str, default: float | None = None) -> float:
        """`default` stands in for a column that older versions lack, but not for an empty cell."""
        value = self.fields.get(column, default)
        if self.is_empty(column) and (default is None or column in self.fields):
            raise self.error(f"{column} has no value")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(f"{column} is {value!r:.40}, not a number")
        if abs(value) > MAX_NUMBER:
            raise self.error(f"{column} is beyond the limit of {MAX_NUMBER:g}")
        return float(value)

    def whole(self, column: str, default: int | None = None) -> int:
        number = self.number(column, default)
        if number < 0 or not number.is_integer():
            raise self.error(f"{column} is {number:g}, not a whole number from 0")
        return int(number)

    def within(self, column: str, low: float, high: float, default: float | None = None) -> float:
        if not low <= (value := self.number(column, default)) <= high:
            raise self.error(f"{column} is {value:g}, outside {low:g} to {high:g}")
        return value

    def refuse_nonzero(self, column: str, kind: str) -> None:
        if not self.is_empty(column) and self.number(column):
            raise self.error(f"{kind} are not modelled; set {column} to 0")

    def flag(self, column: str) -> bool:
        value = self.fields.get(column)
        if value not in (True, False):
            raise self.error(f"{column} is {value!r:.40}, not true or false")
        return bool(value)

    def is_empty(self, column: str) -> bool:
        value = self.fields.get(column)
        return value is None or (isinstance(value, float) and isnan(value))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


class NetFile:
    """Version 1 wrote bare columns, and 1.6 to 2.0 wrote the whole network as one JSON string."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._net = self._unwrap(_load(path), "the network")
        if not isinstance(self._net, dict) or not {"bus", "line", "ext_grid"} <= self._net.keys():
            raise InputError(f"{path}: is JSON, but not a network from pandapower.to_json")

    @property
    def tables(self) -> list[str]:
        """Those that describe the network, as opposed to its results."""
        return [
            name
            for name, entry in self._net.items()
            if isinstance(entry, dict)
            and not name.startswith(("res_", "_"))
            and (entry.get("_class") == "DataFrame" or "in_service" in entry)
        ]

    def options(self) -> Element:
        """Those that the user stored for power flows."""
        stored = self._unwrap(self._net.get("user_pf_options"), "user_pf_options")
        return self._plain("options", stored)

    def frequency_hz(self) -> float:
        old = self._net.get("parameters")
        fields = old.get("parameter") if isinstance(old, dict) else None
        if "f_hz" in self._net:
            fields = {"f_hz": self._net["f_hz"]}
        return self._plain("parameters", fields).within("f_hz", 1, 1000, default=50)

    def _plain(self, label: str, fields: object) -> Element:
        """numpy's numbers and truth values are stored with their class."""
        items = fields.items() if isinstance(fields, dict) else ()
        return Element(self.path, label, "", {k: self._unwrap(v, _shown(k)) for k, v in items})

    def elements(self, table: str) -> list[Element]:
        frame = self._unwrap(self._net.get(table, {}), f"the table {_shown(table)}")
        try:
            return [Element(self.path, table, index, fields) for index, fields in _rows(frame)]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"{self.path}: the table {_shown(table)} is damaged") from None

    def _unwrap(self, entry: Any, what: str) -> Any:
        if not isinstance(entry, dict) or "_object" not in entry:
            return entry
        if not isinstance(entry["_object"], str):
            return entry["_object"]
        try:
            return json.loads(entry["_object"])
        except (ValueError, RecursionError):
            raise InputError(f"{self.path}: {what} is damaged") from None


def _load(path: Path) -> Any:
    text = read_any_text(path, MAX_CHARACTERS)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"the JSON is damaged or cut short at column {error.colno} ({error.msg})"
        raise line_error(path, error.lineno, cause) from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: the JSON nests too deeply, or has an endless number") from None


def _rows(frame: Any) -> Iterator[tuple[object, dict[str, Any]]]:
    """From the layouts that pandas calls split and columns."""
    if isinstance(frame.get("columns"), list):
        names = list(map(str, frame["columns"]))
        for index, values in zip(frame["index"], frame["data"], strict=True):
            yield index, dict(zip(names, values, strict=True))
        return
    rows: dict[str, dict[str, Any]] = {}
    for name, column in frame.items():
        for key, value in column.items():
            rows.setdefault(key, {})[name] = value
    yield from ((int(key) if key.isdecimal() else key, fields) for key, fields in rows.items())


def _shown(name: object) -> str:
    return repr(str(name)[:40])[1:-1]
