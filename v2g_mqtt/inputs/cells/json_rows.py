"""Records in JSON, wherever an API has put them."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells.grid import MAX_BYTES, Row, is_value, require_size, tidy
from v2g_mqtt.inputs.cells.stamps import is_plainly_a_time
from v2g_mqtt.inputs.formats import unread_format
from v2g_mqtt.inputs.needs import Need, listed, needs_error, set_flag
from v2g_mqtt.inputs.table import Table
from v2g_mqtt.inputs.text import line_error, read_any_text, read_head

MAX_DEPTH = 32

_MAX_LABELS = 20
_SAMPLE_RECORDS = 20
_UP_TO_BRACKET = re.compile(r'(?:[^][{}"]++|"(?:[^"\\]++|\\.?)*+"?)*+([][{}]|\Z)', re.DOTALL)
_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*[]\[{])')

_Place = tuple[str, ...]  # The keys that lead to a list.


class _Object(NamedTuple):
    line: int
    fields: dict[str, Any]


class _Record(NamedTuple):
    line: int
    fields: dict[str, Any]
    labels: dict[str, str]  # Words in the objects around it, such as a unit or an area.


_Found = Iterator[tuple[_Place, _Record]]


def is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json" or _OPENING.match(read_head(path)) is not None


def read_json_table(path: Path, wanted: str | None, key: str) -> Table:
    """The list named `wanted`, or else the outermost that holds times. `key` is its setting."""
    document, caveats = _parse(path)
    lists: dict[_Place, list[_Record]] = defaultdict(list)
    for count, (place, record) in enumerate(_records(document, (), 1, {})):
        require_size(path, count, 0)
        lists[place].append(record)
    places = _chosen(path, lists, wanted, key)
    rows = []
    for place in places:
        origin = {"list": _name(place)} if len(places) > 1 else {}
        for line, fields, labels in lists[place]:
            own = dict(_flat(fields))
            rows.append((line, {**own, **labels, **origin, **own}))
    names = list(dict.fromkeys(name for _, fields in rows for name in fields))
    require_size(path, len(rows), len(rows) * len(names))
    body = [Row(line, [fields.get(name, "") for name in names]) for line, fields in rows]
    is_only = len(lists) == 1 or places in ([()], [("_items",)])
    layout = "JSON" if is_only else f"JSON, under {listed(list(map(_name, places)))}"
    return Table(path, names, body[0].line, body, layout, ".", caveats=caveats)


def _records(value: Any, place: _Place, line: int, labels: dict[str, str]) -> _Found:
    """From lists of objects, lists of rows, lists side by side, and objects keyed by time."""
    if isinstance(value, _Object):
        yield from _records_within(value, place, labels)
    for item in value if type(value) is list else ():
        if isinstance(item, _Object):
            yield place, _Record(*item, labels)
            yield from _records_within(item, place, labels)
        elif _is_column(item):
            names = ("", *(f"value {n}" for n in range(1, len(item))))
            yield place, _Record(line, dict(zip(names, item, strict=True)), labels)


def _records_within(parent: _Object, place: _Place, labels: dict[str, str]) -> _Found:
    line, fields = parent
    if fields and all(map(is_plainly_a_time, fields)):
        for time, item in fields.items():
            own = item if isinstance(item, _Object) else _Object(line, {_name(place): item})
            yield place, _Record(own.line, {"": time, **own.fields}, labels)
    elif inner := {name: item for name, item in fields.items() if not _is_plain(item)}:
        texts = {k: tidy(v[:200]) for k, v in fields.items() if type(v) is str and not is_value(v)}
        labels = dict(islice((labels | texts).items(), _MAX_LABELS))
        columns = {name: item for name, item in inner.items() if _is_column(item)}
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            for row in zip(*columns.values(), strict=True):
                yield place, _Record(line, dict(zip(columns, row, strict=True)), labels)
        for name, item in inner.items():
            yield from _records(item, (*place, name), line, labels)


def _chosen(
    path: Path, lists: dict[_Place, list[_Record]], wanted: str | None, key: str
) -> list[_Place]:
    """Lists with the same fields, such as today's and tomorrow's, are read as one."""
    if not lists:
        raise InputError(f"{path}: is JSON, but has no list of records")
    if wanted is not None:
        if places := [place for place in lists if _name(place) == wanted]:
            return places
        raise InputError(f"{path}: has no list {wanted!r}, only {listed(list(map(_name, lists)))}")
    timed = dict.fromkeys([place for place in lists if _has_times(lists[place])] or lists)
    places = [p for p in timed if not any(p[:depth] in timed for depth in range(len(p)))]
    if len({frozenset(lists[place][0].fields) for place in places}) > 1:
        flag = set_flag(key, map(_name, places))
        raise needs_error(path, Need(None, "has several lists of records", flag))
    return places


def _has_times(records: list[_Record]) -> bool:
    values = (value for record in records[:_SAMPLE_RECORDS] for value in record.fields.values())
    return any(type(value) is str and is_plainly_a_time(value) for value in values)


def _flat(fields: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in fields.items():
        if isinstance(value, _Object):
            yield from _flat(value.fields, f"{prefix}{name[:200]}."[-200:])
        elif _is_plain(value):
            yield prefix + name, "" if value is None else tidy(str(value))


def _name(place: _Place) -> str:
    return ".".join(key[:60] for key in place) or "value"


def _is_plain(value: object) -> bool:
    return value is None or isinstance(value, str | bool)


def _is_column(value: Any) -> bool:
    return type(value) is list and bool(value) and all(map(_is_plain, value))


def _parse(path: Path) -> tuple[Any, list[str]]:
    """The document, and what was mended. ACN-Data's web page ends its download after a comma."""
    text, caveats = read_any_text(path, MAX_BYTES).rstrip(), []
    lines, unclosed = _object_lines(path, text)
    if re.search(r"\}\s*,\Z", text[-100:]) and re.fullmatch(r"\{*\[", "".join(unclosed)):
        text = text[:-1] + "]" + "}" * (len(unclosed) - 1)
        caveats.append("the JSON is cut short after a whole record, so later ones may be missing")
    opened = iter(lines)
    try:
        return json.loads(
            text,
            object_hook=lambda fields: _Object(next(opened, 1), fields),
            parse_float=str,
            parse_int=str,
            parse_constant=str,
        ), caveats
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text[error.pos - 1 : error.pos + 1] == "\n{":
            raise unread_format(path, "JSON Lines", "save its records as one list") from None
        cut_short = error.pos >= len(text) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut short" if cut_short else f"this is not valid JSON: {error.msg}"
        raise line_error(path, error.lineno, cause) from None


def _object_lines(path: Path, text: str) -> tuple[list[int], list[str]]:
    """The line on which each object opens, in the order of closing, and the brackets left open."""
    line, opened, closed = 1, [], []
    for count, stretch in enumerate(_UP_TO_BRACKET.finditer(text)):
        line += stretch[0].count("\n")
        if stretch[1] in ("{", "["):
            opened.append((line, stretch[1]))
        elif stretch[1] and opened:
            opening, _ = opened.pop()
            closed += [opening] * (stretch[1] == "}")
        if len(opened) > MAX_DEPTH:
            raise line_error(path, line, f"the JSON nests deeper than the limit of {MAX_DEPTH}")
        require_size(path, 0, count)
    return closed, [bracket for _, bracket in opened]
