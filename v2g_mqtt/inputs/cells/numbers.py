"""Numbers with a decimal point or comma, and with or without thousands separators."""

import re
from collections.abc import Iterable
from math import isfinite
from typing import Literal

DecimalMark = Literal[".", ","]

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n/e", "#n/a", "nan", "nat", "null", "none"}
_NUMBER = r"[-+]?(?=[{0}]?\d)(\d*|[1-9]\d{{0,2}}([{1} ']\d{{3}})+)([{0}]\d*)?([eE][-+]?\d+)?"
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(_NUMBER.format(".", ","), re.ASCII),
    ",": re.compile(_NUMBER.format(",", "."), re.ASCII),
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans("−–\u2019", "--'", "€$£")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_ambiguous(cell: str) -> bool:
    """Whether it is like 1.234 or 1,234, which may be a thousand or so."""
    return _AMBIGUOUS.fullmatch(_plain(cell)) is not None


def parse_number(cell: str, mark: DecimalMark = ".") -> float | None:
    """None if it is no finite number. `mark` decides only where both marks would fit."""
    text = _plain(cell)
    marks = _fitting_marks(text)
    if not marks:
        return None
    mark = mark if mark in marks else marks[0]
    number = float(re.sub(f"[^-+eE0-9{mark}]", "", text).replace(",", "."))
    return number if isfinite(number) else None


def parse_count(cell: str) -> int | None:
    """A whole number below 10,000, which pandas may have written as `7.0`."""
    number = parse_number(cell) if len(cell) < 25 else None
    return int(number) if number is not None and 0 <= number < 1e4 and number % 1 == 0 else None


def proven_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the cells that fit only one, if they agree."""
    fits = (_fitting_marks(_plain(cell)) for cell in cells if "." in cell or "," in cell)
    proven = {marks[0] for marks in fits if len(marks) == 1}
    return proven.pop() if len(proven) == 1 else None


def _fitting_marks(text: str) -> list[DecimalMark]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]


def _plain(cell: str) -> str:
    text = cell.translate(_TYPOGRAPHY).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text  # Accounts write both for a minus.
