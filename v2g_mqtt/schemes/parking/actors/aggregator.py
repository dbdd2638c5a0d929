"""An aggregator reports on its lot, and turns decisions into setpoints."""

from collections.abc import Collection

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.books import TOLERANCE
from v2g_mqtt.actors.metering import Meter
from v2g_mqtt.actors.operator import Operator
from v2g_mqtt.schemes.parking.messages import (
    CONTROLLER,
    Decision,
    Horizon,
    Poll,
    RatedRequest,
    Request,
    UnifiedHorizon,
    rating_kw,
)
from v2g_mqtt.schemes.parking.model.occupancy import Occupancy
from v2g_mqtt.schemes.parking.model.planner import flat_out
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed


class Aggregator(Operator):
    def __init__(
        self,
        stage: Stage,
        name: str,
        place: Position,
        chargers: Collection[str],
        occupancy: Occupancy,
    ) -> None:
        super().__init__(stage, name, Fixed(place), chargers)
        self._occupancy = occupancy
        self._settings = occupancy.settings
        self._first_charger = next(iter(chargers), "")  # All have the same rating.
        self.closed_s = 0.0
        self._answered = {Poll.code: 0, UnifiedHorizon.code: 0, Decision.code: 0}
        self.bus.on(Request, self._on_request, objection=self._impossible)
        self.bus.on(RatedRequest, self._on_request, objection=self._impossible)
        self.bus.on(Poll, self._on_poll, only_from=CONTROLLER, broadcast=True)
        self.bus.on(UnifiedHorizon, self._on_horizon, only_from=CONTROLLER, broadcast=True)
        self.bus.on(Decision, self._on_decision, only_from=CONTROLLER)

    async def run(self) -> None:
        settings = self._settings
        act = self._decide_alone if settings.policy == "uncoordinated" else self._keep_in_touch
        for period in range(1, settings.periods):
            await act(period)
        await self.sleep_until(settings.end_s)

    def close(self) -> None:
        self.closed_s = self.now_s

    async def _decide_alone(self, period: int) -> None:
        await self.sleep_until(self._settings.poll_s(period))
        lot = self._occupancy.forecast(period, 0)
        self._schedule(flat_out(lot, self._settings, self._occupancy.hardware))

    async def _keep_in_touch(self, period: int) -> None:
        """Answer a poll that never came. Only a write shows that a connection is dead."""
        await self.sleep_until(period * self._settings.period_s)
        if self._answered[Poll.code] < period == self.now_s // self._settings.period_s:
            self.bus.send(Horizon(period, self._occupancy.horizon(period)), CONTROLLER)

    def on_plugged(self, vehicle: str) -> None:
        self._occupancy.plug(vehicle, self.now_s)

    def on_metered(self, charger: str, reading: Meter) -> None:
        self.books.settle(charger, reading)
        period = reading.round if reading.event == "setpoint" else None
        self._occupancy.meter(reading.vehicle, reading.energy_kwh, period)

    def on_unplugged(self, vehicle: str) -> None:
        self._occupancy.unplug(vehicle)

    def _impossible(self, _: str, request: Request) -> str | None:
        if request.arrival_kwh > request.capacity_kwh + TOLERANCE:
            return (
                f"a charge of {request.arrival_kwh:g} kWh in a battery of {request.capacity_kwh:g}"
            )
        nameplate, power_kw = self._stage.nameplates.get(self._first_charger), rating_kw(request)
        if nameplate and power_kw and power_kw > nameplate.power_kw + TOLERANCE:
            return f"a request for {power_kw:g} kW, at chargers of {nameplate.power_kw:g}"
        return None

    def _on_request(self, vehicle: str, request: Request) -> None:
        known = self._occupancy.requests.get(vehicle)
        if known is None or request.round > known.round:
            self._occupancy.requests[vehicle] = request
        elif request.round < known.round:
            self.bus.drop_late()

    def _on_poll(self, sender: str, poll: Poll) -> None:
        if self._is_current(sender, poll):
            self.bus.send(Horizon(poll.round, self._occupancy.horizon(poll.round)), sender)

    def _on_horizon(self, sender: str, horizon: UnifiedHorizon) -> None:
        if self._is_current(sender, horizon):
            self.bus.send(self._occupancy.forecast(horizon.round, horizon.periods), sender)

    def _on_decision(self, sender: str, decision: Decision) -> None:
        if self._is_current(sender, decision):
            self._schedule(decision)

    def _is_current(self, sender: str, message: Poll | UnifiedHorizon | Decision) -> bool:
        period, answered = self.now_s // self._settings.period_s, self._answered[message.code]
        if message.round > period + 1:
            self.bus.drop_malformed(f"a {message.kind} from {sender} for period {message.round}")
        elif message.round < max(period, answered):
            self.bus.drop_late(due_s=(message.round + 1) * self._settings.period_s)
        elif message.round > answered:
            self._answered[message.code] = message.round
            return True
        return False

    def _schedule(self, decision: Decision) -> None:
        """Setpoints hold only within their period, which the feeder was checked for."""
        self.clock.call_at(decision.round * self._settings.period_s, self._command, decision)

    def _command(self, decision: Decision) -> None:
        end_s = (decision.round + 1) * self._settings.period_s
        if self.now_s < end_s:
            for vehicle, power_kw, limit_kwh in self._occupancy.orders(decision):
                self.set_power(vehicle, decision.round, power_kw, end_s, limit_kwh)
