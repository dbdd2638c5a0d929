"""The rows of a file before its header is known, and the limits on them."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from v2g_mqtt.errors import InputError

MAX_BYTES = 256_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000

# A number, a date or a time, as opposed to a name.
_VALUE = re.compile(
    r"[-+−(]?[.,]?\d[-+\d\s.,:/'\u2019TZe)]*([AP]M)?"
    r"|(\w{3,9},? )?(\d\d?\W{1,2}\w{3,9}|\w{3,9}\.? \d\d?)\W{1,2}\d\d[-+\d\s,:]*\w{0,4}",
    re.IGNORECASE,
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u00ad\u200b\u200e\u200f\u2060"))


class Row(NamedTuple):
    line: int  # From 1, as an editor or a spreadsheet shows it.
    cells: list[str]


class Skipped(NamedTuple):
    line: int
    reason: str
    at_s: float | None = None  # Unix time, if it is a series' row and has one.


def is_value(cell: str) -> bool:
    return len(cell) < 64 and _VALUE.fullmatch(cell) is not None


def tidy(cell: str) -> str:
    """One spelling for text that looks the same, such as with a no-break space or wide digits."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE)
    return cell.strip().removesuffix("\x1a")  # DOS ends a file with it.


def filled_rows(path: Path, rows: Iterable[Row]) -> list[Row]:
    """The rows that hold anything, without white space around cells or empty cells at the end."""
    kept: list[Row] = []
    cell_count = 0
    for line, cells in rows:
        cell_count += len(cells)
        require_size(path, line, cell_count)
        cells = list(map(tidy, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    return kept


def require_size(path: Path, rows: int, cells: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows")
    if cells > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
