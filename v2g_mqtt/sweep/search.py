"""Where to run next, to find the value at which a noisy loss passes its tolerance.

Nothing is assumed of the loss's shape. A value is settled only by a t-test on its own runs, and the
answer lies between the nearest two values that are settled on opposite sides.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import floor, log10, sqrt
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from v2g_mqtt.sweep.ranges import Number
from v2g_mqtt.sweep.statistics import ROUNDING

FIRST_VALUES = 7
FIRST_SEEDS = 4
LEAST_RUNS = FIRST_VALUES * FIRST_SEEDS

# Each end may be wrong 2.5% of the time. Several values and looks share that, so each gets a fifth.
_ERROR = 0.005
_WIDE = 30  # Ends that are this many times apart are searched on a logarithmic scale.
_FINEST = 1e-4  # Of the range, for an answer too near 0 to have a relative precision.

Verdict = Literal["holds", "loses", "in doubt"]
# By value, then by seed: the loss less the tolerance.
Evidence = Mapping[Number, Sequence[float]]


class Crossing(NamedTuple):
    estimate: float
    low: Number
    high: Number
    rising: bool  # The scheme holds below it, and loses above.


def verdict(excesses: Sequence[float]) -> Verdict:
    from scipy.special import stdtrit  # scipy is slow to import.

    seeds, mean = len(excesses), fmean(excesses)
    variance = sum((excess - mean) ** 2 for excess in excesses) / (seeds - 1)
    margin = stdtrit(seeds - 1, 1 - _ERROR) * sqrt(variance / seeds)
    if mean + margin <= ROUNDING:
        return "holds"
    return "loses" if mean - margin > ROUNDING else "in doubt"


def crossings(evidence: Evidence) -> list[Crossing]:
    verdicts = {value: verdict(evidence[value]) for value in sorted(evidence)}
    settled = [value for value, said in verdicts.items() if said != "in doubt"]
    found = []
    for low, high in pairwise(settled):
        if verdicts[low] != verdicts[high]:
            rising = verdicts[low] == "holds"
            found.append(Crossing(_estimate(evidence, low, high, rising), low, high, rising))
    return found


def suspects(evidence: Evidence) -> list[Number]:
    """Values in doubt that may hide a crossing: their mean is not on their neighbours' side."""
    values, found = sorted(evidence), crossings(evidence)
    doubted = [value for value in values if verdict(evidence[value]) == "in doubt"]
    if not found:
        return doubted
    settled, strays = [value for value in values if value not in doubted], []
    for value in doubted:
        neighbour = max((one for one in settled if one < value), default=settled[0])
        inside = any(crossing.low < value < crossing.high for crossing in found)
        if not inside and (fmean(evidence[value]) > 0) != (fmean(evidence[neighbour]) > 0):
            strays.append(value)
    return strays


@dataclass(frozen=True)
class Search:
    low: Number
    high: Number
    whole: bool  # The setting takes only whole numbers.
    precision: float  # Enough, as the interval's width over its larger end.

    def next_step(self, evidence: Evidence) -> dict[Number, int]:
        """The number of seeds that some values should have next. Empty when the search is over."""
        if not evidence:
            shares = np.linspace(0, 1, FIRST_VALUES)[1:-1].tolist()
            inner = [self._between(self.low, self.high, share) for share in shares]
            return dict.fromkeys([self.low, *inner, self.high], FIRST_SEEDS)
        for crossing in crossings(evidence):
            if step := self._narrow(evidence, crossing.low, crossing.high):
                return step
        return {value: 2 * len(evidence[value]) for value in suspects(evidence)}

    def is_precise(self, low: Number, high: Number) -> bool:
        finest = 1 if self.whole else 0 if self._logarithmic else _FINEST * (self.high - self.low)
        return high - low <= max(self.precision * max(abs(low), abs(high)), finest)

    def _narrow(self, evidence: Evidence, low: Number, high: Number) -> dict[Number, int]:
        values = sorted(value for value in evidence if low <= value <= high)
        seeds = max(len(evidence[value]) for value in values)
        # A few seeds that agree can all have missed a rare failure which a neighbour's have met.
        if behind := [end for end in (low, high) if len(evidence[end]) < seeds]:
            return dict.fromkeys(behind, seeds)
        if self.is_precise(low, high):
            return {}
        gaps = (values[0], values[1]), (values[-2], values[-1])
        below, above = max(gaps, key=lambda gap: gap[1] - gap[0])
        middle = self._between(below, above, 0.5)
        if 3 * (above - below) > high - low and below < middle < above:
            return {middle: seeds}
        nearest_the_ends = (values[1], values[-2]) if len(values) > 2 else ()
        if behind := [value for value in nearest_the_ends if len(evidence[value]) < seeds]:
            return dict.fromkeys(behind, seeds)
        return dict.fromkeys(nearest_the_ends, 2 * seeds)

    @property
    def _logarithmic(self) -> bool:
        return self.high >= _WIDE * self.low > 0

    def _between(self, low: Number, high: Number, share: float) -> Number:
        """Rounded to two digits of its distance from the nearer end, to be easy to read."""
        value = low * (high / low) ** share if self._logarithmic else low + share * (high - low)
        digits = 1 - floor(log10(min(value - low, high - value) or 1))
        value = round(value, min(digits, 0) if self.whole else digits)
        return int(value) if value == int(value) else value


def _estimate(evidence: Evidence, low: Number, high: Number, rising: bool) -> float:
    """Where the closest monotone fit to the means passes 0."""
    from scipy.optimize import isotonic_regression

    values = sorted(value for value in evidence if low <= value <= high)
    means = [fmean(evidence[value]) * (1 if rising else -1) for value in values]
    fit = isotonic_regression(means, weights=[len(evidence[value]) for value in values])
    return float(np.interp(0, fit.x, values))
