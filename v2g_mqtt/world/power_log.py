"""The metered power of some stations over time."""

from collections import defaultdict
from collections.abc import Iterable
from math import ceil

import numpy as np
from numpy.typing import NDArray

from v2g_mqtt.world.station import SECONDS_PER_HOUR, Station


class PowerLog:
    """For a scheme's `measure`. No actor may read it, since it needs no message to know."""

    def __init__(self, stations: Iterable[Station], step_s: float) -> None:
        self._step_s = step_s
        self._energy_kwh: defaultdict[int, float] = defaultdict(float)  # By step.
        for station in stations:
            station.on_flow += (self._add,)

    @property
    def steps(self) -> int:
        """Up to the last in which energy has moved."""
        return max(self._energy_kwh, default=-1) + 1

    def power_kw(self, steps: int) -> NDArray[np.float64]:
        """The stations' total in each step from time 0, as a mean. Discharge is negative."""
        energy_kwh: NDArray[np.float64] = np.array(
            [self._energy_kwh.get(step, 0.0) for step in range(steps)]
        )
        return energy_kwh * SECONDS_PER_HOUR / self._step_s

    def _add(self, start_s: float, end_s: float, energy_kwh: float) -> None:
        start, end = start_s / self._step_s, end_s / self._step_s
        if end <= start:  # Too brief for the clock to tell.
            self._energy_kwh[int(start)] += energy_kwh
            return
        for step in range(int(start), ceil(end)):
            share = (min(end, step + 1) - max(start, step)) / (end - start)
            self._energy_kwh[step] += share * energy_kwh
