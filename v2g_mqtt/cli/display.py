"""What a run shows in the terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import polars as pl
from rich import box
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from v2g_mqtt.cli.output import say
from v2g_mqtt.emulation.catalogue import known_metrics
from v2g_mqtt.results import text
from v2g_mqtt.results.folder import REPORT_FILE, Run

_VERDICT_STYLES = {"better": "green", "worse": "red", "": "default"}
_UNBOUNDED_WIDTH = 1000  # To fit a narrow terminal, rich would cut digits off.


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share that is done. Only a terminal sees the bar."""
    console = Console(stderr=True)
    with Progress(
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),  # What is printed for a pipe must reach the pipe.
    ) as progress:
        task = progress.add_task(escape(name), total=1)
        yield lambda share: progress.update(task, completed=share)


@contextmanager
def results_console(width: int | None = None) -> Iterator[Console]:
    """Users' text stays text, and a pipe that has closed fails nothing."""
    console = Console(highlight=False, markup=False, emoji=False, width=width)
    with console.capture() as capture:
        yield console
    say(capture.get(), end="")


def show_results(run: Run) -> None:
    with results_console(_UNBOUNDED_WIDTH) as console:
        console.print(_metrics_table(run))
        losses = text.loss_sentences(run.summary, known_metrics(run.settings["scheme"]))
        for line in (*losses, *run.summary.notes, *_closing_lines(run)):
            console.print(line, soft_wrap=True)
        for warning in run.summary.warnings:
            console.print(f"warning: {warning}", style="yellow", soft_wrap=True)
        console.print(f"Report: {run.folder / REPORT_FILE}", soft_wrap=True)


def show_findings(tables: Iterable[tuple[str, str, pl.DataFrame]], lines: Iterable[str]) -> None:
    with results_console(_UNBOUNDED_WIDTH) as console:
        for title, _, frame in tables:
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
            for name, kind in frame.schema.items():
                table.add_column(name, justify="right" if kind.is_numeric() else "left")
            for row in frame.rows():
                table.add_row(*map(text.cell, row))
            console.print(title, style="bold")
            console.print(table)
        for line in lines:
            console.print(line, soft_wrap=True)


def _closing_lines(run: Run) -> list[str]:
    summary = run.summary
    if summary.incomplete:
        return [f"Its tables reach {text.number(summary.emulated_s)} s."]
    if not run.emulated:
        return [f"Solved in {summary.wall_s:.2f} s."]
    books = "balance" if all(summary.checks.values()) else "are broken"
    return [
        ", ".join(f"{value} {label}" for label, value in text.network_facts(summary).items()),
        f"{text.number(summary.emulated_s)} s emulated in {summary.wall_s:.2f} s;"
        f" the books {books}; digest {str(summary.digest)[:16]}",
    ]


def _metrics_table(run: Run) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("metric")
    for heading in ("this run", "reference", "gap") if run.emulated else ("reference",):
        table.add_column(heading, justify="right")
    bounded = bool(run.summary.optimum)
    if bounded:
        table.add_column("optimum", justify="right")
    table.add_column("unit")
    for line in text.metric_lines(run.summary, known_metrics(run.settings["scheme"])):
        gap = Text(line.gap, _VERDICT_STYLES[line.verdict])
        figures = (line.value, line.reference, gap) if run.emulated else (line.reference,)
        table.add_row(line.name, *figures, *[line.optimum] * bounded, line.unit)
    return table
