"""The optimisation unit: DEMS (eq. 16), then OCMS (eq. 22).

Given the lots' powers, all but the feeder is linear. Voltage drops, currents and losses are convex
in those powers, so their tangents bound them from outside. Each stage solves an LP, runs the AC
power flow on the answer, adds a tangent wherever that disagrees, and solves again.
"""

from typing import Literal, NamedTuple

import numpy as np

from v2g_mqtt.schemes.parking.model.demand import Hardware, Step
from v2g_mqtt.schemes.parking.model.feeder import Grid, Tangents, add_limits
from v2g_mqtt.schemes.parking.model.forecast import Floats, Ints
from v2g_mqtt.schemes.parking.model.linear import LinearProgramme, SolveError
from v2g_mqtt.world.feeder_judge import ROUNDING

Unit = Literal["charge", "v2v", "v2g"]

_MAX_ROUNDS = 20
_INSIDE_PU = 2e-5  # Tangents aim this far inside a limit, so that few rounds cross it.
_LOSS_GAP = 0.002  # The share of the cost of losses that their tangents may miss.
# Well below the ratio of any two lots' effects on one limit, so connected vehicles come first.
_PREDICTED_WORTH = 0.01
_WEAR = 1e-4  # Against discharge that gains nothing, such as charging at the same time.


class Plan(NamedTuple):
    gain_kwh: Floats  # [vehicle, period], into the battery.
    lots_kw: Floats  # [period, lot]


