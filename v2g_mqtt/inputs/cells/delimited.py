"""CSV and its kin, whatever their separator and encoding."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from v2g_mqtt.inputs.cells.grid import MAX_BYTES, Row, filled_rows, is_value, require_size
from v2g_mqtt.inputs.text import line_error, read_any_text

# In order of preference: a comma may also be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}

_SAMPLE_CHARACTERS = 50_000
_DECLARED = re.compile(r'"?sep=([^"\w\n ])"?[ ,;\t]*\n', re.IGNORECASE)


def read_delimited(path: Path) -> tuple[list[Row], str]:
    """The rows, and their separator."""
    text = read_any_text(path, MAX_BYTES)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        sample = text[:_SAMPLE_CHARACTERS]
        separator = max(SEPARATORS, key=lambda separator: _fitness(sample, separator))
    require_size(path, text.count("\n"), text.count(separator))
    return filled_rows(path, _split(path, text, separator)), separator


def _fitness(sample: str, separator: str) -> tuple[bool, int]:
    """Only the right separator both splits the header and sets the numbers and dates free."""
    splits_names, values = False, 0
    with suppress(csv.Error):
        for cells in csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True):
            found = sum(is_value(cell.strip()) for cell in cells)
            splits_names |= len(cells) > 1 and not found
            values += found if len(cells) > 1 else 0
    return splits_names and values > 0, values


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    line = 1
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise line_error(path, line, 'a quote (") opens here and is not closed')
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        cause = (
            f"a cell is longer than {csv.field_size_limit():,} characters; is a quote left open?"
        )
        raise line_error(path, line, cause) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A cell may hold a note of several lines, but not lines that are rows of values."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:] if separator in line)
    return any(
        sum(is_value(part.strip()) for part in line.split(separator)) > 1 for line in later_lines
    )
