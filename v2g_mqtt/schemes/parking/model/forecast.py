"""The prediction unit: a parking lot as an M/G/∞ queue (section IV)."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, pdtrik

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]


class Stays(Protocol):
    @property
    def mean_s(self) -> float: ...

    def mean_within_s(self, spans_s: Floats) -> Floats:
        """E[min(stay, span)]: the integral of Pr(stay > s) in eq. 1."""


class GammaStays(NamedTuple):
    """A shape of 1 is the exponential distribution."""

    mean_s: float
    shape: float = 1.0

    def mean_within_s(self, spans_s: Floats) -> Floats:
        scaled = spans_s * self.shape / self.mean_s
        ended_s = self.mean_s * gammainc(self.shape + 1, scaled)
        return ended_s + spans_s * (1 - gammainc(self.shape, scaled))


class EmpiricalStays:
    def __init__(self, stays_s: Floats) -> None:
        self._sorted_s = np.sort(stays_s)
        self._sums_s = np.concatenate([[0.0], np.cumsum(self._sorted_s)])
        self.mean_s = float(stays_s.mean())

    def mean_within_s(self, spans_s: Floats) -> Floats:
        ended, total = np.searchsorted(self._sorted_s, spans_s), len(self._sorted_s)
        return np.asarray((self._sums_s[ended] + spans_s * (total - ended)) / total)


@dataclass(frozen=True)
class Queue:
    """What an aggregator knows of its lot from the past."""

    rates_per_s: Floats  # Of arrivals, in each period of the run.
    stays: Stays
    period_s: float

    def mean_newcomers(self, first: int, periods: int) -> Floats:
        """Eq. 1's v: those who come from period `first` on and are there at each period's end.

        Each period has its own rate, since a horizon spans many of the paper's intervals.
        """
        rates_per_s = self.rates_per_s[first : first + periods]
        if not len(rates_per_s):
            return np.zeros(0)
        edges_s = self.period_s * np.arange(len(rates_per_s) + 1.0)
        survival_s = np.maximum(np.diff(self.stays.mean_within_s(edges_s)), 0)
        return np.convolve(rates_per_s, survival_s)[: len(rates_per_s)]


def poisson_bound(means: Floats, error: float) -> Ints:
    """Eq. 2: the least count that is exceeded with a probability of `error` at most."""
    some = means > 0
    return np.where(some, np.ceil(pdtrik(1 - error, np.where(some, means, 1))), 0).astype(np.int64)


def cohorts(present: Ints, stay_periods: int) -> Ints:
    """The arrivals in each period that keep `present` there, if each stays `stay_periods`."""
    arrivals = np.zeros_like(present)
    for period, count in enumerate(present):
        arrivals[period] = max(
            0, count - arrivals[max(0, period - stay_periods + 1) : period].sum()
        )
    return arrivals
