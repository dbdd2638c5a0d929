"""Numbers as people read them, the same in the terminal and in the report."""

from collections.abc import Mapping
from math import isclose
from typing import Literal, NamedTuple

from v2g_mqtt.results.summary import Metric, Summary

_SLIGHT = "<0.1%"
_NEGLIGIBLE = 1e-3  # A smaller gap is shown, and is neither better nor worse.


class MetricLine(NamedTuple):
    name: str
    label: str
    unit: str
    value: str
    reference: str
    gap: str
    verdict: Literal["better", "worse", ""]


def number(value: float) -> str:
    """Four significant digits, and every digit before the point."""
    if abs(value) >= 1000 or value == round(value):
        return f"{round(value):,}"
    return f"{value:.4g}"


def metric_lines(summary: Summary, metrics: Mapping[str, Metric]) -> list[MetricLine]:
    lines = []
    for name, reference in summary.reference.items():
        metric = metrics.get(name, Metric(name))
        value = summary.metrics.get(name)
        gap = ""
        verdict: Literal["better", "worse", ""] = ""
        if value is not None and metric.repeats and _differ(value, reference):
            gap = _gap(value, reference)
            if metric.better and gap != _SLIGHT and abs(value - reference) >= _NEGLIGIBLE:
                verdict = (
                    "better" if (value > reference) == (metric.better == "higher") else "worse"
                )
        if not metric.repeats:
            gap = "n/a"
        shown = "" if value is None else number(value)
        lines.append(
            MetricLine(name, metric.label, metric.unit, shown, number(reference), gap, verdict)
        )
    return lines


def _differ(value: float, reference: float) -> bool:
    return not isclose(value, reference, rel_tol=1e-9, abs_tol=1e-9)


def _gap(value: float, reference: float) -> str:
    """A share of the reference, unless that is too near 0 for a share to mean much."""
    difference = value - reference
    sign = "+" if difference > 0 else "−"
    if abs(difference) < 100 * abs(reference):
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
        "disconnects": number(network.disconnects),
    }
    if network.delivered:
        facts["median delay"] = f"{number(network.delay_ms.p50)} ms"
        facts["99th percentile"] = f"{number(network.delay_ms.p99)} ms"
    return facts
