"""The search for a limit, on losses whose crossings are known."""

from collections import defaultdict
from math import ceil, log2

import numpy as np
import pytest

from v2g_mqtt.sweep.search import LEAST_RUNS, Search, crossings, suspects

TOLERANCE = 0.05


def played(loss, trial, step):
    """`loss` takes a value, a draw that is its seed's at every value, and one that is not."""
    of_seeds, evidence = np.random.default_rng([trial, 0]).normal(size=max(step.values())), {}
    for value, seeds in step.items():
        own = np.random.default_rng([trial, 1, int(value * 1e6)]).normal(size=seeds)
        evidence[value] = (loss(value, of_seeds[:seeds], own) - TOLERANCE).tolist()
    return evidence


def searched(loss, trial=0, budget=300, search=None):
    search, evidence = search or Search(0, 1000, whole=False, precision=0.05), {}
    while step := search.next_step(evidence):
        if sum(({value: len(runs) for value, runs in evidence.items()} | step).values()) > budget:
            break
        evidence |= played(loss, trial, step)
    return evidence


def width(evidence):
    found = crossings(evidence)
    return found[0].high - found[0].low if len(found) == 1 else 1000


SHAPES = {
    "a noisy line": (370, lambda x, _, own: 0.05 * x / 370 + 0.02 * own),
    "a line whose slope is the seed's": (370, lambda x, seed, _: 0.05 * x / 370 * (1 + 0.3 * seed)),
    "a noisy cliff": (611, lambda x, _, own: (x > 611) * (0.6 + 0.1 * own) + 0.01 * own),
    "a falling curve": (200, lambda x, _, own: 0.05 * np.exp((200 - x) / 300) + 0.01 * own),
    # 5% of a normal draw lies below -1.645.
    "all or nothing": (500 - 164.5, lambda x, seed, _: 1.0 * (x > 500 + 100 * seed)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_interval_covers_the_true_limit_in_at_least_90_of_100_trials(shape):
    limit, loss = SHAPES[shape]
    found = [crossings(searched(loss, trial)) for trial in range(100)]
    assert sum(len(one) == 1 and one[0].low <= limit <= one[0].high for one in found) >= 90


@pytest.mark.parametrize("shape", SHAPES)
def test_no_grid_of_as_many_runs_is_as_precise(shape):
    loss, widths = SHAPES[shape][1], defaultdict(float)
    for trial in range(20):
        evidence = searched(loss, trial)
        runs = sum(map(len, evidence.values()))
        widths["search"] += width(evidence)
        for values in (5, 7, 10, 15, 25):
            grid = dict.fromkeys(np.linspace(0, 1000, values).tolist(), max(2, runs // values))
            widths[values] += width(played(loss, trial, grid))
    assert widths.pop("search") < min(widths.values())


def test_a_loss_with_no_noise_is_halved_down_to_the_precision():
    evidence = searched(lambda x, _, own: 0 * own + x / 7400)
    ((estimate, low, high, rising),) = crossings(evidence)
    assert (estimate, rising) == (pytest.approx(370), True)
    assert high - low <= 0.05 * high
    assert len(evidence) <= 7 + ceil(log2(1000 / 6 / (0.05 * 370)))


def test_whole_numbers_and_decades_are_searched_as_such():
    evidence = searched(lambda x, _, own: 0 * own + (x > 6), search=Search(1, 100_000, True, 1e-4))
    assert crossings(evidence)[0][1:3] == (6, 7)
    assert {type(value) for value in evidence} == {int}
    assert len(evidence) < 12


def test_no_crossing_costs_only_the_first_look():
    evidence = searched(lambda x, _, own: 0.001 * own)
    assert (crossings(evidence), suspects(evidence)) == ([], [])
    assert sum(map(len, evidence.values())) == LEAST_RUNS


def test_both_sides_of_a_hump_are_found():
    evidence = searched(lambda x, _, own: 0.2 * (300 < x < 700) + 0.002 * own)
    up, down = crossings(evidence)
    assert up.low <= 300 < up.high < down.low < 700 <= down.high
    assert (up.rising, down.rising) == (True, False)


def test_a_loss_that_sits_on_the_tolerance_stays_in_doubt():
    evidence = searched(lambda x, _, own: 0.05 + 0.02 * own)
    assert crossings(evidence) == []
    assert len(suspects(evidence)) > 1
