"""Results as a notebook shows them: a table, and the figures of their report."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import unescape
from pathlib import Path

from v2g_mqtt.results import text
from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.report import TEMPLATES
from v2g_mqtt.results.summary import Metric

MOST_FIGURES = 12
# A folder may have come from anyone, so only images and their titles are taken from its page.
_FIGURE = re.compile(r'<img alt="([^"]*)" src="data:image/svg\+xml;base64,([A-Za-z0-9+/=]*)">')


def cell_html(title: str, table: Sequence[Sequence[str]], said: Iterable[str], report: Path) -> str:
    """`table` begins with its headings."""
    page = report.read_text(encoding="utf-8", errors="replace") if report.is_file() else ""
    figures = [(unescape(name), svg) for name, svg in _FIGURE.findall(page)]
    return TEMPLATES.get_template("cell.html").render(
        title=title,
        table=table,
        said=said,
        figures=figures[:MOST_FIGURES],
        more=len(figures[MOST_FIGURES:]),
    )


def run_html(run: Run, metrics: Mapping[str, Metric], report: Path) -> str:
    summary = run.summary
    rows = [
        (line.label, line.value, line.reference, line.optimum, line.gap, line.unit)
        for line in text.metric_lines(summary, metrics)
    ]
    columns = zip(("Metric", "This run", "Reference", "Optimum", "Gap", "Unit"), *rows, strict=True)
    table = list(zip(*(column for column in columns if any(column[1:])), strict=True))
    said = [*(f"Warning: {warning}" for warning in summary.warnings), *summary.notes]
    return cell_html(f"{summary.scenario}, seed {summary.seed}", table, said, report)
