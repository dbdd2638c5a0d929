"""ENTRANT: vehicles choose among micro-grids whose prices follow load (Mondal and Misra)."""

from collections.abc import Iterator
from functools import cached_property

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.inputs.mobility import open_tracks
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.scheme import Scheme
from v2g_mqtt.schemes.trading import reference
from v2g_mqtt.schemes.trading.actors.micro_grid import MicroGrid
from v2g_mqtt.schemes.trading.actors.vehicle import TradingVehicle
from v2g_mqtt.schemes.trading.metrics import METRICS, measure
from v2g_mqtt.schemes.trading.model.driver import new_driver
from v2g_mqtt.schemes.trading.model.equilibrium import TrueMarket
from v2g_mqtt.schemes.trading.model.micro_grid import Seller
from v2g_mqtt.schemes.trading.model.optimum import greatest_welfare
from v2g_mqtt.schemes.trading.model.population import Population, draw_population
from v2g_mqtt.schemes.trading.records import SaleRow
from v2g_mqtt.schemes.trading.reference import baselines
from v2g_mqtt.schemes.trading.settings import TradingScenario
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.station import SECONDS_PER_HOUR, Station


class Trading(Scheme[TradingScenario]):
    title = "The trading game (ENTRANT)"
    scenario_type = TradingScenario
    metrics = METRICS
    figures_module = f"{__name__}.figures"
    optimum_method = (
        "The optimum is the greatest welfare, if each vehicle could buy any micro-grid's excess at"
        " the nearest one."
    )

    @property
    def duration_s(self) -> float:
        settings = self.scenario.trading
        return (
            settings.close_s
            + min(settings.reach_m, self.scenario.area.diagonal_m) / settings.trip_speed_mps
        )

    @property
    def limit_s(self) -> float:
        settings = self.scenario.trading
        trip_s = self.scenario.area.diagonal_m / settings.trip_speed_mps
        flow_s = settings.max_battery_kwh / settings.charger_kw * SECONDS_PER_HOUR
        return settings.lapse_s + trip_s + flow_s + 3 * settings.patience_s

    def solve(self, tables: Tables) -> dict[str, float]:
        self._baselines = baselines(self._population, self.scenario.trading)
        for purchase in reference.play(self._population, self.scenario.trading, tables.add):
            tables.add(purchase)
            tables.add(SaleRow(*purchase))
        return self.measure(tables)

    def find_optimum(self) -> dict[str, float]:
        return {"welfare": greatest_welfare(self._population, self.scenario.trading)}

    def cast(self, stage: Stage) -> Iterator[Actor]:
        scenario, settings, population = self.scenario, self.scenario.trading, self._population
        stations = {
            grid: Station(place, settings.charger_kw) for grid, place in population.grids.items()
        }
        for number, (grid, station) in enumerate(stations.items(), 1):
            charger = Charger(stage, f"charger-{number}", station, grid)
            seller = Seller(grid, station.place, settings, stage.record)
            yield from (MicroGrid(stage, seller, charger.name), charger)
        tracks = open_tracks(scenario.mobility, scenario.area, scenario.vehicle_names, self.streams)
        for profile, track in zip(population.fleet, tracks, strict=True):
            battery = Battery(profile.capacity_kwh, profile.stored_kwh)
            car = Car(track, battery, settings.consumption_kwh_per_km)
            yield TradingVehicle(stage, new_driver(profile, settings), car, stations)

    def measure(self, tables: Tables) -> dict[str, float]:
        return measure(tables, TrueMarket(self._population, self.scenario.trading), self._baselines)

    @cached_property
    def _population(self) -> Population:
        return draw_population(self.scenario, self.streams)
