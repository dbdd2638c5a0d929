import pytest

from v2g_mqtt.results.summary import Metric, Summary
from v2g_mqtt.results.text import loss_sentences, metric_lines, number


@pytest.mark.parametrize(
    ("value", "reference", "unit", "gap"),
    [
        (90, 100, "", "−10.0%"),
        (0, 100, "", "−100.0%"),
        (-90, -100, "", "+10.0%"),
        (1000, -150, "", "+1,150"),
        (-50, 100, "", "−150"),
        (25, 50, "%", "−25.0 points"),
    ],
)
def test_a_gap_is_a_share_only_where_that_means_something(value, reference, unit, gap):
    summary = Summary(
        scenario="", seed=1, wall_s=0, metrics={"x": value}, reference={"x": reference}
    )
    assert metric_lines(summary, {"x": Metric("", unit)})[0].gap == gap


def test_a_stopped_run_has_no_gap_to_the_whole_reference():
    summary = Summary(
        scenario="", seed=1, wall_s=0, metrics={"x": 1}, reference={"x": 9}, stopped=True
    )
    (line,) = metric_lines(summary, {"x": Metric("", better="higher")})
    assert (line.value, line.reference, line.gap, line.verdict) == ("1", "9", "n/a", "")


def test_a_rounding_error_shows_as_zero():
    assert [number(value) for value in (2.8e-13, -2.8e-13, 1e-9)] == ["0", "0", "1e-09"]


def test_only_a_gap_that_chance_hardly_makes_is_coloured():
    metrics = {name: Metric("", better="higher") for name in ("headline", "rounds", "converged")}

    def verdicts(*values):
        run, reference = dict(zip(metrics, values, strict=True)), dict.fromkeys(metrics, 1)
        summary = Summary(scenario="", seed=1, wall_s=0, metrics=run, reference=reference)
        return [line.verdict for line in metric_lines(summary, metrics)]

    assert verdicts(0.98, 1.27, 1) == ["", "", ""]
    assert verdicts(0.9, 0.7, 0) == ["worse", "", "worse"]


@pytest.mark.parametrize(
    ("cost", "end"), [(16, "5 ¥, and the network 1 ¥ more."), (13, "wins 2 ¥ of")]
)
def test_the_algorithms_loss_stands_apart_from_the_networks(cost, end):
    figures = {"metrics": {"cost": cost}, "reference": {"cost": 15}, "optimum": {"cost": 10}}
    summary = Summary(scenario="", seed=1, wall_s=0, **figures)
    (sentence,) = loss_sentences(summary, {"cost": Metric("", "¥", "lower")})
    assert end in sentence
