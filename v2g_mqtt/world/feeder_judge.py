"""Judges a feeder's power flows against its limits. A flow that does not converge is a collapse."""

from dataclasses import dataclass
from math import inf
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from v2g_mqtt.world.feeder import Feeder
from v2g_mqtt.world.power_flow import Floats, Flows

ROUNDING = 1e-9
# An overload of 10% counts as much as 0.01 pu, so that one tolerance suits both.
_PU_PER_OVERLOAD = 0.1


@dataclass(frozen=True)
class FeederLimits:
    min_voltage_pu: float
    max_voltage_pu: float
    ratings_a: Floats  # By line.

    @classmethod
    def of(cls, feeder: Feeder, min_pu: float, max_pu: float, unrated_a: float | None) -> Self:
        """`unrated_a` is the rating of the lines that have none."""
        ratings_a = np.array([line.rating_a for line in feeder.lines])
        return cls(min_pu, max_pu, np.where(ratings_a < inf, ratings_a, unrated_a or inf))

    def excess(self, flows: Flows) -> Floats:
        """[case, limit], positive past a limit: low voltages, high voltages, currents."""
        low, high = self.min_voltage_pu - flows.voltage_pu, flows.voltage_pu - self.max_voltage_pu
        return np.hstack([low, high, _PU_PER_OVERLOAD * (flows.current_a / self.ratings_a - 1)])

    def judge(self, flows: Flows, idle: Flows) -> dict[str, NDArray[Any]]:
        """Columns with a row for each case. `idle` has the same cases without the vehicles."""
        voltage_pu = np.nan_to_num(flows.voltage_pu)
        # A collapse must not look cheap. Every case may collapse, so the idle losses join in.
        worst_loss_kw = np.nanmax([flows.loss_kw, idle.loss_kw])
        return {
            "loss_kw": np.nan_to_num(flows.loss_kw, nan=worst_loss_kw),
            "idle_loss_kw": idle.loss_kw,
            "min_voltage_pu": voltage_pu.min(axis=1),
            "max_voltage_pu": voltage_pu.max(axis=1),
            "max_loading": np.nan_to_num(flows.current_a / self.ratings_a).max(axis=1, initial=0),
            "violated": ~(self.excess(flows) <= ROUNDING).all(axis=1),
        }
