import pytest

from v2g_mqtt.results.summary import Metric, Summary
from v2g_mqtt.results.text import metric_lines, number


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
