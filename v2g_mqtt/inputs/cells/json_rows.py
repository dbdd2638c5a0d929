"""Records in JSON, as ACN-Data gives them: a list of objects, bare or under `_items`."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells.grid import MAX_BYTES, Row, require_size, tidy
from v2g_mqtt.inputs.text import line_error, open_text, read_any_text

MAX_DEPTH = 32

_UP_TO_BRACKET = re.compile(r'(?:[^][{}"]++|"(?:[^"\\]++|\\.?)*+"?)*+([][{}]|\Z)', re.DOTALL)
_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*[]\[{])')


class _Object(NamedTuple):
    line: int
    fields: dict[str, Any]


def is_json(path: Path) -> bool:
    with open_text(path) as file:
        return path.suffix.lower() == ".json" or _OPENING.match(file.read(4096)) is not None


def read_json_rows(path: Path) -> tuple[list[str], list[Row]]:
    """The names of the fields that hold plain values, and a row for each object."""
    document = _parse(path)
    items = document.fields.get("_items") if isinstance(document, _Object) else document
    if type(items) is not list or not items or not all(isinstance(i, _Object) for i in items):
        raise InputError(f'{path}: has no list of records, either at the top or under "_items"')
    plain = (key for item in items for key, value in item.fields.items() if _is_plain(value))
    names = list(dict.fromkeys(plain))
    require_size(path, len(items), len(items) * len(names))
    return names, [Row(line, [_text(fields.get(name)) for name in names]) for line, fields in items]


def _parse(path: Path) -> Any:
    text = read_any_text(path, MAX_BYTES)
    lines = iter(_object_lines(path, text))
    try:
        return json.loads(
            text,
            object_hook=lambda fields: _Object(next(lines), fields),
            parse_float=str,
            parse_int=str,
            parse_constant=str,
        )
    except json.JSONDecodeError as error:
        cut_short = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut short" if cut_short else f"this is not valid JSON: {error.msg}"
        raise line_error(path, error.lineno, cause) from None


def _object_lines(path: Path, text: str) -> list[int]:
    """The line on which each object opens, in the order in which they close."""
    line, opened, closed = 1, [], []
    for count, stretch in enumerate(_UP_TO_BRACKET.finditer(text)):
        line += stretch[0].count("\n")
        if stretch[1] in ("{", "["):
            opened.append(line)
        elif opened:
            opening = opened.pop()
            closed += [opening] * (stretch[1] == "}")
        if len(opened) > MAX_DEPTH:
            raise line_error(path, line, f"the JSON nests deeper than the limit of {MAX_DEPTH}")
        require_size(path, 0, count)
    return closed


def _is_plain(value: object) -> bool:
    return value is None or isinstance(value, str | bool)


def _text(value: object) -> str:
    return tidy(str(value)) if value is not None and _is_plain(value) else ""
