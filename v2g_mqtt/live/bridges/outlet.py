"""A real charger as its bridge sees it: a current to ask for, and a meter to read."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf

from v2g_mqtt.clock.clock import Alarm, Scheduler
from v2g_mqtt.live.bridges.gauge import MAX_POWER_KW, Gauge, number
from v2g_mqtt.live.bridges.settings import BridgeSettings

# On the wall.
RETRY_S = 2.0
PATIENCE_S = 20.0  # With a charger that does not do as it is told.
SILENCE_S = 75.0  # An idle charger reports every 30 s.

OVERDRAW_SHARE = 1.2  # Leaves room for the grid's voltage.
STANDBY_KW = 0.2


class Outlet(ABC):
    """Asks until the charger confirms. A subclass speaks the charger's protocol."""

    def __init__(
        self, settings: BridgeSettings, clock: Scheduler, speed: float, tell: Callable[[str], None]
    ) -> None:
        self.settings = settings
        self.clock = clock
        self.speed = speed
        self.gauge = Gauge(clock, speed, self.warn)
        self.warnings: list[str] = []
        self.online = self.released = False
        self.left_safe = False  # Unlike `confirmed`, it outlasts the connection.
        self.current_a: int | None = 0  # None leaves the charger to its own settings.
        self.until_s = inf
        self.on_news: Callable[[], None] = lambda: None
        self.on_malformed: Callable[[str], None] = lambda _: None
        self._tell = tell
        self._measured_kw: float | None = 0.0  # None while it charges and has not said how fast.
        self._confirmed_s = self._within_s = clock.now_s
        self._soon = Alarm(clock, self._command)
        self._silence = Alarm(clock, self._lose)
        clock.call_at(clock.now_s + RETRY_S * speed, Outlet._check, self)

    @property
    @abstractmethod
    def confirmed(self) -> bool:
        """Whether the charger has said that it holds what is asked."""

    @abstractmethod
    def release_bytes(self) -> bytes:
        """What puts the charger at its safe setting with no answer needed, as its link takes it."""

    @abstractmethod
    def _command(self) -> None:
        """Send what is asked and has not been sent."""

    @abstractmethod
    def _repeat(self) -> None:
        """Take what was sent for lost."""

    @property
    def safe_current_a(self) -> int | None:
        return None if (safe := self.settings.safe_current_a) == "own" else safe

    def offer(self, power_kw: float, until_s: float = inf) -> None:
        """Of several offers in one instant, the charger hears only the last."""
        if not self.released:
            self._ask(self.settings.current_a(power_kw), until_s)

    def release(self) -> None:
        self.released = True
        self._ask(self.safe_current_a, inf)
        self.left_safe = self.confirmed

    def warn(self, predicate: str) -> None:
        """Say once what the charger does wrong."""
        if predicate not in self.warnings:
            self.warnings.append(predicate)
            self._tell(predicate)

    def _ask(self, current_a: int | None, until_s: float) -> None:
        self.current_a, self.until_s = current_a, until_s
        self._update_power()
        self._soon.set(self.clock.now_s)

    def _measure(self, power_kw: float) -> None:
        self._measured_kw = max(0.0, number(power_kw, -STANDBY_KW, MAX_POWER_KW))

    def _note_charging(self, charging: bool) -> None:
        """The last power that a charger reports need not be 0, so its state counts for more."""
        self._measured_kw = (self._measured_kw or None) if charging else 0.0

    def _hear(self) -> None:
        """The charger has just spoken."""
        self._silence.set(self.clock.now_s + SILENCE_S * self.speed)
        if not self.online:
            self.online = True
            self._repeat()
        self.left_safe = self.released and self.confirmed
        self._spread_news()

    def _lose(self) -> None:
        self.online = False
        self._spread_news()

    def _spread_news(self) -> None:
        self._update_power()
        self.on_news()
        self._soon.set(self.clock.now_s)

    def _update_power(self) -> None:
        offered_kw = self.settings.power_kw(self.current_a or 0)
        power_kw = offered_kw if self._measured_kw is None else self._measured_kw
        self.gauge.set_power(power_kw if self.online else 0.0)

    def _check(self) -> None:
        now_s, patience_s = self.clock.now_s, PATIENCE_S * self.speed
        if self.confirmed or not self.online:
            self._confirmed_s = now_s
        elif now_s > self._confirmed_s + patience_s:
            self.warn("does not confirm its commands")
        allowed_kw = self.settings.power_kw(inf if self.current_a is None else self.current_a)
        if self.gauge.power_kw <= OVERDRAW_SHARE * allowed_kw + STANDBY_KW:
            self._within_s = now_s
        elif now_s > self._within_s + patience_s:
            self.warn("draws more than it is offered; check its phases and its own overrides")
            self._within_s = now_s
            self._repeat()
        if not self.confirmed:
            self._repeat()
        self._command()
        self.clock.call_at(now_s + RETRY_S * self.speed, Outlet._check, self)
