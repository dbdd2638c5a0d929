"""Means over seeds with their intervals, and the values at which a scheme gives way."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from math import sqrt
from statistics import fmean
from typing import Any

import polars as pl

from v2g_mqtt.results.summary import Metric
from v2g_mqtt.sweep.manifest import Manifest, Value

REFERENCE = "reference."
OPTIMUM = "optimum."
CONVERGED = "converged"
SHARES = ("loss_share", "loss_share_low", "loss_share_high")

ROUNDING = 1e-9  # A smaller loss is rounding, and not a loss even at a tolerance of 0.


def means(runs: pl.DataFrame, manifest: Manifest, keys: Sequence[str]) -> pl.DataFrame:
    names = [name for name, metric in manifest.metrics.items() if metric.repeats]
    return pl.concat(metric_means(runs, manifest, keys, name) for name in names)


def metric_means(
    runs: pl.DataFrame, manifest: Manifest, keys: Sequence[str], name: str
) -> pl.DataFrame:
    """A row for each combination of `keys`.

    Other settings are averaged first, seed by seed, since only seeds are independent.
    """
    aliases = {f"key {index}": key for index, key in enumerate(keys)}  # A key may be any word.
    columns = {alias: runs[key] for alias, key in aliases.items()}
    optimum = runs[OPTIMUM + name] if OPTIMUM + name in runs.columns else pl.lit(None, pl.Float64)
    pairs = pl.DataFrame(
        columns | {"seed": runs["seed"], "value": runs[name], "reference": runs[REFERENCE + name]}
    ).with_columns(optimum=optimum)
    value, reference = pl.col("value"), pl.col("reference")
    better = manifest.metrics[name].better
    # Each run against its own reference, which takes the seed's luck out of the loss.
    loss = value - reference if better == "lower" else reference - value
    cases = (
        pairs.drop_nulls("value")
        .group_by(*aliases, "seed", maintain_order=True)
        .mean()
        .group_by(*aliases, pl.lit(name).alias("metric"), maintain_order=True)
        .agg(
            seeds=pl.len().cast(pl.Int64),
            mean=value.mean(),
            spread=value.std(),
            reference=reference.mean(),
            optimum=pl.mean("optimum"),
            loss=loss.mean() if better else loss.mean().abs(),
            # That of a ratio of means, by the delta method.
            loss_spread=(loss - reference * loss.mean() / reference.mean()).std(),
        )
    )
    scale = pl.Series(
        [t_over_root_n(n) if n > 1 else None for n in cases["seeds"]], dtype=pl.Float64
    )
    width, loss_width = pl.col("spread") * scale, pl.col("loss_spread") * scale
    size = reference.abs().replace(0, None)
    return cases.select(
        *(pl.col(alias).alias(key) for alias, key in aliases.items()),
        "metric",
        "seeds",
        "mean",
        low=pl.col("mean") - width,
        high=pl.col("mean") + width,
        reference="reference",
        loss="loss",
        loss_share=pl.col("loss") / size,
        loss_share_low=(pl.col("loss") - loss_width) / size,
        loss_share_high=(pl.col("loss") + loss_width) / size,
        optimum="optimum",
    )


def excesses(pairs: Sequence[tuple[float, float]], metric: Metric, tolerance: float) -> list[float]:
    """For each run's value and reference: its loss less the tolerance, in shares of the reference.

    Their mean is above 0 exactly when `loss_share` is above the tolerance.
    """
    gap, size = fmean(value - own for value, own in pairs), fmean(own for _, own in pairs)
    lower_is_better = metric.better == "lower" if metric.better else gap > 0
    sign, allowed = 1 if lower_is_better else -1, tolerance if size > 0 else -tolerance
    return [(sign * (value - own) - allowed * own) / (abs(size) or 1) for value, own in pairs]


@cache
def t_over_root_n(seeds: int) -> float:
    """Turns a standard deviation into half of Student's 95% interval."""
    from scipy.special import stdtrit

    return float(stdtrit(seeds - 1, 0.975)) / sqrt(seeds)


