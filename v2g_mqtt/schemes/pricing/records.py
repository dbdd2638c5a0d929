"""The rows that the actors and the reference both write. Energy is positive toward a user."""

from typing import NamedTuple


class PlanRow(NamedTuple):
    """An interval's last row is the one that held."""

    time_s: float
    interval: int
    users: int
    alpha: float
    purchase_kwh: float
    stored_kwh: float


class RoundRow(NamedTuple):
    """The standing bids after a quote, or after a sweep of turns."""

    time_s: float
    interval: int
    bidders: int
    selling_price: float
    demand_kwh: float
    residual_kwh: float | None


class ClosingRow(NamedTuple):
    interval: int
    opened_s: float
    closed_s: float
    rounds: int
    bidders: int
    settled: bool
    selling_price: float | None


class UseRow(NamedTuple):
    """An interval's energy, as its user saw it."""

    interval: int
    user: str
    energy_kwh: float


class SaleRow(NamedTuple):
    """An interval's energy, as the aggregator billed it."""

    interval: int
    user: str
    energy_kwh: float
    price: float


class IntervalRow(NamedTuple):
    """How an interval turned out."""

    interval: int
    supplier_price: float
    alpha: float | None
    purchase_kwh: float
    demand_kwh: float
    stored_kwh: float
    surplus_kwh: float  # What the battery could not take or, if negative, give.
    profit: float
    baseline_profit: float
    converged: bool
