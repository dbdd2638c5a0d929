"""The rows that the actors and the reference both write."""

from typing import NamedTuple


class StayRow(NamedTuple):
    """One vehicle's visit, as it saw it. Energy is on the battery's side."""

    policy: str
    vehicle: str
    lot: int
    arrived_s: float
    left_s: float
    left_early: bool
    admitted: bool  # False if every charger was taken.
    required_kwh: float
    delivered_kwh: float


class StepRow(NamedTuple):
    """One decision of the controller."""

    policy: str
    period: int
    horizon_periods: int
    connected: int
    predicted: int
    silent_lots: int
    unit: str
    failed: bool
    planned_kw: float
    solve_s: float  # Measured on the wall clock, so it does not repeat.
    price_per_kwh: float  # Of the feeder's losses, in the period.


class PeriodRow(NamedTuple):
    """The feeder in one period, by AC power flow on the metered mean powers."""

    policy: str
    time_s: float
    price_per_kwh: float
    regular_kw: float
    generation_kw: float
    lots_kw: float
    loss_kw: float
    idle_loss_kw: float  # With empty lots.
    min_voltage_pu: float  # 0 if the power flow does not converge.
    max_voltage_pu: float
    max_loading: float  # Current over rating.
    violated: bool


class LotRow(NamedTuple):
    time_s: float
    lot: int
    bus: int
    power_kw: float


class VoltageRow(NamedTuple):
    time_s: float
    bus: int
    voltage_pu: float
