"""Parquet tables that stream to disk. A row is a NamedTuple: `PriceRow` goes to price.parquet."""

import re
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_type_hints

import polars as pl

from v2g_mqtt.errors import RunError

Row = tuple[Any, ...]
REFERENCE_PREFIX = "reference_"

_ROWS_PER_PART = 65_536
_FRAMED_ROWS_PER_PART = 16_384
_COLUMN_TYPES = {float: pl.Float64, int: pl.Int64, str: pl.String, bool: pl.Boolean}


def table_name(row_type: type[Row]) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", row_type.__name__.removesuffix("Row")).lower()


def schema(row_type: type[Row]) -> pl.Schema:
    hints, columns = get_type_hints(row_type), {}
    if not (issubclass(row_type, tuple) and hints):
        raise TypeError(f"a row is a NamedTuple with annotations, not a {row_type.__name__}")
    for name, hint in hints.items():
        plain = next((kind for kind in _COLUMN_TYPES if hint in (kind, kind | None)), None)
        if plain is None:
            raise TypeError(f"{row_type.__name__}.{name} must be float, int, str or bool")
        columns[name] = _COLUMN_TYPES[plain]()
    return pl.Schema(columns)


class Tables:
    def __init__(self, folder: Path, prefix: str = "") -> None:
        self._folder = folder
        self._prefix = prefix
        self._scratch = folder / f".{prefix}parts"
        self.on_row: Callable[[Row], None] | None = None
        self._row_types: dict[str, type[Row]] = {}
        self._rows: dict[type[Row], list[Row]] = {}
        self._frames: defaultdict[type[Row], list[pl.DataFrame]] = defaultdict(list)
        self._parts: defaultdict[type[Row], list[Path]] = defaultdict(list)

    def add(self, row: Row) -> None:
        rows = self._rows.get(type(row))
        if rows is None:
            self._admit(type(row))
            rows = self._rows[type(row)] = []
        rows.append(row)
        if self.on_row:
            self.on_row(row)
        if len(rows) == _ROWS_PER_PART:
            self._spill(type(row))

    def extend(self, row_type: type[Row], frame: pl.DataFrame) -> None:
        """Add many rows at once, from a frame with the row type's columns."""
        self._frame_rows(row_type)
        columns, frames = self._admit(row_type), self._frames[row_type]
        frames.append(frame.select(columns.names()).cast(columns))
        if sum(map(len, frames)) >= _FRAMED_ROWS_PER_PART:
            self._spill(row_type)

    def read(self, row_type: type[Row]) -> pl.DataFrame:
        """Every row so far."""
        self._spill(row_type)
        if parts := self._parts.get(row_type):
            return pl.read_parquet(parts, glob=False)
        return pl.DataFrame(schema=schema(row_type))

    def close(self) -> None:
        for row_type in [*self._rows, *self._frames]:
            self._spill(row_type)
        for row_type, parts in list(self._parts.items()):
            path = self._folder / f"{self._prefix}{table_name(row_type)}.parquet"
            if len(parts) == 1:
                parts[0].rename(path)
            else:
                with _writing(path):
                    pl.scan_parquet(parts, glob=False).sink_parquet(path)
            del self._parts[row_type]  # Closing again, after a failure, goes on from here.
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _admit(self, row_type: type[Row]) -> pl.Schema:
        """Refuse a bad row type where it is first recorded, and not at the end of the run."""
        columns, name = schema(row_type), table_name(row_type)
        if self._row_types.setdefault(name, row_type) is not row_type:
            raise RunError(f"two row types would both go to {name}.parquet; rename one")
        return columns

    def _frame_rows(self, row_type: type[Row]) -> None:
        if rows := self._rows.pop(row_type, None):
            self._frames[row_type].append(_frame(row_type, rows))

    def _spill(self, row_type: type[Row]) -> None:
        self._frame_rows(row_type)
        if frames := self._frames.pop(row_type, None):
            self._write_part(row_type, pl.concat(frames, rechunk=True))

    def _write_part(self, row_type: type[Row], frame: pl.DataFrame) -> None:
        parts = self._parts[row_type]
        self._scratch.mkdir(exist_ok=True)
        parts.append(self._scratch / f"{table_name(row_type)}-{len(parts)}.parquet")
        with _writing(parts[-1]):
            frame.write_parquet(parts[-1])


def _frame(row_type: type[Row], rows: list[Row]) -> pl.DataFrame:
    """By column, since from rows polars would cut 1.5 down to an int without a word."""
    columns = []
    for place, (name, kind) in enumerate(schema(row_type).items()):
        try:
            columns.append(pl.Series(name, [row[place] for row in rows], kind))
        except (TypeError, OverflowError, pl.exceptions.PolarsError):
            field, plain = f"{row_type.__name__}.{name}", kind.to_python().__name__
            raise RunError(f"{field} was given a value that is no {plain}") from None
    return pl.DataFrame(columns)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """polars reports a full disk as an error of its own."""
    try:
        yield
    except pl.exceptions.ComputeError as error:
        raise OSError(f"cannot write {path}: {str(error).rpartition('error: ')[2]}") from error
