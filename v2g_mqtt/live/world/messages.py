"""Between a real device and `world`, which stands for the physical side of the emulation.

Times are emulated seconds. Each sender's rounds rise, and a lower one than the last is dropped.
"""

from v2g_mqtt.bus.message import Amount, Count, Message, Real
from v2g_mqtt.bus.topics import Name

WORLD = "world"


class Time(Message, code=8, kind="time"):
    """Broadcast every second of the wall clock. When `running` is false, release the hardware."""

    run: Count  # Differs from one run to the next.
    now_s: Real
    speed: Amount
    running: bool


class Plug(Message, code=9, kind="world", qos=1):
    """To a real charger: the emulated vehicle at a connector, or None.

    Its round numbers the change. It is sent again whenever the charger's status comes online.
    """

    connector: Count
    vehicle: Name | None
    operator: Name
    max_power_kw: Amount
    safe_power_kw: Amount


class Flow(Message, code=10, kind="world", qos=1):
    """From a real charger: the power at a connector, which the emulated battery there follows."""

    connector: Count
    power_kw: Real
    limit_kwh: Amount | None = None


class Visit(Message, code=11, kind="world", qos=1):
    """From a real vehicle: drive its body to the station nearest this place, and plug in."""

    x_m: Real
    y_m: Real


class Leave(Message, code=12, kind="world", qos=1):
    """From a real vehicle: unplug its body, and rejoin its track."""


class Body(Message, code=13, kind="world"):
    """To a real vehicle, each second of the wall clock and on each change."""

    x_m: Real
    y_m: Real
    visit_speed_mps: Amount
    stored_kwh: Real
    reserve_kwh: Amount
    capacity_kwh: Amount
    plugged: bool
    power_kw: Real
    session_kwh: Real  # Net, since it plugged in.


class Unbooked(Message, code=14, kind="world", qos=1):
    """From a real charger that stops: the readings for which it never got an acknowledgement."""

    readings: Count
    energy_kwh: Amount
