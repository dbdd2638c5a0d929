"""Runs side by side: the settings that differ, and what that did to the metrics."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from v2g_mqtt.emulation.catalogue import known_metrics
from v2g_mqtt.emulation.loading import flatten
from v2g_mqtt.errors import InputError
from v2g_mqtt.results import text
from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.summary import Metric
from v2g_mqtt.sweep.folder import RUNS_FOLDER, is_sweep
from v2g_mqtt.sweep.manifest import as_typed

MAX_COMPARED = 20


class Cell(NamedTuple):
    value: str
    gap: str = ""  # To the first run.
    verdict: str = ""


class Comparison:
    """It reads summaries and settings alone, so it needs no scheme and executes no plug-in file."""

    def __init__(self, folders: Sequence[Path]) -> None:
        if len(folders) > MAX_COMPARED:
            raise InputError(f"{len(folders):,} runs are too many; the limit is {MAX_COMPARED}")
        if sweep := next(filter(is_sweep, folders), None):
            raise InputError(f"{sweep} is a sweep; compare the runs in {sweep / RUNS_FOLDER}")
        self.runs = [Run.open(folder) for folder in folders]
        names = [folder.resolve().name for folder in folders]
        self.names = names if len(set(names)) == len(names) else list(map(str, folders))
        self.metrics: dict[str, Metric] = {}
        for run in self.runs:
            declared = known_metrics(str(run.settings.get("scheme")))
            for name in figures_of(run):
                self.metrics.setdefault(name, declared.get(name, Metric(name)))

    def tables(self) -> dict[str, dict[str, list[Cell]]]:
        """By heading and then by row: a cell for each run."""
        facts = [text.network_facts(run.summary) if run.emulated else {} for run in self.runs]
        settings = [
            {key: as_typed(value) for key, value in flatten(run.settings)} for run in self.runs
        ]
        differing = {key: cells for key, cells in _rows(settings) if len(set(cells)) > 1}
        return {
            "Settings that differ": differing,
            "Metrics": dict(self._metric_rows()),
            "The network": dict(_rows(facts)),
        }

    def _metric_rows(self) -> Iterator[tuple[str, list[Cell]]]:
        first = figures_of(self.runs[0])
        columns = []
        for run in self.runs:
            figures = figures_of(run)
            against = run.summary.model_copy(update={"metrics": figures, "reference": first})
            lines = {line.name: line for line in text.metric_lines(against, self.metrics)}
            columns.append(
                {name: Cell(text.number(value)) for name, value in figures.items()}
                | {name: Cell(line.value, line.gap, line.verdict) for name, line in lines.items()}
            )
        for name, metric in self.metrics.items():
            heading = f"{name} ({metric.unit})" if metric.unit else name
            yield heading, [column.get(name, Cell("")) for column in columns]


def figures_of(run: Run) -> dict[str, float]:
    return run.summary.metrics if run.emulated else run.summary.reference


def _rows(columns: Sequence[Mapping[str, str]]) -> Iterator[tuple[str, list[Cell]]]:
    keys = list(dict.fromkeys(key for column in columns for key in column))
    tables = list(dict.fromkeys(key.partition(".")[0] for key in keys))
    for key in sorted(keys, key=lambda key: tables.index(key.partition(".")[0])):
        yield key, [Cell(column.get(key, "n/a")) for column in columns]
