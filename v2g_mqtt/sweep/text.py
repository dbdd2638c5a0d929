"""A sweep's findings as people read them, the same in the terminal and in the report."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from v2g_mqtt.results.text import number
from v2g_mqtt.sweep.manifest import Manifest
from v2g_mqtt.sweep.statistics import CONVERGED, label


def findings(limits: pl.DataFrame, manifest: Manifest, most: int) -> list[str]:
    lines = [_finding(row, manifest) for row in limits.head(most).iter_rows(named=True)]
    if len(limits) > most:
        lines.append(f"limits.csv has {len(limits) - most:,} more.")
    return lines


def _finding(row: dict[str, Any], manifest: Manifest) -> str:
    share = f"{100 * manifest.tolerance:g}%"
    parts = []
    if row["holds_to"] is not None:
        parts.append(f"holds up to {row['holds_to']}")
    if row["loses_at"] is not None:
        size = f" ({_loss(row, manifest.tolerance)})" if row["loss_share"] is not None else ""
        parts.append(f"first loses over {share} of {manifest.metric} at {row['loses_at']}{size}")
    elif parts:
        parts.append(f"no tested value loses over {share} of {manifest.metric}")
    if row["stops_converging_at"] is not None:
        parts.append(f"stops converging at {row['stops_converging_at']}")
    if row["runs_fail_at"] is not None:
        parts.append(f"a run fails at {row['runs_fail_at']}")
    given = f", with {row['given']}" if row["given"] else ""
    return f"{row['setting']}{given}: {'; '.join(parts) or 'nothing to judge by'}."


def _loss(row: dict[str, Any], tolerance: float) -> str:
    loss, low, high = (row[f"loss_share{end}"] for end in ("", "_low", "_high"))
    interval = "" if low is None else f", 95% interval {low:.1%} to {high:.1%}"
    doubt = ", so more seeds are needed to be sure" if low is not None and low < tolerance else ""
    return f"{loss:.1%}{interval}{doubt}".replace("-", "−")


def headline_table(means: pl.DataFrame, manifest: Manifest, most: int) -> list[list[str]]:
    """The judged metric in each case, under a row of headings."""
    keys = manifest.varied
    converged = {
        tuple(row[key] for key in keys): f"{round(row['mean'] * row['seeds'])} of {row['seeds']}"
        for row in means.filter(metric=CONVERGED).iter_rows(named=True)
    }
    table = [[*keys, manifest.metric, "reference", "loss", *(["converged"] if converged else [])]]
    for row in means.filter(metric=manifest.metric).head(most).iter_rows(named=True):
        case = tuple(row[key] for key in keys)
        cells = [*map(label, case), *_figures(row)]
        table.append([*cells, converged.get(case, "")] if converged else cells)
    return table


def _figures(row: dict[str, Any]) -> Iterator[str]:
    mean, reference, loss = row["mean"], row["reference"], row["loss"]
    yield number(mean) + ("" if row["high"] is None else f" ± {number(row['high'] - mean)}")
    yield "" if reference is None else number(reference)
    if reference and loss is not None:
        width = (
            ""
            if row["loss_high"] is None
            else f" ± {(row['loss_high'] - loss) / abs(reference):.1%}"
        )
        yield f"{loss / abs(reference):z.1%}{width}".replace("-", "−")
    else:
        yield ""


def cautions(runs: pl.DataFrame, manifest: Manifest) -> Iterator[str]:
    if failed := runs["error"].count():
        yield f"{failed:,} of {manifest.size:,} runs failed, and are left out of every mean."
    if missing := manifest.size - len(runs):
        yield f"{missing:,} of {manifest.size:,} runs are missing. The sweep's command resumes it."
    if len(warned := runs.select("run", "warnings").drop_nulls()):
        name, warnings = warned.row(0)
        yield f"{len(warned):,} of {manifest.size:,} runs have warnings. In {name}: {warnings}"
    if len(manifest.seeds) == 1:
        yield "One seed gives no confidence interval; ask for more with --seeds."
