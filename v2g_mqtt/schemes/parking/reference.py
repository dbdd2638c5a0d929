"""The same day with no network: the lots' occupancies and the planner, called in turn."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from v2g_mqtt.actors.books import Record
from v2g_mqtt.schemes.parking.messages import Decision
from v2g_mqtt.schemes.parking.model.feeder_check import Draws
from v2g_mqtt.schemes.parking.model.infrastructure import CarPark
from v2g_mqtt.schemes.parking.model.occupancy import Occupancy, Order
from v2g_mqtt.schemes.parking.model.planner import Planner, flat_out
from v2g_mqtt.schemes.parking.model.population import Visit
from v2g_mqtt.world.station import Cable


@dataclass(slots=True)
class _Session:
    lot: int
    bay: int
    cable: Cable
    period: int | None = None  # Of the setpoint that holds; otherwise the safe power does.
    since_s: float = 0.0
    read_kwh: float = 0.0


class Reference:
    def __init__(
        self,
        planner: Planner,
        occupancies: Sequence[Occupancy],
        car_parks: Sequence[CarPark],
        visits: Sequence[Visit],
        record: Record,
    ) -> None:
        self._planner = planner
        self._settings = planner.settings
        self._occupancies = occupancies
        self._car_parks = car_parks
        self._record = record
        self._draws = Draws(self._settings)
        self._sessions: dict[str, _Session] = {}
        events = [(visit.arrives_s, False, visit) for visit in visits]
        events += [(visit.leaves_s, True, visit) for visit in visits]
        self._events = deque(sorted(events, key=lambda event: event[:2]))

    def solve(self) -> Draws:
        settings = self._settings
        for period in range(1, settings.periods):
            self._advance(settings.poll_s(period))
            decisions = self._decide(period)
            self._advance(period * settings.period_s)
            self._begin(period, decisions)
        self._advance(inf)
        return self._draws

    def _begin(self, period: int, decisions: Sequence[Decision]) -> None:
        """As on the bus, orders leave before the readings of flows that end at this moment.

        The other way round moves only a last digit, but that can tip a later plan.
        """
        start_s = period * self._settings.period_s
        lots = zip(self._occupancies, decisions, strict=True)
        orders = [order for occupancy, decision in lots for order in occupancy.orders(decision)]
        for session in self._sessions.values():
            if session.period is not None:
                self._read(session, start_s)
                self._fall_back(session, start_s)
        for order in orders:
            self._obey(order, period)

    def _decide(self, period: int) -> list[Decision]:
        periods = max(occupancy.horizon(period) for occupancy in self._occupancies)
        forecasts = [occupancy.forecast(period, periods) for occupancy in self._occupancies]
        if self._planner.policy == "uncoordinated":
            return [
                flat_out(lot, self._settings, self._occupancies[0].hardware) for lot in forecasts
            ]
        decisions, row = self._planner.decide(period, forecasts)
        self._record(row)
        return decisions

    def _advance(self, until_s: float) -> None:
        while self._events and self._events[0][0] <= until_s:
            _, leaving, visit = self._events.popleft()
            self._leave(visit) if leaving else self._arrive(visit)
        for session in self._sessions.values():
            if session.period is not None and session.cable.flow_ends_s < until_s:
                self._read(session, until_s)

    def _arrive(self, visit: Visit) -> None:
        car_park, occupancy = self._car_parks[visit.lot], self._occupancies[visit.lot]
        if (bay := car_park.take()) is None:
            self._record(visit.row(self._planner.policy, visit.arrives_s, None))
            return
        cable = Cable(car_park.stations[bay], 1, visit.vehicle, visit.battery(occupancy.hardware))
        self._sessions[visit.vehicle] = session = _Session(visit.lot, bay, cable)
        self._fall_back(session, visit.arrives_s)
        occupancy.plug(visit.vehicle, visit.arrives_s)
        occupancy.requests[visit.vehicle] = visit.request

    def _leave(self, visit: Visit) -> None:
        if session := self._sessions.pop(visit.vehicle, None):
            self._read(session, visit.leaves_s)
            self._car_parks[visit.lot].vacate(session.bay)
            self._occupancies[visit.lot].unplug(visit.vehicle)
            self._record(visit.row(self._planner.policy, visit.leaves_s, session.cable.battery))

    def _obey(self, order: Order, period: int) -> None:
        session, period_s = self._sessions[order.vehicle], self._settings.period_s
        self._read(session, period * period_s)
        session.period = period
        session.cable.start(
            period * period_s, order.power_kw, (period + 1) * period_s, order.limit_kwh
        )

    def _fall_back(self, session: _Session, now_s: float) -> None:
        session.period, session.since_s = None, now_s
        session.cable.start(now_s, self._settings.safe_power_kw, inf)

    def _read(self, session: _Session, now_s: float) -> None:
        cable = session.cable
        cable.stop(now_s)
        energy_kwh, session.read_kwh = cable.energy_kwh - session.read_kwh, cable.energy_kwh
        self._occupancies[session.lot].meter(cable.vehicle, energy_kwh, session.period)
        if session.period is None:
            self._draws.add_safe(session.lot, session.since_s, now_s, energy_kwh)
        else:
            self._draws.add_setpoint(session.lot, session.period, energy_kwh)
