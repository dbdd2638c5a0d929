"""The charger actor whose first connector is a real charger. Any others stay emulated."""

from collections.abc import Callable, Iterator
from math import copysign, inf

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.books import Books
from v2g_mqtt.actors.charger import Charger, Stay
from v2g_mqtt.clock.clock import Alarm, OnAlarm
from v2g_mqtt.live.bridges.outlet import Outlet
from v2g_mqtt.live.bridges.register import ROUNDING_KWH
from v2g_mqtt.live.world.actor import DeviceRow
from v2g_mqtt.world.station import SECONDS_PER_HOUR, Cable

REAL_CONNECTOR = 1
SETTLE_S = 7.0  # On the wall: the car ramps down, and the register is reported every 5 s.
# Emulated. The next period's setpoint may be on its way, and each pause opens the contactor.
HANDOVER_S = 2.0


class RealCable(Cable):
    """Its power is an offer to the real charger, and its energy is what that has metered.

    The emulated vehicle's own cable, the `body`, follows the power that really flows.
    """

    def __init__(
        self, body: Cable, outlet: Outlet, books: Books, on_limit: Callable[[], None]
    ) -> None:
        super().__init__(body.station, body.connector, body.vehicle, body.battery)
        self.body = body
        self.flowing = False
        self._outlet = outlet
        self._books = books
        self._limit = Alarm(outlet.clock, OnAlarm(on_limit))
        self._target_kwh = inf  # On the counter.
        self._booked_kwh = outlet.counter.metered_kwh
        self._mirrored_kwh = 0.0
        books.mirror(self.vehicle, 0.0)

    def start(self, now_s: float, power_kw: float, until_s: float, limit_kwh: float = inf) -> None:
        outlet = self._outlet
        left_kwh = min(limit_kwh, self.battery.room_kwh if power_kw > 0 else self.battery.spare_kwh)
        most_kw = self.station.max_power_kw if self.body.plugged and left_kwh > 0 else 0.0
        power_kw = max(-most_kw, min(power_kw, most_kw))
        if shortfall := outlet.settings.shortfall(power_kw):
            outlet.warn(f"was asked for {power_kw:,g} kW, and {shortfall}", kind=shortfall)
        self.power_kw = outlet.settings.fit_kw(power_kw)
        self.flowing, self.flow_ends_s = self.power_kw != 0, until_s
        self._target_kwh = outlet.counter.estimated_kwh + copysign(limit_kwh, self.power_kw)
        outlet.offer(self.power_kw, until_s + HANDOVER_S)
        self.follow(now_s)

    def follow(self, now_s: float) -> None:
        """Take in the counter's news, and look ahead to the limit."""
        if not self.flowing:
            return
        counter, body, sign = self._outlet.counter, self.body, copysign(1, self.power_kw)
        left_kwh = max(0.0, sign * (self._target_kwh - counter.estimated_kwh))
        rate_kw = max(0.0, sign * counter.power_kw)  # The last flow may have run the other way.
        body.start(now_s, sign * rate_kw, self.flow_ends_s, left_kwh)
        if rate_kw:
            reached_s = now_s + left_kwh / rate_kw * SECONDS_PER_HOUR
            self._limit.set(min(reached_s, body.flow_ends_s))
        else:
            self._limit.set(inf if left_kwh else now_s)

    def halt(self, now_s: float) -> None:
        """End the flow as far as the emulated vehicle is concerned."""
        self.flowing = False
        self._limit.clear()
        self.body.stop(now_s)
        self._books.mirror(self.vehicle, self.body.energy_kwh - self._mirrored_kwh)
        self._mirrored_kwh = self.body.energy_kwh

    def stop(self, now_s: float) -> None:
        """End the flow, and take the meter's count so far."""
        self.halt(now_s)
        self._outlet.offer(0.0)
        self.power_kw = 0.0
        metered_kwh = self._outlet.counter.metered_kwh
        energy_kwh, self._booked_kwh = metered_kwh - self._booked_kwh, metered_kwh
        self.energy_kwh += energy_kwh
        self._books.mirror(self.vehicle, -energy_kwh)  # The body has stood for it in the books.


