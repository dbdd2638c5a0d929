"""The rows that the actors and the reference both write. Energy is positive to charge."""

from typing import NamedTuple


class GridRow(NamedTuple):
    grid: str
    x_m: float
    y_m: float


class PriceRow(NamedTuple):
    time_s: float
    grid: str
    round: int
    supply_kwh: float
    home_demand_kwh: float
    foreign_demand_kwh: float
    home_price: float
    roaming_price: float
    wait: bool
    heard_kwh: float  # The requests that reached it in time.


class RequestRow(NamedTuple):
    """A driver's need for the coming round, whether or not any micro-grid heard of it."""

    vehicle: str
    round: int
    x_m: float
    y_m: float
    energy_kwh: float


class SaleRow(NamedTuple):
    """A deal as its micro-grid settled it."""

    time_s: float
    grid: str
    vehicle: str
    deal: int
    price_round: int
    at_home: bool
    price: float
    energy_kwh: float


class ErrandRow(NamedTuple):
    """One wish to charge or discharge, as its vehicle saw it."""

    vehicle: str
    home: str
    start_s: float
    wanted_kwh: float
    paid_price: float  # For its last charge.
    refusals: int
    delay_s: float  # Until power flowed, or until it gave up.
    energy_kwh: float
    informed: float | None  # The share of prices that it knew, as a mean over its turns.
    # The rest stays empty unless it set out for a micro-grid, from (x_m, y_m).
    grid: str | None = None
    deal: int | None = None
    x_m: float | None = None
    y_m: float | None = None
    travel_cost: float | None = None
    chosen_round: int | None = None
