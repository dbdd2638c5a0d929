import numpy as np
import pytest
from scipy import stats

from v2g_mqtt.schemes.parking.model.forecast import (
    EmpiricalStays,
    GammaStays,
    Queue,
    cohorts,
    poisson_bound,
)


def test_the_worked_forecast():
    means = Queue(np.full(6, 12 / 3600), GammaStays(7200.0), 600.0).mean_newcomers(0, 6)
    assert means[[0, 5]] == pytest.approx([1.9189, 9.4433], abs=1e-4)
    assert poisson_bound(means, 0.1)[[0, 5]].tolist() == [4, 13]


@pytest.mark.parametrize("error", [1e-6, 0.1, 0.5, 0.999])
def test_the_bound_is_the_poisson_quantile(error):
    means = np.geomspace(1e-12, 1e6, 200)
    assert poisson_bound(means, error).tolist() == stats.poisson.ppf(1 - error, means).tolist()
    assert poisson_bound(np.zeros(2), error).tolist() == [0, 0]


@pytest.mark.parametrize("kind", ["gamma", "empirical"])
def test_the_mean_matches_a_simulated_lot_with_changing_rates(kind):
    random, days = np.random.default_rng(1), 20_000
    rates_per_s = np.array([9, 1, 0, 4, 6, 2]) / 600
    arrives_s = 600.0 * np.repeat(np.arange(5), random.poisson(600 * days * rates_per_s[1:]))
    arrives_s += random.uniform(0, 600, len(arrives_s))
    if kind == "gamma":
        stays, stays_s = GammaStays(1500.0, 3.0), random.gamma(3, 500, len(arrives_s))
    else:
        past_s = np.array([2500.0, 100.0, 900.0, 900.0])
        stays, stays_s = EmpiricalStays(past_s), random.choice(past_s, len(arrives_s))
    there = [((arrives_s < t) & (t < arrives_s + stays_s)).sum() for t in range(600, 3001, 600)]
    means = Queue(rates_per_s, stays, 600.0).mean_newcomers(1, 99)
    assert means == pytest.approx(np.array(there) / days, rel=0.03)


def test_cohorts_replace_those_who_leave():
    assert cohorts(np.array([2, 3, 3, 5, 0]), stay_periods=2).tolist() == [2, 1, 2, 3, 0]
