"""SRTCS: parking lots coordinated on a feeder (Shaaban, Ismail, El-Saadany and Zhuang)."""

from collections.abc import Iterator
from dataclasses import replace
from math import fsum

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.audit import Nameplate
from v2g_mqtt.actors.books import MeterRow
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.measuring import share
from v2g_mqtt.schemes.parking.actors.aggregator import Aggregator
from v2g_mqtt.schemes.parking.actors.controller import Controller
from v2g_mqtt.schemes.parking.actors.vehicle import ParkingVehicle
from v2g_mqtt.schemes.parking.messages import rating_kw
from v2g_mqtt.schemes.parking.metrics import METRICS, measure, service
from v2g_mqtt.schemes.parking.model.demand import Policy
from v2g_mqtt.schemes.parking.model.feeder_check import Draws, check_feeder
from v2g_mqtt.schemes.parking.model.infrastructure import (
    CarPark,
    build_grid,
    build_hardware,
    car_parks,
    forecast_grid,
)
from v2g_mqtt.schemes.parking.model.occupancy import Occupancy
from v2g_mqtt.schemes.parking.model.optimum import most_delivered_kwh
from v2g_mqtt.schemes.parking.model.planner import Planner
from v2g_mqtt.schemes.parking.model.population import draw_visits
from v2g_mqtt.schemes.parking.model.replay import account
from v2g_mqtt.schemes.parking.records import StayRow
from v2g_mqtt.schemes.parking.reference import Reference
from v2g_mqtt.schemes.parking.settings import ParkingScenario
from v2g_mqtt.schemes.scheme import Scheme
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.mobility import Fixed


class WirelessCharger(Charger):
    wired = False


class Parking(Scheme[ParkingScenario]):
    title = "Parking-lot coordination (SRTCS)"
    scenario_type = ParkingScenario
    metrics = METRICS
    figures_module = f"{__name__}.figures"
    optimum_method = (
        "The optimum is one linear programme for the whole day, which knows every arrival and"
        " departure and the true load."
    )

    def __init__(self, scenario: ParkingScenario) -> None:
        super().__init__(scenario)
        self._settings = scenario.parking
        self._hardware = build_hardware(scenario.parking)
        random = self.streams.numpy("visits")
        self._visits, self._queues = draw_visits(
            scenario, self._hardware, random, self.warnings.append
        )
        self._grid = build_grid(scenario)
        self._forecast = forecast_grid(self._grid, self._settings, self.streams.numpy("forecast"))
        self._without_margin = replace(self._grid, margin_kw=0.0)
        span_s = max(86_400, 3600 * self._settings.start_h + self._settings.end_s)
        self.warnings += scenario.inputs.series_warnings(span_s)
        self._lot_of: dict[str, int] = {}  # By charger.
        self._aggregators: list[Aggregator] = []

    @property
    def duration_s(self) -> float:
        return self._settings.end_s

    @property
    def limit_s(self) -> float:
        return super().limit_s + 2 * self._settings.reply_timeout_s

    def solve(self, tables: Tables) -> dict[str, float]:
        draws = {}
        for policy in dict.fromkeys([*self._settings.compare, self._settings.policy]):
            lots = self._car_parks()
            day = Reference(
                self._planner(policy), self._occupancies(), lots, self._visits, tables.add
            )
            draws[policy] = day.solve()
            check_feeder(draws[policy], self._grid, policy, tables)
        admitted = set(tables.read(StayRow).filter("admitted")["vehicle"])
        self._admitted = [visit for visit in self._visits if visit.vehicle in admitted]
        self.notes += account(self.scenario, self._hardware, self._visits, admitted)
        return self._measure(tables, draws[self._settings.policy])

    def find_optimum(self) -> dict[str, float]:
        discharging = self._settings.policy in ("v2v", "v2g")
        most_kwh = most_delivered_kwh(
            self._admitted, self._without_margin, self._hardware, discharging=discharging
        )
        return {"service": share(most_kwh, fsum(visit.asked_kwh for visit in self._admitted))}

    def cast(self, stage: Stage) -> Iterator[Actor]:
        settings, lots = self._settings, self._car_parks()
        names = [f"aggregator-{number}" for number in range(1, len(lots) + 1)]
        if settings.policy != "uncoordinated":
            yield Controller(
                stage, self.scenario.area.centre, self._planner(settings.policy), names
            )
        for lot, occupancy in enumerate(self._occupancies()):
            stations = enumerate(lots[lot].stations, len(self._lot_of) + 1)
            chargers = {f"charger-{number}": station for number, station in stations}
            self._lot_of |= dict.fromkeys(chargers, lot)
            aggregator = Aggregator(stage, names[lot], lots[lot].place, chargers, occupancy)
            self._aggregators.append(aggregator)
            yield aggregator
            for name, station in chargers.items():
                yield WirelessCharger(stage, name, station, names[lot], settings.safe_power_kw)
        for visit in self._visits:
            car = Car(Fixed(lots[visit.lot].place), visit.battery(self._hardware))
            yield ParkingVehicle(
                stage, visit, car, lots[visit.lot], names[visit.lot], settings.policy
            )

    def measure(self, tables: Tables) -> dict[str, float]:
        most_kwh = Nameplate(self._most_kw, 1).most_kwh(self._settings.period_s)
        draws = Draws.metered(tables.read(MeterRow), self._lot_of, most_kwh, self._settings)
        closed_s = max(aggregator.closed_s for aggregator in self._aggregators)
        check_feeder(draws, self._grid, self._settings.policy, tables, closed_s)
        return self._measure(tables, draws)

    @property
    def _most_kw(self) -> float:
        """Any vehicle may take any bay, so each charger suits the most powerful."""
        ratings_kw = (rating_kw(visit.request) or 0 for visit in self._visits)
        return max([self._settings.charger_kw, *ratings_kw])

    def _car_parks(self) -> list[CarPark]:
        return car_parks(self.scenario, self._hardware.rated(self._most_kw))

    def _planner(self, policy: Policy) -> Planner:
        return Planner(policy, self._settings, self._forecast, self._hardware)

    def _occupancies(self) -> list[Occupancy]:
        return [
            Occupancy(self._settings, self._hardware, queue, lot.chargers)
            for lot, queue in zip(self._settings.lots, self._queues, strict=True)
        ]

    def _measure(self, tables: Tables, draws: Draws) -> dict[str, float]:
        settings, hardware = self._settings, self._hardware
        overload_kw = self._without_margin.overload_kw(draws.energy_kwh / hardware.period_h)
        overload_kwh = fsum(overload_kw) * hardware.period_h * hardware.efficiency
        asked_kwh = {visit.vehicle: visit.asked_kwh for visit in self._admitted}
        return {
            "service": service(tables.read, settings.policy, asked_kwh, overload_kwh),
            **measure(tables.read, settings.policy, settings, float(self._grid.regular_kw.max())),
        }
