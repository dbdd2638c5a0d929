"""Turns a real charger's reports into energy that can be booked."""

from collections.abc import Callable
from math import inf

from v2g_mqtt.clock.clock import Scheduler
from v2g_mqtt.world.station import SECONDS_PER_HOUR

MAX_POWER_KW = 70.0  # Above 80 A on three phases.
# As the charger counts them, before the run's speed is applied.
ROUNDING_KWH = 0.002
BURST_KWH = 0.5  # Reports that were held up arrive all at once.
FROZEN_KWH = 0.5


def number(value: object, least: float = 0.0, most: float = 1e15) -> float:
    """A reported figure. Raises ValueError for anything else, NaN included."""
    if isinstance(value, bool) or not isinstance(value, str | bytes | int | float):
        raise ValueError("a value that is no number")
    if not least <= (figure := float(str(value) if isinstance(value, int) else value)) <= most:
        raise ValueError(f"the figure {figure:g}")
    return figure


class Gauge:
    """Only steps of the energy register are booked. The power bridges the time between them.

    Energy is scaled by the run's speed, so that power means the same on both clocks.
    """

    def __init__(self, clock: Scheduler, speed: float, warn: Callable[[str], None]) -> None:
        self.metered_kwh = self.power_kw = 0.0
        self.register_scale = 1.0  # For a register that is not in the unit that it names.
        self._clock = clock
        self._speed = speed
        self._warn = warn
        self._register_kwh = inf
        self._stepped_s = self._updated_s = clock.now_s
        self._unmetered_kwh = 0.0

    @property
    def estimated_kwh(self) -> float:
        hours = (self._clock.now_s - self._updated_s) / SECONDS_PER_HOUR
        return self.metered_kwh + self._unmetered_kwh + self.power_kw * hours

    def set_power(self, power_kw: float) -> None:
        self._unmetered_kwh = self.estimated_kwh - self.metered_kwh
        self._updated_s, self.power_kw = self._clock.now_s, power_kw
        if self._unmetered_kwh > FROZEN_KWH * self._speed:
            self._warn("draws power while its energy register stands still")

    def read_register(self, register_kwh: float) -> None:
        """A register that falls or leaps was reset or misread, and counts on from there."""
        now_s = self._clock.now_s
        step_kwh = (register_kwh - self._register_kwh) * self.register_scale
        if -ROUNDING_KWH <= step_kwh <= 0:
            return
        wall_h = (now_s - self._stepped_s) / self._speed / SECONDS_PER_HOUR
        if step_kwh > MAX_POWER_KW * wall_h + BURST_KWH:
            self._warn("reported a leap in its energy register, which was not booked")
        elif step_kwh > 0:
            self.metered_kwh += step_kwh * self._speed
            self._unmetered_kwh, self._updated_s = 0.0, now_s
        self._register_kwh, self._stepped_s = register_kwh, now_s
