"""Intervals count from 1. Energy is positive toward a user, and prices are in cents a kWh."""

from typing import Annotated

from pydantic import Field

from v2g_mqtt.bus.message import Amount, Count, Message, Real
from v2g_mqtt.schemes.pricing.settings import Alpha, Coefficient

AGGREGATOR = "aggregator-1"
INTERVALS_PER_REPORT = 8  # More would not fit in 256 bytes.

_Pairs = Annotated[
    tuple[tuple[Coefficient, Coefficient], ...], Field(max_length=INTERVALS_PER_REPORT)
]


class Survey(Message, code=80, kind="request"):
    """Asks those who are not enrolled for their reports. Its round is the current interval."""

    reply_within_s: Amount


class HouseholdReport(Message, code=81, kind="report", qos=1):
    """(b, c) of eq. 7, for the intervals from `round` on."""

    coefficients: _Pairs


class VehicleReport(Message, code=82, kind="report", qos=1):
    """(f, g) of eq. 8, for the intervals from `round` on."""

    coefficients: _Pairs


class Enrolled(Message, code=83, kind="ack"):
    """The aggregator has the user's coefficients for every interval. Its round is 0."""


class Policy(Message, code=84, kind="policy"):
    """Announced ahead, for each interval. Quotes and turns repeat all that a bid needs."""

    alpha: Alpha
    purchase_kwh: Real


class Quote(Message, code=85, kind="price"):
    """To everyone: the prices at a total that includes their own demand.

    Bid the d whose marginal worth is price + alpha·d, at a random time within `reply_within_s`.
    """

    interval: Count
    alpha: Alpha
    selling_price: Real
    buying_price: Real
    reply_within_s: Amount


class Turn(Message, code=86, kind="price"):
    """To one user: the prices at the others' demand alone.

    Bid at once the d whose marginal worth is price + 2·alpha·d.
    """

    interval: Count
    alpha: Alpha
    selling_price: Real
    buying_price: Real


class Bid(Message, code=87, kind="bid"):
    """The answer to the quote or turn of its round. It replaces the user's earlier bids."""

    energy_kwh: Annotated[float, Field(ge=-1e10, le=1e10)]


class Award(Message, code=88, kind="award", qos=1):
    """The user's last bid stands, at this price. Its round is the interval, which ends then."""

    energy_kwh: Real
    price: Real
    until_s: Real


class Usage(Message, code=89, kind="meter"):
    """What a household used in interval `round`. Sent again until that round's `MeterAck`."""

    energy_kwh: Amount