class Bridge(Charger):
    """A real meter lags, so the reading of a flow waits for it, unless another flow follows."""

    def __init__(self, stage: Stage, emulated: Charger, outlet: Outlet) -> None:
        name, station = emulated.name, emulated.station
        super().__init__(stage, name, station, emulated.operator, emulated.safe_power_kw)
        self.outlet = outlet
        self._cable: RealCable | None = None  # The latest, plugged in or not.
        self._stay: Stay | None = None
        self._online = self._settling = False
        self._settled = Alarm(self.clock, OnAlarm(self._settle))
        self._handover = Alarm(self.clock, OnAlarm(self._pause))
        self._booked_kwh = 0.0  # Through earlier cables.
        self._final_kwh: float | None = (
            None  # On the counter, if the charger goes on after the run.
        )
        outlet.on_news, outlet.on_malformed = self._on_news, self.bus.drop_malformed
        outlet.engage()

    @property
    def idle(self) -> bool:
        released = self.outlet.left_safe or not self.outlet.online
        return super().idle and released and not self._settling

    def close(self) -> None:
        super().close()
        self.outlet.release()
        if self.outlet.settings.safe_current_a != 0:
            self._settle()  # What flows from here on is not the run's.
            self._final_kwh = self.outlet.counter.metered_kwh

    def findings(self) -> Iterator[str]:
        """All that the charger has done wrong, for the end of the run."""
        outlet, counter = self.outlet, self.outlet.counter
        yield from dict.fromkeys([*outlet.warnings, *counter.disagreements()])
        metered_kwh = counter.metered_kwh if self._final_kwh is None else self._final_kwh
        booked_kwh = self._booked_kwh + (self._cable.energy_kwh if self._cable else 0.0)
        if abs(unbooked_kwh := (metered_kwh - booked_kwh) / outlet.speed) > ROUNDING_KWH:
            yield (
                f"metered {1000 * unbooked_kwh:,.0f} Wh outside the stay of any emulated vehicle,"
                " which was not booked"
            )
        if not outlet.left_safe:
            away = "" if outlet.online else "was not connected at the end, and "
            yield f"{away}did not confirm its safe setting"

    def _on_plug(self, cable: Cable) -> None:
        if cable.connector != REAL_CONNECTOR or self._closed:
            super()._on_plug(cable)
            return
        self._settle()
        self._booked_kwh += self._cable.energy_kwh if self._cable else 0.0
        self._cable = RealCable(cable, self.outlet, self.books, self._on_limit)
        super()._on_plug(self._cable)
        self._stay = self._session_of[self._cable]

    def _on_unplug(self, cable: Cable) -> None:
        super()._on_unplug(self._cable if self._cable and self._cable.body is cable else cable)

    def _fall_back(self, session: Stay) -> None:
        cable = session.cable
        if not isinstance(cable, RealCable):
            super()._fall_back(session)
        elif self.safe_power_kw and cable.body.plugged and not self._closed:
            self._end_flow(session)
            super()._fall_back(session)

    def _finish(self, session: Stay) -> None:
        cable, now_s = session.cable, self.now_s
        if not isinstance(cable, RealCable):
            super()._finish(session)
        elif cable is self._cable:
            if cable.flowing:
                expired = now_s >= cable.flow_ends_s
                cable.halt(now_s)
                self._handover.set(now_s + HANDOVER_S * expired)
                self._await_meter(HANDOVER_S * expired)
            elif not cable.power_kw:  # Nothing has flowed since the last reading, or little.
                self._end_flow(session)
                if self.outlet.counter.power_kw:
                    self._await_meter(0.0)

    def _await_meter(self, after_s: float) -> None:
        self._settling = True
        self._settled.set(self.now_s + after_s + SETTLE_S * self.outlet.speed)

    def _pause(self) -> None:
        if not (self._cable and self._cable.flowing):
            self.outlet.offer(0.0)

    def _settle(self) -> None:
        if self._settling and self._stay and self._cable and not self._cable.flowing:
            self._end_flow(self._stay)
        self._settling = False

    def _on_limit(self) -> None:
        if self._stay:
            self._finish(self._stay)

    def _on_news(self) -> None:
        if self.outlet.online != self._online:
            self._online = self.outlet.online
            self.record(DeviceRow(self.now_s, self.name, self._online))
        if self._cable:
            self._cable.follow(self.now_s)