class Stages:
    def __init__(self, step: Step, grid: Grid, hardware: Hardware) -> None:
        self._step, self._grid, self._hardware = step, grid, hardware
        self._periods = step.period + np.arange(step.periods)
        self._lp = LinearProgramme()
        vehicles = step.vehicles
        reach_kwh = hardware.reach_kwh(
            vehicles.capacity_kwh, vehicles.stored_kwh, vehicles.stay_h, vehicles.scale
        )
        self.need_kwh = np.maximum(
            np.minimum(vehicles.target_kwh, reach_kwh) - vehicles.stored_kwh, 0
        )
        self._add_vehicles()
        self._add_lots()
        self._add_first_limits()

    def maximise_energy(self, unit: Unit) -> Floats:
        """DEMS. Returns what each connected vehicle gains by the end of its stay."""
        discharge_kw = (unit != "charge") * self._hardware.charger_kw / self._hardware.efficiency
        self._lp.bound(self._discharge, 0, discharge_kw * self._cell_h)
        # Eq. 28. Nothing rests on exports from a lot that may never hear of them.
        self._lp.bound(self._lots, np.where(self._step.heard & (unit == "v2g"), -np.inf, 0), np.inf)
        self._lp.price(self._total, -1.0)
        self._lp.price(self._predicted_total, -_PREDICTED_WORTH)
        self._lp.price(self._discharge, _WEAR)
        for _ in range(_MAX_ROUNDS):
            self._solution = self._lp.minimise()
            excess, _ = self._power_flow()
            if not self._tighten(excess):
                break
        return np.asarray(self._solution[self._total])

    def minimise_cost(self, *, afresh: bool = False) -> Plan:
        """OCMS, after DEMS: the same energy for each vehicle, at the least cost (eq. 17-22)."""
        costs = self._add_costs()
        if afresh:
            self._lp.start_afresh()
        for _ in range(_MAX_ROUNDS):
            self._solution = self._lp.minimise()
            excess, loss_kw = self._power_flow()
            missed = costs * (loss_kw - self._solution[self._loss])
            rough = missed.sum() > _LOSS_GAP * (costs @ loss_kw) + ROUNDING
            if rough:
                (periods,) = np.nonzero(missed > _LOSS_GAP / 2 * costs * loss_kw)
                self._add_losses(periods, self._tangents(periods))
            if not self._tighten(excess) and not rough:
                break
        if excess[0].max() > ROUNDING:
            raise SolveError("the AC power flow does not accept the first period")
        gain_kwh = np.zeros((len(self.need_kwh), self._step.periods))
        gain_kwh[self._cells] = self._solution[self._charge] - self._solution[self._discharge]
        return Plan(gain_kwh, self._solution[self._lots])

    def _add_vehicles(self) -> None:
        """Eq. 11-15, 26 and 29. A cell is one vehicle in one period."""
        lp, vehicles, hardware = self._lp, self._step.vehicles, self._hardware
        hours = hardware.hours(vehicles.stay_h, self._step.periods)
        self._cells = owner, period = np.nonzero((hours > 0) | (self._periods == self._step.period))
        # The hours at `charger_kw` that match a cell at the vehicle's own power.
        self._cell_h = (hours * np.reshape(vehicles.scale, (-1, 1)))[self._cells]
        self._charge = lp.columns(0, hardware.curve.power_kw * self._cell_h)
        self._discharge = lp.columns(0, np.zeros(len(owner)))
        self._spare_kwh = np.maximum(vehicles.stored_kwh - vehicles.floor_kwh, 0)
        gained = lp.columns(-self._spare_kwh[owner], self.need_kwh[owner])
        self._total = gained[np.diff(owner, append=-1) != 0]
        row, later = np.arange(len(owner)), np.flatnonzero(period)
        flows = (row, self._charge, 1), (row, self._discharge, -1)
        lp.rows(0, np.zeros(len(row)), (row, gained, -1), (later, gained[later - 1], 1), *flows)

        tapers = vehicles.stored_kwh + self.need_kwh > hardware.curve.knee * vehicles.capacity_kwh
        cells = np.flatnonzero(tapers[owner])
        owner, row, cell_h = owner[cells], np.arange(len(cells)), self._cell_h[cells]
        decay_per_h = hardware.curve.fall_kw / vehicles.capacity_kwh[owner]
        limit_kw = hardware.curve.intercept_kw - decay_per_h * vehicles.stored_kwh[owner]
        reached = row, gained[cells], decay_per_h * cell_h
        lp.rows(-np.inf, limit_kw * cell_h, (row, self._charge[cells], 1), reached)

    def _add_lots(self) -> None:
        """Eq. 10, 14 and 23-25: each lot's mean power in each period."""
        lp, hardware, cohorts = self._lp, self._hardware, self._step.cohorts
        periods, lots = np.arange(self._step.periods), len(self._grid.lot_buses)
        cohort, when = np.nonzero(
            (cohorts.first[:, None] <= periods) & (periods < cohorts.end[:, None])
        )
        predicted = lp.columns(
            0, hardware.curve.power_kw * hardware.period_h * cohorts.size[cohort]
        )
        self._predicted_total = lp.columns(0, cohorts.size * cohorts.need_kwh)
        everyone = np.arange(len(cohorts.size))
        lp.rows(
            0,
            np.zeros(len(everyone)),
            (cohort, predicted, 1),
            (everyone, self._predicted_total, -1),
        )

        self._lots = lp.columns(0, np.full((len(periods), lots), np.inf))
        owner, period = self._cells
        row = period * lots + self._step.vehicles.lot[owner]
        lp.rows(
            0,
            np.zeros(self._lots.size),
            (np.arange(self._lots.size), self._lots.ravel(), -hardware.period_h),
            (row, self._charge, 1 / hardware.efficiency),
            (row, self._discharge, -hardware.efficiency),
            (when * lots + cohorts.lot[cohort], predicted, 1 / hardware.efficiency),
        )

    def _add_first_limits(self) -> None:
        idle = self._idle_tangents()
        periods, _ = first = idle.first_met()
        self._add_limits(periods, idle.excess[first], idle.excess_per_kw[first])

    def _add_limits(self, periods: Ints, excess: Floats, excess_per_kw: Floats) -> None:
        add_limits(self._lp, self._lots[periods], excess + _INSIDE_PU, excess_per_kw)

    def _add_costs(self) -> Floats:
        """Returns the cost of a kilowatt of losses in each period."""
        lp, grid, period_h = self._lp, self._grid, self._hardware.period_h
        # A negative price would reward losses, and that is no longer convex.
        costs = np.maximum(grid.price_per_kwh[self._periods], 0) * period_h
        # DEMS's energies are held by a reward above any cost. An equality could become infeasible
        # by a few watt-hours as tangents are added.
        reward = (
            10 * (grid.peak_price_per_kw + costs.max()) / period_h / self._hardware.efficiency**3
        )
        for total, least_kwh, rank in (
            (self._total, -self._spare_kwh, 10),
            (self._predicted_total, 0, 1),
        ):
            lp.bound(total, least_kwh, np.maximum(self._solution[total], least_kwh))
            lp.price(total, -rank * (1 + reward))
        periods = np.arange(len(costs))
        self._loss = lp.columns(0, np.full(len(costs), np.inf))
        lp.price(self._loss, costs)
        self._add_losses(periods, self._idle_tangents())
        self._add_losses(periods, self._tangents(periods))
        over_peak = lp.columns(0, np.full(1, np.inf))
        lp.price(over_peak, grid.peak_price_per_kw)
        room_kw = self._step.peak_kw - grid.regular_kw[self._periods]
        lp.rows(-np.inf, room_kw, (periods[:, None], self._lots, 1), (periods, over_peak, -1))
        return costs

    def _add_losses(self, periods: Ints, planes: Tangents) -> None:
        row = np.arange(len(periods))
        lots = row[:, None], self._lots[periods], planes.loss_per_kw
        self._lp.rows(-np.inf, -planes.loss_kw, lots, (row, self._loss[periods], -1))

    def _tighten(self, excess: Floats) -> bool:
        """Add a tangent to the worst broken limit of each period. False if none is broken."""
        (periods,) = np.nonzero(excess.max(axis=1) > ROUNDING)
        if len(periods):
            planes = self._tangents(periods)
            worst = np.arange(len(periods)), excess[periods].argmax(axis=1)
            self._add_limits(periods, planes.excess[worst], planes.excess_per_kw[worst])
        return len(periods) > 0

    def _power_flow(self) -> tuple[Floats, Floats]:
        excess, loss_kw = self._grid.planned(self._periods, self._solution[self._lots])
        if np.isnan(loss_kw).any():
            raise SolveError("the AC power flow does not converge")
        return excess, loss_kw

    def _tangents(self, periods: Ints) -> Tangents:
        return self._grid.tangents(self._periods[periods], self._solution[self._lots[periods]])

    def _idle_tangents(self) -> Tangents:
        return Tangents(*(values[self._periods] for values in self._grid.idle_tangents))
