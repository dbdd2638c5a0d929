"""A vehicle numbers its messages upward in `round`, and an answer repeats that number.

All go at QoS 0. A vehicle repeats what stays unanswered, which also outlasts a broker's restart.
"""

from typing import Annotated

from pydantic import Field

from v2g_mqtt.bus.message import Amount, Message, Real
from v2g_mqtt.schemes.trading.settings import MAX_BATTERY_KWH, Excess

DEAL = 1  # The round of every setpoint and payment, since a vehicle buys once.

_Energy = Annotated[float, Field(ge=0, le=MAX_BATTERY_KWH)]


class Price(Message, code=48, kind="price"):
    """A micro-grid's broadcast, in the market's round. Its price is load over excess."""

    x_m: Real
    y_m: Real
    load_kwh: Amount
    excess_kwh: Excess


class Request(Message, code=49, kind="request"):
    """Repaired rules: asks for the best response to the true load, in place of any earlier grant.

    It is refused unless it gives more than `utility_to_beat`.
    """

    need_kwh: _Energy
    utility_to_beat: Real


class Order(Message, code=50, kind="request"):
    """Published rules: asks for this amount, in place of any earlier grant."""

    energy_kwh: _Energy


class Grant(Message, code=51, kind="award"):
    """What the micro-grid now holds for the vehicle (0 if refused), and its load with that."""

    energy_kwh: _Energy
    load_kwh: Amount


class Release(Message, code=52, kind="request"):
    """Gives up whatever the micro-grid holds for the vehicle."""


class Released(Message, code=53, kind="award"):
    """Acknowledges a release."""


class Confirm(Message, code=54, kind="request"):
    """After the last round, to one micro-grid only: the vehicle will collect its grant."""


class Contract(Message, code=55, kind="award"):
    """What the vehicle may collect (0 if its grant lapsed), and at what price."""

    energy_kwh: _Energy
    price_per_kwh: Amount
