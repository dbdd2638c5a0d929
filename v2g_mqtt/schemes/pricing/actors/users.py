"""Households and vehicles on the bus. Each knows its own coefficients and no more."""

from collections.abc import Callable, Sequence
from typing import Any

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.books import TOLERANCE
from v2g_mqtt.actors.metering import MeterAck
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.bus.message import Message
from v2g_mqtt.schemes.pricing.messages import (
    AGGREGATOR,
    INTERVALS_PER_REPORT,
    Award,
    Bid,
    Enrolled,
    HouseholdReport,
    Quote,
    Survey,
    Turn,
    Usage,
    VehicleReport,
)
from v2g_mqtt.schemes.pricing.model.game import (
    HouseholdUtility,
    Prices,
    Utility,
    VehicleUtility,
    best_response_kwh,
)
from v2g_mqtt.schemes.pricing.records import UseRow
from v2g_mqtt.schemes.pricing.settings import PricingSettings
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.mobility import Fixed
from v2g_mqtt.world.station import Station

USAGE_RESEND_S = 60.0


class Agent:
    """The paper's software agent: it reports its owner's coefficients, and bids for it."""

    def __init__(
        self,
        owner: Actor,
        utilities: Sequence[Utility],
        report_type: type[HouseholdReport | VehicleReport],
    ) -> None:
        self._owner = owner
        self._utilities = utilities
        self._report_type = report_type
        self._enrolled = False
        self._last_round = -1
        self.listen(Survey, self._on_survey, broadcast=True)
        self.listen(Enrolled, self._on_enrolled)
        self.listen(Quote, self._on_quote, broadcast=True)
        self.listen(Turn, self._on_turn)

    def listen(
        self, message_type: type[Message], handler: Callable[[Any], None], broadcast: bool = False
    ) -> None:
        """Take such messages from the aggregator alone."""
        self._owner.bus.on(
            message_type,
            lambda _, message: handler(message),
            only_from=AGGREGATOR,
            broadcast=broadcast,
        )

    def _on_survey(self, survey: Survey) -> None:
        for start in () if self._enrolled else range(0, len(self._utilities), INTERVALS_PER_REPORT):
            pairs = tuple(one[:2] for one in self._utilities[start : start + INTERVALS_PER_REPORT])
            self._send_within(survey.reply_within_s, self._report_type(start + 1, pairs))

    def _on_enrolled(self, _: Enrolled) -> None:
        self._enrolled = True

    def _on_quote(self, quote: Quote) -> None:
        if utility := self._utility_for(quote):
            prices = Prices(quote.selling_price, quote.buying_price)
            bid = Bid(quote.round, float(utility.demand_kwh(prices, quote.alpha)))
            self._send_within(quote.reply_within_s, bid)

    def _on_turn(self, turn: Turn) -> None:
        if utility := self._utility_for(turn):
            prices = Prices(turn.selling_price, turn.buying_price)
            self._send(Bid(turn.round, best_response_kwh(utility, prices, turn.alpha)))

    def _utility_for(self, call: Quote | Turn) -> Utility | None:
        """None if the call deserves no bid."""
        if not 1 <= call.interval <= len(self._utilities):
            self._owner.bus.drop_malformed(f"a price for interval {call.interval}")
        elif call.round < self._last_round:
            self._owner.bus.drop_late()
        elif call.round > self._last_round:
            self._last_round = call.round
            return self._utilities[call.interval - 1]
        return None

    def _send_within(self, span_s: float, message: Message) -> None:
        owner = self._owner
        owner.clock.call_at(owner.now_s + span_s * owner.random.random(), self._send, message)

    def _send(self, message: Message) -> None:
        self._owner.bus.send(message, AGGREGATOR)


class Household(Actor):
    """It uses what it is awarded, and its own meter reports that once the interval is over."""

    wired = False

    def __init__(
        self, stage: Stage, name: str, place: Fixed, utilities: Sequence[HouseholdUtility]
    ) -> None:
        super().__init__(stage, name, place)
        self._most_kwh = utilities[0].most_kwh
        self._last_interval = 0
        self._unacknowledged: set[int] = set()
        agent = Agent(self, utilities, HouseholdReport)
        agent.listen(Award, self._on_award)
        agent.listen(MeterAck, lambda ack: self._unacknowledged.discard(ack.round))

    @property
    def idle(self) -> bool:
        return not self._unacknowledged

    def _on_award(self, award: Award) -> None:
        interval, energy_kwh = award.round, max(0.0, award.energy_kwh)
        if interval < self._last_interval or award.until_s <= self.now_s:
            self.bus.drop_late(due_s=award.until_s)
        elif interval > self._last_interval:
            self._last_interval = interval
            within = energy_kwh <= self._most_kwh + TOLERANCE
            self.books.check("limits", within, f"{self.name} was awarded more than household_kw")
            self.record(UseRow(interval, self.name, energy_kwh))
            self.books.post(self.name, AGGREGATOR, interval, energy_kwh, -award.price * energy_kwh)
            self._unacknowledged.add(interval)
            read_s = award.until_s + USAGE_RESEND_S * self.random.random()
            self.clock.call_at(read_s, self._report, Usage(interval, energy_kwh))

    def _report(self, usage: Usage) -> None:
        if usage.round in self._unacknowledged:
            self.bus.send(usage, AGGREGATOR)
            self.clock.call_at(self.now_s + USAGE_RESEND_S, self._report, usage)


class PricingVehicle(Vehicle):
    """The paper draws g anew for each interval, so each is a new stay, with g kWh on board."""

    def __init__(
        self,
        stage: Stage,
        name: str,
        station: Station,
        utilities: Sequence[VehicleUtility],
        settings: PricingSettings,
    ) -> None:
        super().__init__(stage, name, Car(Fixed(station.place), Battery(0.0, 0.0)))
        self._station = station
        self._utilities = utilities
        self._settings = settings
        self._prices: dict[int, float] = {}
        Agent(self, utilities, VehicleReport).listen(Award, self._on_award)

    async def run(self) -> None:
        for interval, utility in enumerate(self._utilities, 1):
            self.car.battery = Battery(self._settings.limits.vehicle_battery_kwh, utility.g)
            self.books.add_battery(f"{self.name} in interval {interval}", self.car.battery)
            self.plug_in(self._station)
            await self.sleep_until(interval * self._settings.interval_s)
            if energy_kwh := self.unplug():
                self.record(UseRow(interval, self.name, energy_kwh))
                if (price := self._prices.get(interval)) is not None:
                    self.books.post(
                        self.name, AGGREGATOR, interval, energy_kwh, -price * energy_kwh
                    )

    def _on_award(self, award: Award) -> None:
        self._prices.setdefault(award.round, award.price)
