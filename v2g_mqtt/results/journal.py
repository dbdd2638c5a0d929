"""A live run's rows, on the disk within a second, so that a kill or a power cut loses little.

The file is a stream of msgpack arrays: the summary as far as it is known, and then batches of a
table's name, its columns' types and its rows. Each has a checksum, since the last may be torn.
"""

import os
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import Any
from zlib import crc32

import msgpack
import polars as pl
from filelock import FileLock, Timeout

from v2g_mqtt.errors import InputError
from v2g_mqtt.results.folder import JOURNAL_FILE
from v2g_mqtt.results.summary import Summary
from v2g_mqtt.results.tables import Row, schema, table_name

LOCK_FILE = ".journal-lock"
EVERY_S = 1.0

_TYPES = {str(kind): kind for kind in (pl.Float64, pl.Int64, pl.String, pl.Boolean)}


class Journal:
    """A thread writes it, so that a slow disk does not hold up the run's clock."""

    def __init__(self, folder: Path, opening: Summary) -> None:
        self._path = folder / JOURNAL_FILE
        self._rows: deque[Row] = deque()
        self._unwritten = bytearray(msgpack.packb(opening.model_dump_json()))
        self._closing = Event()
        self._thread = Thread(target=self._keep, name="journal", daemon=True)
        self.note = self._rows.append

    def __enter__(self) -> "Journal":
        self._file = self._path.open("xb", buffering=0)
        self._write()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._file.close()

    def _keep(self) -> None:
        while not self._closing.wait(EVERY_S):
            self._write()
        self._write()

    def _write(self) -> None:
        batches: defaultdict[type[Row], list[Row]] = defaultdict(list)
        for _ in range(len(self._rows)):
            row = self._rows.popleft()
            batches[type(row)].append(row)
        for row_type, rows in batches.items():
            types = {name: str(kind) for name, kind in schema(row_type).items()}
            batch = msgpack.packb((table_name(row_type), types, rows), default=_plain)
            self._unwritten += msgpack.packb((crc32(batch), batch))
        # A full disk must not stop hardware in mid-run. The rest is written when there is room.
        with suppress(OSError):
            while self._unwritten:
                del self._unwritten[: self._file.write(self._unwritten)]
                os.fsync(self._file.fileno())


def _plain(value: Any) -> object:
    """numpy's numbers as Python's. Anything else fails the run when its table is written."""
    return value.item() if getattr(value, "size", 0) == 1 else None


@contextmanager
def journal_held(folder: Path) -> Iterator[None]:
    """By the run, or by whoever recovers it. The system frees the lock when a process dies."""
    lock = FileLock(folder / LOCK_FILE, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} holds a run that is still going on") from None
    try:
        yield
    finally:
        lock.release()
        (folder / LOCK_FILE).unlink(missing_ok=True)


def read_journal(folder: Path) -> tuple[Summary, dict[str, pl.DataFrame]]:
    path = folder / JOURNAL_FILE
    frames: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
    with path.open("rb") as file:
        records = msgpack.Unpacker(file)
        try:
            opening = Summary.model_validate_json(next(records))
        except (StopIteration, ValueError, TypeError):
            raise InputError(
                f"{path} ends before its first row, so nothing can be recovered"
            ) from None
        with suppress(ValueError, TypeError, KeyError, pl.exceptions.PolarsError):
            for checksum, batch in records:
                name, types, rows = msgpack.unpackb(batch)
                if checksum != crc32(batch) or not str(name).isidentifier():
                    break
                columns = {column: _TYPES[kind] for column, kind in types.items()}
                frames[name].append(pl.DataFrame(rows, columns, orient="row"))
    return opening, {name: pl.concat(parts) for name, parts in frames.items() if parts}
