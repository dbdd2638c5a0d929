"""Energy is positive to charge and negative to discharge."""

from v2g_mqtt.bus.message import Amount, Count, Message, Real


class Request(Message, code=32, kind="request"):
    """A vehicle's need, to the nearest micro-grid, for the prices of the coming round."""

    x_m: Real
    y_m: Real
    energy_kwh: Amount


class Price(Message, code=33, kind="price"):
    """A micro-grid's broadcast. With `wait` it is short: it sells nothing, and buys instead."""

    x_m: Real
    y_m: Real
    home_price: Amount
    roaming_price: Amount
    wait: bool


class Confirm(Message, code=34, kind="bid", qos=1):
    """A vehicle takes a posted price. Its round numbers the vehicle's deals."""

    price_round: Count
    energy_kwh: Real
    travel_s: Amount


class Award(Message, code=35, kind="award", qos=1):
    """The answer to a confirmation."""

    granted: bool
