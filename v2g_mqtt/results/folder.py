"""A run's folder: claim it, finish it, and open it again."""

import os
import re
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Self

import polars as pl
from pydantic import ValidationError

from v2g_mqtt.errors import InputError
from v2g_mqtt.results.summary import Summary
from v2g_mqtt.results.tables import REFERENCE_PREFIX, Row, schema, table_name

SCENARIO_FILE = "scenario.toml"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
JOURNAL_FILE = ".journal"  # A live run's, until its folder is complete.
_OUR_FILES = (
    *(SUMMARY_FILE, SCENARIO_FILE, REPORT_FILE, JOURNAL_FILE),
    *("*.parquet", ".*parts", ".*.partial"),
)


def fresh_folder(parent: Path, stem: str) -> Path:
    """Make the first of `stem-1`, `stem-2`, ... that does not exist."""
    safe_stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in stem)
    for number in count(1):
        folder = parent / f"{safe_stem}-{number}"
        if _make(folder):
            return folder
    raise AssertionError


def _make(folder: Path) -> bool:
    """False if it is there already."""
    try:
        folder.mkdir(parents=True)
    except FileExistsError as error:
        if os.path.lexists(folder):
            return False
        raise InputError(f"{error.filename} is a link to a folder that is not there") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from None
    return True


def table_files(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.glob("*.parquet"))


def _results_in(folder: Path) -> list[Path]:
    return [path for pattern in _OUR_FILES for path in folder.glob(pattern)]


@contextmanager
def claim(folder: Path, scenario_text: str) -> Iterator[None]:
    """Take a folder that holds no results. A run that fails with no journal leaves none."""
    for text in (str(folder), *scenario_text.splitlines()):
        # Python keeps the bytes that it could not decode as surrogates, which UTF-8 cannot hold.
        if re.search("[\ud800-\udfff]", text):
            raise InputError(f"{text}: the name is not valid in this locale's encoding")
    made = _make(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if found := _results_in(folder):
        raise InputError(f"{folder} already holds results ({found[0].name}); choose another folder")
    try:
        # Exclusive, so that of two runs started together only one gets the folder.
        file = (folder / SCENARIO_FILE).open("x", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot write {SCENARIO_FILE}: {error.strerror}") from None
    try:
        with file:
            file.write(scenario_text)
        yield
    except BaseException:
        if any((folder / name).exists() for name in (SUMMARY_FILE, JOURNAL_FILE)):
            raise
        for path in _results_in(folder):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        if made:
            with suppress(OSError):
                folder.rmdir()
        raise


def write_atomically(path: Path, text: str, mode: int = 0o666) -> None:
    partial = path.with_name(f".{path.name}.partial")
    partial.touch(mode)
    try:
        with partial.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        partial.unlink()  # On a full disk, what comes next needs the room.
        raise
    partial.replace(path)


def read_settings(folder: Path) -> dict[str, Any]:
    try:
        return tomllib.loads((folder / SCENARIO_FILE).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / SCENARIO_FILE}: {error}") from None


@dataclass(frozen=True)
class Run:
    """The results of a run or a solve."""

    folder: Path
    summary: Summary
    settings: dict[str, Any]  # The saved scenario, as plain tables.

    @classmethod
    def open(cls, folder: Path | str) -> Self:
        folder = Path(folder)
        if not (folder / SUMMARY_FILE).is_file():
            if (folder / JOURNAL_FILE).is_file():
                raise InputError(
                    f"{folder} holds a live run that did not finish; v2g report recovers it"
                )
            started = (folder / SCENARIO_FILE).is_file()
            cause = "holds a run that did not finish" if started else "is not a run's folder"
            raise InputError(f"{folder} {cause}: it has no {SUMMARY_FILE}")
        path = folder / SUMMARY_FILE
        try:
            summary = Summary.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
            return cls(folder, summary, read_settings(folder))
        except ValidationError as error:
            first = error.errors()[0]
            place = "".join(f"{part}: " for part in first["loc"])
            raise InputError(f"{path}: {place}{first['msg']}") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {error}") from None

    def check_tables(self) -> None:
        for name in self.summary.tables:
            path = self.folder / name
            if not path.is_file():
                raise InputError(f"{path} is missing")
            try:
                pl.scan_parquet(path, glob=False).collect_schema()
            except (OSError, pl.exceptions.PolarsError):
                raise InputError(f"{path} is damaged, or cannot be read") from None

    def seal(self) -> None:
        """Mark the folder complete, once all that it holds is on the disk."""
        for path in filter(Path.is_file, _results_in(self.folder)):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        write_atomically(self.folder / SUMMARY_FILE, self.summary.model_dump_json(indent=2) + "\n")
        (self.folder / JOURNAL_FILE).unlink(missing_ok=True)

    @property
    def emulated(self) -> bool:
        """False for a solve."""
        return self.summary.digest is not None or self.summary.incomplete

    def table(self, row_type: type[Row]) -> pl.DataFrame:
        """The run's own rows of this type or, in a solve, the reference's."""
        return self.scan(row_type).collect() if self.emulated else self.reference(row_type)

    def reference(self, row_type: type[Row]) -> pl.DataFrame:
        return self.scan(row_type, REFERENCE_PREFIX).collect()

    def scan(self, row_type: type[Row], prefix: str = "") -> pl.LazyFrame:
        """For a table that may not fit in memory. A table with no rows has no file."""
        path = self.folder / f"{prefix}{table_name(row_type)}.parquet"
        if path.exists():
            return pl.scan_parquet(path, glob=False)
        return pl.LazyFrame(schema=schema(row_type))
