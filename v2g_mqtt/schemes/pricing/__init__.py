"""An aggregator's optimal pricing policy, with a battery (Lin, Wang and Pedram)."""

from collections.abc import Iterator
from functools import cached_property
from math import inf

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.pricing import reference
from v2g_mqtt.schemes.pricing.actors.aggregator import Aggregator
from v2g_mqtt.schemes.pricing.actors.users import Household, PricingVehicle
from v2g_mqtt.schemes.pricing.messages import AGGREGATOR
from v2g_mqtt.schemes.pricing.metrics import METRICS, measure, read_flows
from v2g_mqtt.schemes.pricing.model.optimum import greatest_welfare
from v2g_mqtt.schemes.pricing.model.population import Population, draw_population
from v2g_mqtt.schemes.pricing.settings import PricingScenario
from v2g_mqtt.schemes.scheme import Scheme
from v2g_mqtt.world.mobility import Fixed
from v2g_mqtt.world.station import Station


class Pricing(Scheme[PricingScenario]):
    title = "An aggregator's pricing policy"
    scenario_type = PricingScenario
    metrics = METRICS
    figures_module = f"{__name__}.figures"
    optimum_method = (
        "The optimum is the greatest welfare: users trade at the supplier's price, and the battery"
        " foresees that price. The policy aims at the aggregator's profit, and not at this."
    )

    def __init__(self, scenario: PricingScenario) -> None:
        super().__init__(scenario)
        self.warnings += scenario.inputs.series_warnings(self.duration_s)
        if scenario.pricing.initial_kwh and scenario.pricing.policy != "baseline":
            self.warnings.append(
                "pricing.initial_kwh costs nothing, and the baseline cannot sell it,"
                " so gain_percent overstates what the policy earns."
            )

    @property
    def duration_s(self) -> float:
        return self.scenario.pricing.intervals * self.scenario.pricing.interval_s

    @cached_property
    def population(self) -> Population:
        return draw_population(self.scenario, self.streams)

    def solve(self, tables: Tables) -> dict[str, float]:
        reference.solve(self.population, self.scenario.pricing, tables)
        self._reference_kwh = read_flows(tables, self.population).energy_kwh
        return self.measure(tables)

    def find_optimum(self) -> dict[str, float]:
        population, settings = self.population, self.scenario.pricing
        battery = settings.battery_kwh, settings.initial_kwh
        welfare = greatest_welfare(population.users, population.supplier_prices, *battery)
        return {"welfare": welfare} if welfare < inf else {}

    def cast(self, stage: Stage) -> Iterator[Actor]:
        population, settings, area = self.population, self.scenario.pricing, self.scenario.area
        places = area.spread(len(population.names))
        self.streams.python("places").shuffle(places)
        users = zip(population.names, places, strict=True)
        for pairs, (name, place) in zip(population.households.tolist(), users, strict=False):
            yield Household(
                stage, name, Fixed(place), [population.limits.household(*pair) for pair in pairs]
            )
        chargers = [f"charger-{n + 1}" for n in range(len(population.vehicles))]
        for pairs, (name, place), charger in zip(
            population.vehicles.tolist(), users, chargers, strict=True
        ):
            station = Station(place, settings.charger_kw or inf, connectors=1)
            utilities = [population.limits.vehicle(*pair) for pair in pairs]
            yield Charger(stage, charger, station, AGGREGATOR)
            yield PricingVehicle(stage, name, station, utilities, settings)
        yield Aggregator(stage, Fixed(area.centre), chargers, settings, population.supplier_prices)

    def measure(self, tables: Tables) -> dict[str, float]:
        return measure(tables, self.population, self.scenario.pricing, self._reference_kwh)
