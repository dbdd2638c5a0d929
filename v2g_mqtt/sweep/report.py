"""Writes a sweep's tables, figures and report."""

from collections.abc import Callable, Iterable
from pathlib import Path

import polars as pl

from v2g_mqtt.results.folder import REPORT_FILE
from v2g_mqtt.results.panel import Panel
from v2g_mqtt.results.report import write_page
from v2g_mqtt.sweep import text
from v2g_mqtt.sweep.figures import heat_panels, line_panels
from v2g_mqtt.sweep.folder import FIGURES_FOLDER, TABLES, read_manifest
from v2g_mqtt.sweep.results import SweepResults

_MOST_ROWS = 60
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"  # noqa: RUF001


def write_results(results: SweepResults) -> None:
    folder, runs = results.folder, results.runs
    for name in TABLES:
        table: pl.DataFrame = getattr(results, name)
        _write_whole(folder / f"{name}.parquet", table.write_parquet)
        _write_whole(folder / f"{name}.csv", _without_formulas(table).write_csv)
    manifest = read_manifest(folder)
    sections: dict[str, Iterable[Panel]] = {
        f"Against {key}": line_panels(runs, manifest, key) for key in manifest.varied
    }
    sections["Two settings at once"] = heat_panels(runs, manifest)
    (folder / FIGURES_FOLDER).mkdir(exist_ok=True)
    if not manifest.varied:
        every_mean = results.means.select("metric", "mean", "low", "high", "reference")
        sections["Every metric"] = [Panel("Means over seeds", "With 95% intervals.", every_mean)]
    write_page(
        folder / REPORT_FILE,
        "sweep.html",
        sections,
        folder / FIGURES_FOLDER,
        manifest=manifest,
        cautions=list(text.cautions(runs, manifest)),
        findings=text.findings(results.limits, manifest, _MOST_ROWS),
        table=text.headline_table(results.means, manifest, _MOST_ROWS),
        failures=list(results.failures.items())[:_MOST_ROWS],
        most_rows=_MOST_ROWS,
    )


def _without_formulas(table: pl.DataFrame) -> pl.DataFrame:
    """A spreadsheet takes a cell that starts with an apostrophe as text."""

    def as_text(cells: pl.Series) -> pl.Series:
        return cells.str.replace(_FORMULA, "'${1}") if cells.dtype == pl.String else cells

    names = as_text(pl.Series(table.columns))
    return pl.DataFrame(dict(zip(names, map(as_text, table), strict=True)))


def _write_whole(path: Path, write: Callable[[Path], object]) -> None:
    partial = path.with_name(f".{path.name}.partial")
    write(partial)
    partial.replace(path)
