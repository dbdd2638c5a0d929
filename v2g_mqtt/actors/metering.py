"""The protocol by which all energy moves, between an operator and its chargers.

Power and energy are measured on the grid's side, and are positive toward the vehicle.
"""

from typing import Literal

from v2g_mqtt.bus.message import Amount, Count, Message, Real
from v2g_mqtt.bus.topics import Name

Event = Literal["plugged", "setpoint", "safe", "unplugged"]


class Setpoint(Message, code=2, kind="setpoint", qos=1):
    """Replaces any setpoint of a lower round. When it expires, the safe power follows.

    It names the session, so that a delayed one cannot reach the connector's next vehicle.
    """

    session: Count
    power_kw: Real
    expires_s: Real
    limit_kwh: Amount | None


class Meter(Message, code=3, kind="meter"):
    """A reading, sent again until it is acknowledged. Its round is the last setpoint's, or 0.

    `setpoint` gives all the energy of one setpoint, once it has ended; `safe` gives that of one
    spell at the safe power. No energy is in two readings.
    """

    serial: Count
    session: Count
    connector: Count
    vehicle: Name
    event: Event
    time_s: Real
    energy_kwh: Real


class MeterAck(Message, code=4, kind="ack"):
    """Its round is the reading's serial. A PUBACK would only say that the broker has it."""


class Where(Message, code=5, kind="where"):
    """From an operator, to a vehicle that two of its chargers claim. Its round is 0."""


class Here(Message, code=6, kind="here"):
    """The answer: the charger at which the vehicle was at `time_s`, if any, and since when."""

    charger: Name | None
    since_s: Real
    time_s: Real
