"""A message's round is its slot, from 0. Energy is what a vehicle gives; prices are a kWh."""

from typing import Annotated

from pydantic import Field

from v2g_mqtt.bus.message import Amount, Count, Message
from v2g_mqtt.bus.topics import Name

GRID = "grid-1"


class Tender(Message, code=64, kind="tender"):
    """The grid's broadcast to the aggregators, which opens a slot that has a deficit."""

    deficit_kwh: Amount


class Invitation(Message, code=65, kind="request"):
    """To a plugged-in vehicle: bid to `auctioneer` by `due_s`, if you can give `least_kwh`."""

    auctioneer: Name
    due_s: Amount
    least_kwh: Amount


class Bid(Message, code=66, kind="bid", qos=1):
    """A vehicle's sealed bid. It asks the price of a group of `ask_kwh`, or alone, of its offer."""

    ask_kwh: Amount
    offer_kwh: Amount
    power_kw: Amount


class GroupBid(Message, code=67, kind="offer", qos=1):
    """An aggregator's sealed bid to the grid. With no energy, it says that no group formed."""

    price: Amount
    energy_kwh: Annotated[float, Field(ge=1e-6, le=1e15)] | None


class Contract(Message, code=68, kind="contract", qos=1):
    """The grid buys a group's energy."""

    price: Amount


class Award(Message, code=69, kind="award", qos=1):
    """To a winning vehicle. No energy flows unless it accepts, and none after `ends_s`."""

    energy_kwh: Amount
    price: Amount
    ends_s: Amount


class Accept(Message, code=70, kind="accept", qos=1):
    """A vehicle lets the awarded energy be drawn."""


class Invoice(Message, code=71, kind="invoice", qos=1):
    """To the grid, for one vehicle's metered energy. `serial` counts an aggregator's invoices."""

    serial: Count
    vehicle: Name
    energy_kwh: Amount


class Entrant(Message, code=72, kind="entrant", qos=1):
    """In single bidding, an aggregator tells the grid that this vehicle may bid through it."""

    vehicle: Name


class Order(Message, code=73, kind="contract", qos=1):
    """In single bidding, the grid buys from this vehicle through its aggregator."""

    vehicle: Name
    energy_kwh: Amount
    power_kw: Amount
    price: Amount
