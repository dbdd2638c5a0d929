"""The controller polls the lots, plans each period and sends its decisions."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import inf
from typing import TypeVar

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.clock.signal import Signal
from v2g_mqtt.schemes.parking.messages import (
    CONTROLLER,
    Forecast,
    Horizon,
    Poll,
    RatedForecast,
    UnifiedHorizon,
)
from v2g_mqtt.schemes.parking.model.planner import Planner
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed

Reply = TypeVar("Reply", Horizon, Forecast)


class Controller(Actor):
    def __init__(
        self, stage: Stage, place: Position, planner: Planner, aggregators: Sequence[str]
    ) -> None:
        super().__init__(stage, CONTROLLER, Fixed(place))
        self._planner = planner
        self._settings = planner.settings
        self._aggregators = aggregators
        self._period = 0
        self._horizons: dict[str, Horizon] = {}
        self._forecasts: dict[str, Forecast] = {}
        self._news = Signal(self.clock)
        self._due_s: dict[tuple[str, int], float] = {}  # By a reply's kind and period.
        self.bus.on(Horizon, partial(self._hear, self._horizons), only_from=aggregators)
        for forecast_type in (Forecast, RatedForecast):
            self.bus.on(forecast_type, partial(self._hear, self._forecasts), only_from=aggregators)

    async def run(self) -> None:
        for period in range(1, self._settings.periods):
            await self.sleep_until(self._settings.poll_s(period))
            if self.now_s < self._settings.poll_s(period + 1):  # Or else it was down, or waiting.
                await self._step(period)

    async def _step(self, period: int) -> None:
        self._period = period
        self.bus.send(Poll(period))
        await self._replies(Horizon, self._horizons)
        last = max((one.round + one.periods for one in self._horizons.values()), default=0)
        self.bus.send(UnifiedHorizon(period, max(0, min(last, self._settings.periods) - period)))
        await self._replies(Forecast, self._forecasts)
        forecasts = [self._forecasts.get(name) for name in self._aggregators]
        solver = partial(self._planner.decide, period, forecasts)
        decisions, row = await self.compute(solver, self._settings.solve_s)
        self.record(row)
        for name, decision in zip(self._aggregators, decisions, strict=True):
            self.bus.send(decision, name)

    async def _replies(self, kind: type[Reply], latest: Mapping[str, Reply]) -> None:
        until_s = self._due_s[kind.kind, self._period] = self.now_s + self._settings.reply_timeout_s
        while self.now_s < until_s:
            answered = sum(reply.round == self._period for reply in latest.values())
            if answered == len(self._aggregators):
                return
            await self._news.wait(until_s)

    def _hear(self, latest: dict[str, Reply], sender: str, reply: Reply) -> None:
        """A reply that has missed its step is still the best data for the next."""
        known = latest[sender].round if sender in latest else -1
        due_s = self._due_s.get((reply.kind, reply.round), inf)
        coming = self.now_s // self._settings.period_s + 1
        if reply.round > coming:
            self.bus.drop_malformed(f"a {reply.kind} that {sender} was not asked for")
        elif reply.round < known:
            self.bus.drop_late(due_s=due_s)
        else:
            if reply.round > known and self.now_s > due_s:
                self.bus.note_overdue(due_s)
            latest[sender] = reply
            self._news.notify()
