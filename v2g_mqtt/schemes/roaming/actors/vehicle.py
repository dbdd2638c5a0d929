"""Algorithm 2 on the bus: a vehicle asks, chooses, drives and plugs in."""

from collections.abc import Container, Mapping
from math import inf

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.bus.rounds import Board, Inbox
from v2g_mqtt.schemes.roaming.messages import Award, Confirm, Price, Request
from v2g_mqtt.schemes.roaming.model.driver import Choice, Driver, Errand
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.station import Station


class RoamingVehicle(Vehicle):
    def __init__(
        self,
        stage: Stage,
        driver: Driver,
        grids: Container[str],
        stations: Mapping[Position, Station],
    ) -> None:
        """`stations` is the hardware that it finds on arrival; prices tell it where to go."""
        super().__init__(stage, driver.name, driver.car)
        self._driver = driver
        self._settings = driver.settings
        self._stations = stations
        self._prices = Board(self.bus, Price, only_from=grids, broadcast=True)
        self._awards = Inbox(self.bus, Award, only_from=grids)

    async def run(self) -> None:
        driver = self._driver
        while (start_s := driver.next_errand_s(self.now_s)) < self._settings.duration_s:
            await self.sleep_until(start_s)
            if errand := driver.begin(self.now_s):
                if choice := await self._shop(errand):
                    await self._visit(errand, choice)
                else:
                    self.record(driver.finish(errand, self.now_s))

    async def _shop(self, errand: Errand) -> Choice | None:
        driver, prices = self._driver, self._prices.latest
        while (turn_s := driver.next_turn_s(self.now_s)) < errand.give_up_s:
            if errand.energy_kwh > 0:
                self._ask(errand)
            await self.sleep_until(turn_s)
            for choice in driver.rank(errand, prices, self.now_s):
                if self.now_s >= errand.give_up_s:
                    return None
                if await self._confirm(errand, choice):
                    return choice
        return None

    def _ask(self, errand: Errand) -> None:
        self.record(need := self._driver.request(errand, self.now_s))
        if prices := self._prices.latest:
            request = Request(need.round, need.x_m, need.y_m, need.energy_kwh)
            self.bus.send(request, self._driver.nearest(prices, self.now_s))

    async def _confirm(self, errand: Errand, choice: Choice) -> bool:
        self._driver.deal += 1
        deal, until_s = self._driver.deal, self.now_s + self._settings.reply_timeout_s
        confirm = Confirm(deal, choice.price_round, errand.energy_kwh, choice.travel_s)
        self.bus.send(confirm, choice.grid)
        award = await self._awards.reply(deal, choice.grid, until_s)
        if award and award.granted:
            return True
        self._driver.note_refusal(errand, choice, self.now_s if award else inf)
        return False

    async def _visit(self, errand: Errand, choice: Choice) -> None:
        await self.sleep_until(self._driver.set_out(errand, choice, self.now_s))
        self.plug_in(self._stations[choice.place])
        await self.power_starts(until_s=self.now_s + self._settings.reply_timeout_s)
        waited_until_s = self.now_s
        await self.power_stops()
        if energy_kwh := self.unplug():
            deal = self._driver.deal
            self.books.post(self.name, choice.grid, deal, energy_kwh, -choice.price * energy_kwh)
        self.car.rejoin_track(self.now_s)
        self.record(self._driver.finish(errand, waited_until_s, energy_kwh))
