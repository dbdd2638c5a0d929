"""A real charger as its bridge sees it: a power to ask for, and a meter to read."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from v2g_mqtt.clock.clock import Alarm, OnAlarm, Scheduler
from v2g_mqtt.live.bridges.energy_counter import IMPORT, METER_ERROR, OVERDRAW_SHARE, EnergyCounter
from v2g_mqtt.live.bridges.settings import BridgeSettings
from v2g_mqtt.pipes import Server

# On the wall.
RETRY_S = 2.0
PATIENCE_S = 20.0  # With a charger that does not do as it is told.
START_S = 10.0  # For a car to take what it is offered.
SILENCE_S = 75.0  # An idle charger reports every 30 s.
READING_S, IDLE_READING_S = 6.0, 35.0  # A reading that is older is asked for.
LEASE_S = 120.0  # Where a command can end by itself, it does so unless it is renewed.

STANDBY_KW = 0.2
MAX_WARNINGS = 50  # So that no charger can flood the terminal.


class ChargerOrder(NamedTuple):
    """What the charger is to do. It charges or discharges, and pauses if both are 0."""

    current_a: int | None = 0  # None leaves it to its own settings.
    discharge_kw: float = 0.0
    until_s: float = inf
    final: bool = False  # It is to outlast the run.


class Outlet(ABC):
    """Asks until the charger confirms. A subclass speaks the charger's protocol.

    Until `engage`, it only listens: the charger may turn out to have no part in the run.
    """

    def __init__(
        self, settings: BridgeSettings, clock: Scheduler, speed: float, tell: Callable[[str], None]
    ) -> None:
        self.settings = settings
        self.clock = clock
        self.speed = speed
        self.counter = EnergyCounter(clock, speed, self.warn)
        self.order = ChargerOrder()
        self.online = self.engaged = False
        self.left_safe = False  # Unlike `confirmed`, it outlasts the connection.
        self.on_news: Callable[[], None] = lambda: None
        self.on_malformed: Callable[[str], None] = lambda _: None
        self._tell = tell
        self._warnings: dict[str, str] = {}
        self._wish = 0.0, inf  # The power that the run asks for, and until when.
        self._since_s: dict[str, float] = {}
        self._changed_s = self._polled_s = -inf
        self._vain_polls = 0
        self._soon = Alarm(clock, OnAlarm(self._command))
        self._silence = Alarm(clock, OnAlarm(self._lose))

    @property
    @abstractmethod
    def confirmed(self) -> bool:
        """Whether the charger has said that it holds the order."""

    @abstractmethod
    def release_bytes(self) -> bytes:
        """What puts the charger at its safe setting with no answer needed, as its link takes it."""

    @abstractmethod
    def _command(self) -> None:
        """Send what is asked and has not been sent."""

    @abstractmethod
    def _repeat(self) -> None:
        """Take what was sent for lost."""

    def _poll(self, attempt: int) -> bool:
        """Ask for a reading, if that can be done. `attempt` counts those that brought none."""
        return False

    def _feasible(self, power_kw: float) -> float:
        """The run's wish, less what the charger or its car has said that it cannot do."""
        return power_kw

    def _why_idle(self) -> str:
        return "check that a car or load is connected, and takes power"

    @property
    def server(self) -> Server | None:
        """What the charger connects to, unless that is the broker."""
        return None

    @property
    def description(self) -> str:
        """What the charger has shown itself to be."""
        return self.settings.protocol

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    @property
    def safe_order(self) -> ChargerOrder:
        safe = self.settings.safe_current_a
        return ChargerOrder(None if safe == "own" else safe, final=True)

    @property
    def offered_kw(self) -> float:
        return self.settings.power_kw(self.order.current_a or 0) - self.order.discharge_kw

    @property
    def draws(self) -> bool:
        """Whether power flows in the direction that is offered."""
        least_kw = min(STANDBY_KW, abs(self.offered_kw) / 20)
        return self.counter.power_kw * (-1 if self.offered_kw < 0 else 1) > least_kw

    @property
    def exceeds(self) -> bool:
        """Whether more flows than is offered, either way."""
        order, counter, slack_s = self.order, self.counter, READING_S * self.speed
        most_kw = self.settings.power_kw(inf if order.current_a is None else order.current_a)
        # With no report of the power, only the register shows that a pause is ignored.
        counts_on = (
            counter.stepped_s > max(self.clock.now_s, self._changed_s + 2 * slack_s) - slack_s
        )
        return (
            counter.power_kw > OVERDRAW_SHARE * most_kw + STANDBY_KW
            or self.exports_more_than(order.discharge_kw)
            or (counts_on and not most_kw and not order.discharge_kw)
        )

    def exports_more_than(self, power_kw: float) -> bool:
        return -self.counter.power_kw > (1 + METER_ERROR) * power_kw + STANDBY_KW

    def engage(self) -> None:
        self.engaged = True
        self.counter.reset()
        self.clock.call_at(self.clock.now_s, type(self)._check, self)
        self._spread_news()

    def offer(self, power_kw: float, until_s: float = inf) -> None:
        """Of several offers in one instant, the charger hears only the last."""
        self._wish = power_kw, until_s
        self._reconsider()

    def release(self) -> None:
        self._ask(self.safe_order)
        self.left_safe = self.confirmed

    def warn(self, predicate: str, kind: str = "") -> None:
        """Say what the charger does wrong: once, or once for each `kind` if its figures vary."""
        if (kind := kind or predicate) not in self._warnings and len(self._warnings) < MAX_WARNINGS:
            self._warnings[kind] = predicate
            self._tell(predicate)

    def lasts(self, condition: str, holds: object, wall_s: float) -> bool:
        """True each time that a condition, which is looked at regularly, has held for so long."""
        now_s = self.clock.now_s
        if holds and now_s < self._since_s.setdefault(condition, now_s) + wall_s * self.speed:
            return False
        self._since_s.pop(condition, None)
        return bool(holds)

    def lease_s(self, order: ChargerOrder, most_s: float = LEASE_S) -> float:
        """How long on the wall the charger may keep an order without hearing from us."""
        return min(max(0.0, order.until_s - self.clock.now_s) / self.speed, most_s)

    def _reconsider(self) -> None:
        power_kw = self._feasible(self.settings.fit_kw(self._wish[0]))
        order = ChargerOrder(self.settings.current_a(power_kw), max(0.0, -power_kw), self._wish[1])
        self._ask(self.order if self.order.final else order)

    def _ask(self, order: ChargerOrder) -> None:
        if order[:2] != self.order[:2]:
            self._changed_s = self.clock.now_s
        self.order = order
        self.counter.expect(self.offered_kw)
        if self.engaged:
            self._soon.set(self.clock.now_s)

    def _hear(self) -> None:
        """The charger has just spoken."""
        self._silence.set(self.clock.now_s + SILENCE_S * self.speed)
        if not self.online:
            self.online, self._vain_polls = True, 0
            self._repeat()
        self.left_safe = self.order.final and self.confirmed
        self._spread_news()

    def _lose(self) -> None:
        self.online = False
        self._spread_news()

    def _spread_news(self) -> None:
        self.counter.note_online(self.online)
        self._reconsider()
        self.on_news()

    def _check(self) -> None:
        self.counter.update()
        self._judge()
        if not self.confirmed:
            self._repeat()
        self._command()
        self._ask_for_reading()
        self.clock.call_at(self.clock.now_s + RETRY_S * self.speed, type(self)._check, self)

    def _judge(self) -> None:
        counter, now_s = self.counter, self.clock.now_s
        if self.lasts("unconfirmed", self.online and not self.confirmed, PATIENCE_S):
            self.warn("does not confirm its commands")
        if self.lasts("excess", self.exceeds, PATIENCE_S):
            self.warn("draws more than it is offered; check its phases and its own overrides")
            self._repeat()
        moves = self.draws or now_s < counter.stepped_s + START_S * self.speed
        if self.lasts("idle", self.online and self.offered_kw and not moves, START_S):
            what = (
                "asked to discharge and gives" if self.offered_kw < 0 else "offered power and draws"
            )
            self.warn(f"is {what} nothing; {self._why_idle()}")
        if self.lasts("unread", self.draws and counter.read_s < self._changed_s, PATIENCE_S):
            self.warn("draws power and sends no readings of its energy register")

    def _ask_for_reading(self) -> None:
        """When readings are late, and once after each change, so that its last energy is read."""
        counter, now_s = self.counter, self.clock.now_s
        if counter.read_s >= self._polled_s:
            self._vain_polls = 0
        busy = self.offered_kw or counter.power_kw or counter.registers[IMPORT].in_doubt
        late = now_s >= counter.read_s + (READING_S if busy else IDLE_READING_S) * self.speed
        changed = counter.read_s < self._changed_s + RETRY_S * self.speed <= now_s
        wait_s = min(READING_S * self._vain_polls, IDLE_READING_S) * self.speed
        if (late or changed) and now_s >= self._polled_s + wait_s and self._poll(self._vain_polls):
            self._polled_s = now_s
            self._vain_polls += 1
