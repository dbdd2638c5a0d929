"""Numbers as people read them, the same in the terminal and in the report."""

from collections.abc import Iterator, Mapping
from math import isclose
from typing import Literal, NamedTuple

from v2g_mqtt.results.summary import Metric, Summary

_SLIGHT = "<0.1%"
_ROUNDING_ERROR = 1e-11  # Sums that should be 0 leave this much.
_NEGLIGIBLE = 1e-3  # A smaller gap is shown, and is neither better nor worse.
_CLEAR_SHARE = 0.05  # Of the headline: a sweep's default tolerance.


class MetricLine(NamedTuple):
    name: str
    label: str
    unit: str
    value: str
    reference: str
    gap: str
    verdict: Literal["better", "worse", ""]
    optimum: str


def number(value: float, digits: int = 4) -> str:
    """That many significant digits, and every digit before the point."""
    if abs(value) >= 10 ** (digits - 1) or value == round(value) or abs(value) < _ROUNDING_ERROR:
        return f"{round(value):,}"
    return f"{value:.{digits}g}"


def cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return number(value)
    return "" if value is None else str(value)


def metric_lines(summary: Summary, metrics: Mapping[str, Metric]) -> list[MetricLine]:
    lines = []
    for name, reference in summary.reference.items():
        metric = metrics.get(name, Metric(name))
        value = summary.metrics.get(name)
        gap = ""
        verdict: Literal["better", "worse", ""] = ""
        if summary.stopped or not metric.repeats:
            gap = "n/a"
        elif value is not None and _differ(value, reference):
            gap = _gap(value, reference, metric.unit)
            if metric.better and _is_clear(value, reference, name == next(iter(metrics))):
                verdict = (
                    "better" if (value > reference) == (metric.better == "higher") else "worse"
                )
        shown = "" if value is None else number(value)
        best = number(summary.optimum[name]) if name in summary.optimum else ""
        figures = shown, number(reference), gap
        lines.append(MetricLine(name, metric.label, metric.unit, *figures, verdict, best))
    return lines


def losses(metric: Metric, optimum: float, reference: float, value: float) -> tuple[float, float]:
    """What the algorithm loses with no network, and what the network loses on top of that."""
    sign = -1 if metric.better == "lower" else 1
    return sign * (optimum - reference), sign * (reference - value)


def loss_sentences(summary: Summary, metrics: Mapping[str, Metric]) -> Iterator[str]:
    for name, optimum in summary.optimum.items():
        if name not in metrics or name not in summary.reference:
            continue
        metric, reference, value = metrics[name], summary.reference[name], summary.metrics.get(name)
        algorithm, network = losses(metric, optimum, reference, value or 0.0)
        unit = f" {metric.unit}".rstrip()
        sentence = f"Of {name}, the algorithm loses at most {number(algorithm)}{unit}"
        if summary.stopped or value is None:
            yield f"{sentence}."
        elif _gap(value, reference, metric.unit) == _SLIGHT or not _differ(value, reference):
            yield f"{sentence}, and the network next to nothing."
        elif network > 0:
            yield f"{sentence}, and the network {number(network)}{unit} more."
        else:
            yield (
                f"{sentence}. This run wins {number(-network)}{unit} of that back, by chance or"
                " because its network changed what the algorithm heard."
            )


def _is_clear(value: float, reference: float, is_headline: bool) -> bool:
    """One seed cannot measure its own noise, so only a gap that chance hardly makes is coloured."""
    if is_headline:
        return abs(value - reference) > max(_CLEAR_SHARE * abs(reference), _NEGLIGIBLE)
    return abs(value - reference) >= _NEGLIGIBLE and 0 in (value, reference)


def _differ(value: float, reference: float) -> bool:
    return not isclose(value, reference, rel_tol=1e-9, abs_tol=1e-9)


def _gap(value: float, reference: float, unit: str) -> str:
    """A share of the reference, unless that is too near 0, or on the other side of it."""
    difference = value - reference
    sign = "+" if difference > 0 else "−"
    if unit == "%":  # A share of a share would be taken for points.
        return f"{sign}{abs(difference):.1f} points" if abs(difference) >= 0.05 else _SLIGHT
    if abs(difference) < 100 * abs(reference) and (value < 0) == (reference < 0):
        share = abs(100 * difference / reference)
        return f"{sign}{share:.1f}%" if share >= 0.05 else _SLIGHT
    return sign + number(abs(difference))


def network_facts(summary: Summary) -> dict[str, str]:
    network = summary.network
    facts = {
        "clients": number(network.clients),
        "messages delivered": number(network.delivered),
        "late": number(network.late),
        "malformed": number(network.malformed),
        "dropped": number(network.dropped),
        "disconnects": number(network.disconnects),
    }
    if network.delivered:
        facts["median delay"] = f"{number(network.delay_ms.p50)} ms"
        facts["99th percentile"] = f"{number(network.delay_ms.p99)} ms"
    return facts
