"""What a sweep shows in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from v2g_mqtt.cli.display import results_console
from v2g_mqtt.results.folder import REPORT_FILE
from v2g_mqtt.sweep import text
from v2g_mqtt.sweep.folder import read_manifest
from v2g_mqtt.sweep.results import SweepResults

_MOST_ROWS = 20


def show_sweep(results: SweepResults) -> None:
    with results_console() as console:
        _print_sweep(results, console)


def _print_sweep(results: SweepResults, console: Console) -> None:
    manifest = read_manifest(results.folder)
    headings, *rows = text.headline_table(results.means, manifest, _MOST_ROWS)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    if len(manifest.varied) > 1:  # Long keys would crowd out the figures.
        headings = [heading.replace(".", ".\n", 1) for heading in headings]
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    if len(manifest.cases) > _MOST_ROWS:
        table.caption = "means.csv has every case."
    if rows:
        console.print(table, new_line_start=True)
        console.print()
    for finding in text.findings(results.limits, manifest, _MOST_ROWS):
        console.print(finding, soft_wrap=True)
    for caution in text.cautions(results.runs, manifest):
        console.print(f"warning: {caution}", style="yellow", soft_wrap=True)
    console.print(f"Report: {results.folder / REPORT_FILE}", soft_wrap=True)
