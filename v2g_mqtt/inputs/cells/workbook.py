"""A sheet of an xlsx workbook, as the text that a CSV file would hold."""

import re
import zipfile
import zlib
from datetime import datetime, timedelta
from pathlib import Path

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells.grid import MAX_BYTES, Row, filled_rows, is_value, require_size
from v2g_mqtt.inputs.cells.numbers import is_ambiguous
from v2g_mqtt.inputs.formats import unread_archive
from v2g_mqtt.inputs.needs import Need, listed, needs_error, set_flag

_ZIP_MAGIC = b"PK\x03\x04"
_FILLED_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]{0,200}(?<!/)>""")
_SHARED_TEXT = re.compile(rb't="s"[^<>]{0,200}>\s*<v>(\d{1,10})')


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == _ZIP_MAGIC
    except OSError:
        return False  # The text reader says why.


def read_workbook(path: Path, sheet: str | None, sheet_key: str | None) -> tuple[list[Row], str]:
    """The rows, and the name of their sheet."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _require_modest(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            if sheet is not None and sheet not in book.sheet_names:
                raise InputError(f"{path}: has no sheet {sheet!r}, only {book.sheet_names}")
            shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
            sheets = {}
            for name in shown if sheet is None else [sheet]:
                values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                rows = (Row(line, list(map(_text, row))) for line, row in enumerate(values, 1))
                sheets[name] = filled_rows(path, rows)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(f"{path}: the workbook is damaged or cut short") from None
    tables = [name for name, rows in sheets.items() if _holds_table(rows)] or list(sheets)[:1]
    if len(tables) != 1:
        cause = f"has tables on the sheets {listed(tables)}"
        if sheet_key:
            raise needs_error(path, Need(None, cause, set_flag(sheet_key, tables)))
        raise InputError(f"{path}: {cause}; keep only one")
    return sheets[tables[0]], tables[0]


def _require_modest(path: Path) -> None:
    """A small archive can unpack to gigabytes, and one far cell makes the library fill a sheet."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in (members := archive.namelist()):
            raise unread_archive(path, members)
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES:,} bytes")
        parts = [archive.read(member) for member in archive.infolist()]
    extents = list(map(_extent, parts))
    require_size(path, max(extents)[0], sum(rows * columns for rows, columns in extents))
    if _shared_text_bytes(parts) > MAX_BYTES:
        raise InputError(f"{path}: its cells hold more than the limit of {MAX_BYTES:,} bytes")


def _shared_text_bytes(parts: list[bytes]) -> int:
    """A text is stored once, and copied into every cell that uses it."""
    sizes = [len(text) for part in parts for text in part.split(b"<si>")[1:]]
    uses = (int(use[1]) for part in parts for use in _SHARED_TEXT.finditer(part))
    return sum(sizes[index] for index in uses if index < len(sizes))


def _extent(xml: bytes) -> tuple[int, int]:
    rows, names = 0, set()
    for cell in _FILLED_CELL.finditer(xml):
        names.add(cell[1])
        rows = max(rows, int(cell[2]))
    return rows, max(map(_column_number, names), default=0)


def _column_number(letters: bytes) -> int:
    return sum((letter % 32) * 26**place for place, letter in enumerate(reversed(letters)))


def _holds_table(rows: list[Row]) -> bool:
    return sum(len(cells) > 1 and any(map(is_value, cells)) for _, cells in rows[:200]) > 1


def _text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        # A stored number has no thousands, and one more digit shows that.
        return text + "0" * is_ambiguous(text)
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
