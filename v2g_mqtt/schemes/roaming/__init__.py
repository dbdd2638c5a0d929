"""D2P: home and roaming prices at micro-grids (Misra, Bera and Ojha)."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from math import fsum

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.roaming.actors.micro_grid import MicroGrid
from v2g_mqtt.schemes.roaming.actors.vehicle import RoamingVehicle
from v2g_mqtt.schemes.roaming.metrics import METRICS, measure, purchases
from v2g_mqtt.schemes.roaming.model.optimum import most_charged_kwh
from v2g_mqtt.schemes.roaming.model.population import draw_population
from v2g_mqtt.schemes.roaming.reference import Reference
from v2g_mqtt.schemes.roaming.settings import RoamingScenario
from v2g_mqtt.schemes.scenario import Crash
from v2g_mqtt.schemes.scheme import Scheme
from v2g_mqtt.world.station import SECONDS_PER_HOUR, Station


class Roaming(Scheme[RoamingScenario]):
    title = "Home and roaming prices (D2P)"
    scenario_type = RoamingScenario
    metrics = METRICS
    figures_module = f"{__name__}.figures"
    optimum_method = (
        "The optimum is a bound: every wish of every driver met at once, with supply to spare."
    )

    @property
    def duration_s(self) -> float:
        return self.scenario.roaming.duration_s

    @property
    def limit_s(self) -> float:
        """A deal struck as the market closes is still seen through."""
        settings = self.scenario.roaming
        flow_s = SECONDS_PER_HOUR * settings.max_energy_kwh / settings.charger_kw
        return settings.duration_s + self._longest_trip_s + flow_s + 3 * settings.reply_timeout_s

    @property
    def _longest_trip_s(self) -> float:
        return self.scenario.area.diagonal_m / self.scenario.roaming.min_speed_mps

    def solve(self, tables: Tables) -> dict[str, float]:
        sellers, drivers = draw_population(self.scenario, self.streams)
        Reference(sellers, drivers, tables.add).solve()
        self._places = {seller.name: seller.place for seller in sellers}
        self._reference_purchases = purchases(tables.read)
        return self.measure(tables)

    def find_optimum(self) -> dict[str, float]:
        scenario = self.scenario
        crashes = [
            one for fault in scenario.faults if isinstance(fault, Crash) for one in fault.actors
        ]
        if any(fnmatchcase(name, one) for one in crashes for name in scenario.vehicle_names):
            return {}  # A vehicle that restarts draws other wishes.
        _, drivers = draw_population(scenario, self.streams)
        most_kwh = (most_charged_kwh(driver, scenario.area.diagonal_m) for driver in drivers)
        return {"charged_kwh": fsum(most_kwh)}

    def cast(self, stage: Stage) -> Iterator[Actor]:
        settings = self.scenario.roaming
        sellers, drivers = draw_population(self.scenario, self.streams)
        stations = {
            seller.place: Station(seller.place, settings.charger_kw, settings.charger_efficiency)
            for seller in sellers
        }
        for number, seller in enumerate(sellers, 1):
            charger = Charger(stage, f"charger-{number}", stations[seller.place], seller.name)
            yield from (MicroGrid(stage, seller, charger.name, self._longest_trip_s), charger)
        grids = {seller.name for seller in sellers}
        for driver in drivers:
            yield RoamingVehicle(stage, driver, grids, stations)

    def measure(self, tables: Tables) -> dict[str, float]:
        return measure(tables.read, self._reference_purchases, self._places, self.scenario.roaming)
