"""An energy register, as devices really report it. Energy here is real, and not scaled."""

from collections.abc import Callable
from typing import NamedTuple

from v2g_mqtt.world.station import SECONDS_PER_HOUR

MAX_POWER_KW = 70.0  # Above 80 A on three phases.
ROUNDING_KWH = 0.002
LAG_KWH = 0.03  # What 22 kW brings between two reports of the power.
BURST_KWH = 0.5  # Reports that were held up arrive all at once.


class _Mark(NamedTuple):
    reading_kwh: float
    seen_kwh: float
    wall_s: float


class Register:
    """Sums the steps of one register.

    A reading that does not fit the power seen is held in doubt until the next one. If that goes on
    from the old count, the reading was a stray. If it goes on from the new one, the register has
    restarted or leapt.
    """

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.total_kwh = 0.0
        self.seen_kwh = 0.0  # The integral of the power, which its owner keeps up.
        self._warn = warn
        self._trusted: _Mark | None = None
        self._doubted: _Mark | None = None

    @property
    def in_doubt(self) -> bool:
        return self._trusted is None or self._doubted is not None

    @property
    def unmetered_kwh(self) -> float:
        """What the power has brought since the register last moved."""
        return self.seen_kwh - (self._trusted.seen_kwh if self._trusted else 0.0)

    def count_from(self, reading_kwh: float | None) -> None:
        """The readings to come are on another scale. With None, the next one gives that."""
        if self._trusted and reading_kwh is not None:
            self._trusted = self._trusted._replace(reading_kwh=reading_kwh)
        else:
            self._trusted = None
        self._doubted = None

    def read(self, reading_kwh: float, wall_s: float, *, final: bool = False) -> None:
        """No reading follows a `final` one, so it counts at once if it is possible at all."""
        mark = _Mark(reading_kwh, self.seen_kwh, wall_s)
        trusted, doubted = self._trusted or mark, self._doubted
        if doubted and _bears_out(mark, doubted, trusted):
            self._believe(doubted, trusted)
            trusted, doubted = doubted, None
        step_kwh, seen_kwh = _between(trusted, mark)
        fits = step_kwh <= 2 * seen_kwh + LAG_KWH or (final and _is_possible(trusted, mark))
        if step_kwh < -ROUNDING_KWH or not fits:
            repeated = doubted and doubted.reading_kwh == reading_kwh
            self._trusted, self._doubted = trusted, doubted if repeated else mark
            return
        if doubted:
            self._warn("reported a stray value of its energy register, which was ignored")
        self.total_kwh += max(0.0, step_kwh)
        self._trusted, self._doubted = mark if step_kwh > 0 else trusted, None

    def _believe(self, doubted: _Mark, trusted: _Mark) -> None:
        step_kwh, seen_kwh = _between(trusted, doubted)
        if step_kwh < 0:
            # Counting from 0 again, it shows what has flowed since. Each transaction may do so.
            if doubted.reading_kwh <= 1.2 * seen_kwh + ROUNDING_KWH:
                self.total_kwh += doubted.reading_kwh
            else:
                self._warn("reported a fall in its energy register, which cost one step")
        elif _is_possible(trusted, doubted):
            self.total_kwh += step_kwh
        else:
            self._warn("reported a leap in its energy register, which was not booked")


def _between(earlier: _Mark, later: _Mark) -> tuple[float, float]:
    """The register's step, and what the power says that it should be."""
    return later.reading_kwh - earlier.reading_kwh, later.seen_kwh - earlier.seen_kwh


def _is_possible(earlier: _Mark, later: _Mark) -> bool:
    hours = (later.wall_s - earlier.wall_s) / SECONDS_PER_HOUR
    return later.reading_kwh - earlier.reading_kwh <= MAX_POWER_KW * hours + BURST_KWH


def _bears_out(mark: _Mark, doubted: _Mark, trusted: _Mark) -> bool:
    """Whether `mark` goes on from the doubted reading rather than from the trusted one."""
    new_kwh, new_seen_kwh = _between(doubted, mark)
    old_kwh, old_seen_kwh = _between(trusted, mark)
    if doubted.reading_kwh > trusted.reading_kwh:
        return new_kwh >= -ROUNDING_KWH
    # A register that has dropped out repeats its 0, so only a step shows that it counts again.
    closer = abs(new_kwh - new_seen_kwh) < abs(old_kwh - old_seen_kwh)
    return new_kwh > 0 and _is_possible(doubted, mark) and (old_kwh < 0 or closer)
