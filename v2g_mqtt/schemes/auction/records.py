"""The rows that the actors and the reference both write. Energy is what vehicles give."""

from typing import NamedTuple


class SlotRow(NamedTuple):
    """A slot as the grid saw it."""

    slot: int
    load_kw: float
    deficit_kwh: float
    bids: int  # Of groups, or in single bidding, of vehicles.
    contracted_kwh: float


class GroupRow(NamedTuple):
    """An aggregator's first-level auction. Without members, it formed no group."""

    slot: int
    aggregator: str
    bids: int
    members: int
    share_kwh: float
    price: float
    power_kw: float


class ContractRow(NamedTuple):
    """A group that the grid accepted. A slot's rows stand in order of acceptance."""

    slot: int
    aggregator: str
    energy_kwh: float
    price: float


class SaleRow(NamedTuple):
    """A vehicle's metered delivery, as its aggregator settled it."""

    slot: int
    aggregator: str
    vehicle: str
    energy_kwh: float
    price: float  # To the vehicle.
    grid_price: float  # From the grid.


class CreditRow(NamedTuple):
    """A strike against a winner that did not deliver."""

    slot: int
    aggregator: str
    vehicle: str
    missing_kwh: float
    strikes: int
    barred: bool


class BaselineRow(NamedTuple):
    """The same fleet and day under GSB. Only the reference writes it."""

    slot: int
    energy_kwh: float
    payment: float