def tested_values(manifest: Manifest, key: str) -> list[Value]:
    """As they were listed. Numbers are sorted, unless they were listed from high to low."""
    index = manifest.varied.index(key)
    values: list[Any] = list(dict.fromkeys(case[index] for case in manifest.cases))
    values = [value for value in values if value is not None]
    if is_numeric(values) and not all(a > b for a, b in pairwise(values)):
        return sorted(values)
    return values


def is_numeric(values: Sequence[Value]) -> bool:
    return all(type(value) in (int, float) for value in values)


def label(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    return "n/a" if value is None else str(value)


_TROUBLES = ("in_doubt_at", "loses_at", "stops_converging_at", "runs_fail_at")
_LIMITS = pl.Schema(
    {
        "setting": pl.String(),
        "given": pl.String(),
        "holds_to": pl.String(),
        "loses_at": pl.String(),
        "loss_share": pl.Float64(),
        "loss_share_low": pl.Float64(),
        "loss_share_high": pl.Float64(),
        "stops_converging_at": pl.String(),
        "runs_fail_at": pl.String(),
        "in_doubt_at": pl.String(),
    }
)


def limits(runs: pl.DataFrame, manifest: Manifest) -> pl.DataFrame:
    """A row for each varied setting, and each combination of the other ones."""
    keys = manifest.varied
    judged = metric_means(runs, manifest, keys, manifest.metric).drop_nulls("loss")
    by_case = {tuple(row[key] for key in keys): row for row in judged.iter_rows(named=True)}
    failed = set(runs.filter(pl.col("error").is_not_null()).select(keys).iter_rows())
    unconverged = set()
    if CONVERGED in runs.columns:
        worse = pl.col(CONVERGED) < pl.col(REFERENCE + CONVERGED).fill_null(1)
        unconverged = set(runs.filter(worse).select(keys).iter_rows())
    rows = []
    for key, given, line in _lines(manifest):
        row: dict[str, Any] = {"setting": key, "given": given}
        holding = True
        for value, case in line:
            mean = by_case.get(case)
            if mean and "loses_at" not in row and _exceeds(mean, manifest.tolerance):
                row |= {"loses_at": label(value)} | {name: mean[name] for name in SHARES}
            if mean and "loses_at" not in row and not _is_within(mean, manifest.tolerance):
                row.setdefault("in_doubt_at", label(value))
            if case in unconverged:
                row.setdefault("stops_converging_at", label(value))
            if case in failed:
                row.setdefault("runs_fail_at", label(value))
            if holding := holding and mean is not None and row.keys().isdisjoint(_TROUBLES):
                row["holds_to"] = label(value)
        rows.append(row)
    return pl.DataFrame(rows, _LIMITS)


Line = list[tuple[Value, tuple[Value, ...]]]  # One setting's values in order, each with its case.


def _lines(manifest: Manifest) -> Iterator[tuple[str, str | None, Line]]:
    for index, key in enumerate(manifest.varied):
        order = {value: place for place, value in enumerate(tested_values(manifest, key))}
        lines: dict[str, Line] = {}
        for case in manifest.cases:
            others = zip(manifest.varied, case, strict=True)
            given = [f"{k}={label(v)}" for k, v in others if k != key and v is not None]
            if case[index] is not None:
                lines.setdefault(", ".join(given), []).append((case[index], tuple(case)))
        for others_text, line in lines.items():
            if len(order) > 1 or len(manifest.varied) == 1:
                yield key, others_text or None, sorted(line, key=lambda step: order[step[0]])


def _is_within(mean: dict[str, Any], tolerance: float) -> bool:
    """Whether the loss's whole interval is. One seed has none, and so shows nothing."""
    if mean["high"] is None:
        return False
    if mean["loss_share_high"] is None:  # The reference is 0, so that no loss at all is allowed.
        return bool(mean["loss"] + mean["high"] - mean["mean"] <= ROUNDING)
    return bool(mean["loss_share_high"] <= tolerance + ROUNDING)


def _exceeds(mean: dict[str, Any], tolerance: float) -> bool:
    return bool(mean["loss"] > (tolerance + ROUNDING) * abs(mean["reference"]) + ROUNDING)
