"""The five policies. Each gives the energy into each connected battery in the first period."""

from typing import NamedTuple

import numpy as np

from v2g_mqtt.schemes.parking.model.demand import Hardware, Policy, Step, Vehicles
from v2g_mqtt.schemes.parking.model.feeder import Grid
from v2g_mqtt.schemes.parking.model.forecast import Floats
from v2g_mqtt.schemes.parking.model.linear import SolveError
from v2g_mqtt.schemes.parking.model.stages import Stages, Unit

_NOTICEABLE_KWH = 0.01
# With more vehicles than this, all served by charging alone, OCMS is often ten times as fast
# from a presolve as from DEMS's basis. With few vehicles or a short feeder it is slower.
_MANY_VEHICLES = 300


class Outcome(NamedTuple):
    gain_kwh: Floats
    unit: Policy  # The one whose decision stands.
    failed: bool = False


def decide(policy: Policy, step: Step, grid: Grid, hardware: Hardware) -> Outcome:
    """A failed solve falls back on first come, first served, which needs no solver."""
    if policy == "uncoordinated" or not len(step.vehicles.lot):
        return Outcome(flat_out(step.vehicles, hardware), "uncoordinated")
    if policy == "fcfs":
        return Outcome(first_come(step, grid, hardware), policy)
    try:
        return two_stages(policy, step, grid, hardware)
    except SolveError:
        return Outcome(first_come(step, grid, hardware), "fcfs", failed=True)


def flat_out(vehicles: Vehicles, hardware: Hardware) -> Floats:
    hours = hardware.hours(vehicles.stay_h, 1)[:, 0]
    most_kwh = hardware.most_kwh(vehicles.capacity_kwh, vehicles.stored_kwh, hours, vehicles.scale)
    return np.clip(vehicles.target_kwh - vehicles.stored_kwh, 0, most_kwh)


def first_come(step: Step, grid: Grid, hardware: Hardware) -> Floats:
    """Switch vehicles on in order. One that the feeder cannot take blocks the rest of its lot."""
    gain_kwh, lot = flat_out(step.vehicles, hardware), step.vehicles.lot
    in_lot = lot[:, None] == np.arange(len(grid.lot_buses))
    while len(active := np.flatnonzero(gain_kwh)):
        power_kw = hardware.grid_kwh(gain_kwh[active]) / hardware.period_h
        totals_kw = np.cumsum(power_kw[:, None] * in_lot[active], axis=0)
        if grid.accepts(step.period, totals_kw[-1:]).all():
            break
        blocked = active[grid.accepts(step.period, totals_kw).argmin()]
        gain_kwh[blocked:][lot[blocked:] == lot[blocked]] = 0
    return gain_kwh


def two_stages(unit: Unit, step: Step, grid: Grid, hardware: Hardware) -> Outcome:
    """Section V-B: discharge only if charging alone falls short, and only if it does better."""
    stages = Stages(step, grid, hardware)
    delivered_kwh = stages.maximise_energy("charge").sum()
    all_served = delivered_kwh >= stages.need_kwh.sum() - _NOTICEABLE_KWH
    if unit == "charge" or all_served:
        unit = "charge"
    elif stages.maximise_energy(unit).sum() <= delivered_kwh + _NOTICEABLE_KWH:
        unit = "charge"
        stages.maximise_energy(unit)
    plan = stages.minimise_cost(afresh=all_served and len(stages.need_kwh) > _MANY_VEHICLES)
    return Outcome(plan.gain_kwh[:, 0], unit)
