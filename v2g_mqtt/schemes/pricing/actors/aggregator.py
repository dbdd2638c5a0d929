"""The aggregator on the bus: survey, plan, negotiate, deliver and bill."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from math import inf

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.books import TOLERANCE
from v2g_mqtt.actors.metering import Meter, MeterAck
from v2g_mqtt.actors.operator import Operator
from v2g_mqtt.schemes.pricing.actors.negotiation import InTurns, Simultaneous, Terms
from v2g_mqtt.schemes.pricing.messages import (
    AGGREGATOR,
    Award,
    Enrolled,
    HouseholdReport,
    Policy,
    Survey,
    Usage,
    VehicleReport,
)
from v2g_mqtt.schemes.pricing.model.game import (
    HouseholdUtility,
    Tariff,
    Users,
    Utility,
    VehicleUtility,
    possible_kwh,
)
from v2g_mqtt.schemes.pricing.model.policy import Decision
from v2g_mqtt.schemes.pricing.model.population import POLICIES, choices_of
from v2g_mqtt.schemes.pricing.records import PlanRow, SaleRow
from v2g_mqtt.schemes.pricing.settings import FLOW_SHARE, PricingSettings
from v2g_mqtt.world.mobility import Placed
from v2g_mqtt.world.station import SECONDS_PER_HOUR

SURVEY_CALLS = 3
UNLIMITED_EXCESS = 10  # Times its award, for a household whose connection has no stated limit.


class Aggregator(Operator):
    """It trades only with the users in its plan: any other demand would drive its price up."""

    def __init__(
        self,
        stage: Stage,
        place: Placed,
        chargers: Collection[str],
        settings: PricingSettings,
        supplier_prices: Sequence[float],
    ) -> None:
        super().__init__(stage, AGGREGATOR, place, chargers)
        self._settings = settings
        self._choices = choices_of(settings)
        self._supplier_prices = supplier_prices
        in_turns = settings.responses == "turns"
        self._negotiation = (InTurns if in_turns else Simultaneous)(self, settings)
        self._reports: defaultdict[str, dict[int, Utility]] = defaultdict(dict)
        self._members: list[str] = []
        self._plan: dict[int, Decision] = {}
        self._unbilled: dict[tuple[str, int], Award] = {}
        self._awaiting_cable: dict[str, Award] = {}
        self.bus.on(HouseholdReport, partial(self._on_report, settings.limits.household))
        self.bus.on(VehicleReport, partial(self._on_report, settings.limits.vehicle))
        self.bus.on(Usage, self._on_usage)

    async def run(self) -> None:
        settings = self._settings
        for interval in range(1, settings.intervals + 1):
            end_s = interval * settings.interval_s
            await self.sleep_until(end_s - settings.interval_s)
            if self.now_s + settings.lead_s >= end_s:
                continue  # It was down for too much of this interval.
            await self._survey(interval)
            enrolled = sorted(filter(self._is_enrolled, self._reports))
            if enrolled != self._members:
                await self._make_plan(interval, enrolled)
            if self._members:
                await self._trade(interval, end_s)

    async def _survey(self, interval: int) -> None:
        call_s = self._settings.survey_s / SURVEY_CALLS
        for _ in range(SURVEY_CALLS):
            self.bus.send(Survey(interval, call_s))
            await self.sleep_until(self.now_s + call_s)

    def _on_report(
        self,
        utility_of: Callable[[float, float], Utility],
        user: str,
        report: HouseholdReport | VehicleReport,
    ) -> None:
        if not 1 <= report.round <= self._settings.intervals + 1 - len(report.coefficients):
            self.bus.drop_malformed(f"a report from {user} on intervals that do not exist")
            return
        for interval, pair in enumerate(report.coefficients, report.round):
            self._reports[user].setdefault(interval, utility_of(*pair))
        if self._is_enrolled(user):
            self.bus.send(Enrolled(0), user)

    def _is_enrolled(self, user: str) -> bool:
        return len(self._reports[user]) == self._settings.intervals

    async def _make_plan(self, first: int, members: list[str]) -> None:
        """Plan the rest of the billing period, from the battery level that was planned for now."""
        settings = self._settings
        intervals = range(first, settings.intervals + 1)
        users = [Users.of(self._reports[user][k] for user in members) for k in intervals]
        level = self._plan[first - 1].level if self._plan else settings.initial_level
        prices = self._supplier_prices[first - 1 :]
        solver = partial(POLICIES[settings.policy], users, prices, self._choices, level)
        policy = await self.compute(solver, settings.solve_s)
        self._members = members
        for interval, decision in zip(intervals, policy, strict=True):
            self._plan[interval] = decision
            terms = decision.alpha, decision.purchase_kwh
            self.bus.send(Policy(interval, *terms))
            stored_kwh = decision.level * settings.step_kwh
            self.record(PlanRow(self.now_s, interval, len(members), *terms, stored_kwh))

    async def _trade(self, interval: int, end_s: float) -> None:
        decision = self._plan[interval]
        tariff = Tariff(self._choices.base, decision.alpha, decision.purchase_kwh)
        deadline_s = min(self.now_s + self._settings.negotiation_s, end_s)
        utilities = [self._reports[user][interval] for user in self._members]
        users = dict(zip(self._members, possible_kwh(utilities, tariff), strict=True))
        terms = Terms(interval, tariff, decision.demand_kwh, users, deadline_s)
        bids_kwh, prices = await self._negotiation.run(terms)
        for user, energy_kwh in bids_kwh.items():
            if energy_kwh and self.now_s < end_s:
                award = Award(interval, energy_kwh, prices.of(energy_kwh), end_s)
                self._unbilled[user, interval] = award
                self.bus.send(award, user)
                if isinstance(self._reports[user][interval], VehicleUtility):
                    self._deliver(user, award)

    def _deliver(self, vehicle: str, award: Award) -> None:
        flow_h = FLOW_SHARE * (award.until_s - self.now_s) / SECONDS_PER_HOUR
        if flow_h > 0 and not self.set_power(
            vehicle, award.round, award.energy_kwh / flow_h, award.until_s, abs(award.energy_kwh)
        ):
            self._awaiting_cable[vehicle] = award

    def on_plugged(self, vehicle: str) -> None:
        if award := self._awaiting_cable.pop(vehicle, None):
            self._deliver(vehicle, award)

    def on_metered(self, charger: str, reading: Meter) -> None:
        if award := self._unbilled.pop((reading.vehicle, reading.round), None):
            self.settle(charger, reading, award.price)
            self.record(SaleRow(award.round, reading.vehicle, reading.energy_kwh, award.price))

    def _on_usage(self, house: str, usage: Usage) -> None:
        interval, energy_kwh = usage.round, usage.energy_kwh
        if not isinstance(self._reports.get(house, {}).get(interval), HouseholdUtility):
            self.bus.drop_malformed(f"a usage from {house}, which is no household in that interval")
            return
        self.bus.send(MeterAck(interval), house)
        award = self._unbilled.pop((house, interval), None)
        if award and energy_kwh > self._most_used_kwh(award):
            self.bus.refuse(house, f"a usage of {energy_kwh:g} kWh, more than it can use")
        elif award:
            self.books.post(self.name, house, interval, -energy_kwh, award.price * energy_kwh)
            self.record(SaleRow(interval, house, energy_kwh, award.price))

    def _most_used_kwh(self, award: Award) -> float:
        """A real household may use more than it was awarded, as far as its connection allows."""
        limit_kwh = self._settings.limits.household_kwh
        return limit_kwh + TOLERANCE if limit_kwh < inf else UNLIMITED_EXCESS * award.energy_kwh
