"""Makes a folder whole again whose live run was killed, or could not write its results."""

import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from v2g_mqtt.results.folder import (
    JOURNAL_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
    Run,
    read_settings,
    table_files,
)
from v2g_mqtt.results.journal import journal_held, read_journal
from v2g_mqtt.results.panel import Panel
from v2g_mqtt.results.report import write_page

INCOMPLETE = (
    "This run is incomplete: it was cut off, and its tables were recovered. Their last second or"
    " so may be missing, and so may its metrics, its books and its last deliveries."
)


def needs_recovery(folder: Path) -> bool:
    return (folder / JOURNAL_FILE).is_file() and not (folder / SUMMARY_FILE).is_file()


def recover(folder: Path) -> Run:
    """The journal and the parts go only once all that they held is in the tables."""
    with journal_held(folder):
        opening, tables = read_journal(folder)
        for name, parts in _parts(folder).items():
            tables.setdefault(name, pl.concat(parts))
        for name, table in tables.items():
            whole = _read(path := folder / f"{name}.parquet")
            if whole is None or len(whole) < len(table):
                table.write_parquet(partial := folder / f".{path.name}.partial")
                partial.replace(path)
        times_s = [table["time_s"].max() for table in tables.values() if "time_s" in table.columns]
        recovered = {
            "incomplete": True,
            "stopped": True,
            "emulated_s": max((one for one in times_s if isinstance(one, float)), default=0.0),
            "warnings": [INCOMPLETE, *opening.warnings],
            "tables": [name for name in table_files(folder) if _read(folder / name) is not None],
        }
        run = Run(folder, opening.model_copy(update=recovered), read_settings(folder))
        run.seal()
        shutil.rmtree(folder / ".parts", ignore_errors=True)
        return run


def write_incomplete_report(run: Run, folder: Path | None = None) -> None:
    """A scheme's figures need the tables that it adds at a run's end, so this has none of them."""
    path = (folder or run.folder) / REPORT_FILE
    write_page(path, "incomplete.html", {"What is left": _panels(run)}, run=run)


def _panels(run: Run) -> Iterator[Panel]:
    tables = {name: pl.read_parquet(run.folder / name, glob=False) for name in run.summary.tables}
    sizes = pl.DataFrame({"Table": list(tables), "Rows": list(map(len, tables.values()))})
    yield Panel("Tables", "Those that start with reference_ are whole.", sizes)
    if (readings := tables.get("meter.parquet")) is not None:
        energy = pl.col("energy_kwh")
        totals = readings.group_by(pl.col("charger").alias("Charger"), maintain_order=True).agg(
            energy.clip(lower_bound=0).sum().alias("Charged (kWh)"),
            (-energy).clip(lower_bound=0).sum().alias("Discharged (kWh)"),
            pl.max("time_s").alias("Last reading (s)"),
        )
        yield Panel("Metered energy", "The first 100 chargers.", totals.head(100))


def _parts(folder: Path) -> dict[str, list[pl.DataFrame]]:
    """What the run had already written of each table, in order."""
    parts = defaultdict(list)
    for path in sorted(folder.glob(".parts/*.parquet"), key=lambda one: (len(one.name), one.name)):
        if (part := _read(path)) is not None:
            parts[path.stem.rpartition("-")[0]].append(part)
    return parts


def _read(path: Path) -> pl.DataFrame | None:
    """None if it is absent, or was cut off."""
    with suppress(OSError, pl.exceptions.PolarsError):
        return pl.read_parquet(path, glob=False)
    return None
