"""The same market with no network, chargers or event loop: every party is a direct call away."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from heapq import heappop, heappush

from v2g_mqtt.actors.books import Record
from v2g_mqtt.schemes.roaming.messages import Price
from v2g_mqtt.schemes.roaming.model.driver import Choice, Driver, Errand
from v2g_mqtt.schemes.roaming.model.micro_grid import Deal, Seller
from v2g_mqtt.schemes.roaming.records import GridRow
from v2g_mqtt.world.station import SECONDS_PER_HOUR

Life = Iterator[float]  # Yields each time at which it wants to go on.


class Reference:
    def __init__(self, sellers: list[Seller], drivers: list[Driver], record: Record) -> None:
        self._sellers = {seller.name: seller for seller in sellers}
        self._drivers = drivers
        self._record = record
        self._prices: dict[str, Price] = {}
        self._requests_kwh: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._now_s = 0.0

    def solve(self) -> None:
        lives = [*map(self._post, self._sellers.values()), *map(self._drive, self._drivers)]
        agenda = [(0.0, index) for index in range(len(lives))]
        while agenda:
            self._now_s, index = heappop(agenda)
            if (wake_s := next(lives[index], None)) is not None:
                heappush(agenda, (wake_s, index))

    def _post(self, seller: Seller) -> Life:
        self._record(GridRow(seller.name, *seller.place))
        for round in range(seller.rounds):
            yield seller.posting_s(round)
            posted = seller.post(round, self._requests_kwh.pop(seller.name, {}), self._now_s)
            self._record(posted)
            self._prices[seller.name] = Price(
                round, *seller.place, posted.home_price, posted.roaming_price, posted.wait
            )

    def _drive(self, driver: Driver) -> Life:
        while (start_s := driver.next_errand_s(self._now_s)) < driver.settings.duration_s:
            yield start_s
            if errand := driver.begin(self._now_s):
                if struck := (yield from self._shop(driver, errand)):
                    yield from self._visit(driver, errand, *struck)
                else:
                    self._record(driver.finish(errand, self._now_s))

    def _shop(
        self, driver: Driver, errand: Errand
    ) -> Generator[float, None, tuple[Choice, Deal] | None]:
        while (turn_s := driver.next_turn_s(self._now_s)) < errand.give_up_s:
            if errand.energy_kwh > 0:
                self._record(driver.request(errand, self._now_s))
                nearest = driver.nearest(self._prices, self._now_s)
                self._requests_kwh[nearest][driver.name] = errand.energy_kwh
            yield turn_s
            for choice in driver.rank(errand, self._prices, turn_s):
                driver.deal += 1
                terms = choice.price_round, errand.energy_kwh, choice.travel_s
                if deal := self._sellers[choice.grid].confirm(
                    driver.name, driver.deal, *terms, turn_s
                ):
                    return choice, deal
                driver.note_refusal(errand, choice, turn_s)
        return None

    def _visit(self, driver: Driver, errand: Errand, choice: Choice, deal: Deal) -> Life:
        seller, battery = self._sellers[choice.grid], driver.car.battery
        efficiency = driver.settings.charger_efficiency
        arrival_s = driver.set_out(errand, choice, self._now_s)
        yield arrival_s
        seller.begin(deal, arrival_s)
        if deal.energy_kwh > 0:
            energy_kwh = min(deal.energy_kwh, battery.room_kwh / efficiency)
            battery.exchange(energy_kwh * efficiency)
        else:
            energy_kwh = max(deal.energy_kwh, -battery.spare_kwh * efficiency)
            battery.exchange(energy_kwh / efficiency)
        yield arrival_s + abs(energy_kwh) / driver.settings.charger_kw * SECONDS_PER_HOUR
        self._record(seller.finish(deal, energy_kwh, self._now_s))
        driver.car.rejoin_track(self._now_s)
        self._record(driver.finish(errand, arrival_s, energy_kwh))
