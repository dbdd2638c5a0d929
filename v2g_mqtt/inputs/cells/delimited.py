"""CSV and its kin, whatever their separator and encoding."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from v2g_mqtt.inputs.cells.grid import MAX_BYTES, Row, filled_rows, is_value, require_size
from v2g_mqtt.inputs.cells.spaced import split_spaced
from v2g_mqtt.inputs.formats import refuse_text_format
from v2g_mqtt.inputs.text import line_error, read_any_text

# In order of preference: a comma may also be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}

_SAMPLE_CHARACTERS = 50_000
_SAMPLE_LINES = 500
_PLAIN_COMMA = re.compile(r"[^\d\s] *,|, *[^\d\s]|,\s*$")
_DECLARED = re.compile(r'"?sep=([^"\w\n ])"?[ ,;\t]*\n', re.IGNORECASE)


def read_delimited(path: Path, or_spaces: bool = False) -> tuple[list[Row], str]:
    """The rows, and their separator. With `or_spaces`, it is a space where no other fits."""
    text = read_any_text(path, MAX_BYTES)
    refuse_text_format(path, text[:_SAMPLE_CHARACTERS])
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        sample = text[:_SAMPLE_CHARACTERS]
        separator = max(SEPARATORS, key=lambda separator: _fitness(sample, separator))
        if or_spaces and not _separates(sample, separator):
            separator = " "
    if separator == " ":
        require_size(path, text.count("\n"), sum(1 for _ in re.finditer(" +", text)))
        return filled_rows(path, split_spaced(path, text)), separator
    require_size(path, text.count("\n"), text.count(separator))
    return filled_rows(path, _split(path, text, separator)), separator


def _separates(sample: str, separator: str) -> bool:
    """Whether most lines have it, and not merely as a decimal mark."""
    lines = [line for line in sample.split("\n") if line.strip()][:_SAMPLE_LINES]
    splits_rows = 2 * sum(separator in line for line in lines) > len(lines)
    return splits_rows and (separator != "," or any(map(_PLAIN_COMMA.search, lines)))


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
