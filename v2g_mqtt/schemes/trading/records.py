"""The rows that a run and its reference both write."""

from typing import NamedTuple


class GridRow(NamedTuple):
    grid: str
    x_m: float
    y_m: float


class GrantRow(NamedTuple):
    """A change in what a micro-grid holds for a vehicle."""

    time_s: float
    grid: str
    vehicle: str
    energy_kwh: float


class ContractRow(NamedTuple):
    time_s: float
    grid: str
    vehicle: str
    granted_kwh: float
    energy_kwh: float  # After rationing.
    price: float


class PurchaseRow(NamedTuple):
    """What flowed into a vehicle."""

    vehicle: str
    grid: str
    energy_kwh: float
    price: float


class SaleRow(NamedTuple):
    """What a micro-grid billed."""

    vehicle: str
    grid: str
    energy_kwh: float
    price: float


class ProgressRow(NamedTuple):
    """The game as seen from outside, once `round` rounds have been played."""

    time_s: float
    round: int
    energy_kwh: float
    max_regret: float
    potential: float


class PriceRow(NamedTuple):
    """A micro-grid's true price at the time of a `ProgressRow`."""

    time_s: float
    grid: str
    price: float


class OutcomeRow(NamedTuple):
    """How one vehicle fared under one policy. Its place is where the market's close found it."""

    policy: str
    vehicle: str
    x_m: float
    y_m: float
    need_kwh: float
    grid: str | None
    distance_m: float | None
    energy_kwh: float
    price: float
    utility: float
