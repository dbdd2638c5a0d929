import pytest

from tests.support import IDEAL, delay, run

SMALL = {"fleet.vehicles": 4, "echo.rounds": 5}


def test_the_ideal_link_matches_the_reference(tmp_path):
    summary = run(tmp_path, "echo", SMALL | IDEAL).summary
    assert summary.metrics == summary.reference == {"replies": 20, "timeouts": 0, "wait_ms": 0}


def test_a_round_trip_crosses_four_links(tmp_path):
    summary = run(tmp_path, "echo", SMALL | delay(25, jitter_ms=0)).summary
    assert summary.metrics == pytest.approx({"replies": 20, "timeouts": 0, "wait_ms": 100})
    assert summary.network.delivered == 40
    assert list(summary.network.delay_ms.model_dump().values()) == pytest.approx([50] * 4)


def test_a_reply_after_its_timeout_is_late(tmp_path):
    summary = run(tmp_path, "echo", SMALL | delay(300) | {"echo.timeout_s": 1}).summary
    assert summary.metrics == pytest.approx({"replies": 0, "timeouts": 20, "wait_ms": 1000})
    assert summary.network.late == 20
