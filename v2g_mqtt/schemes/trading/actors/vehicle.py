"""Algorithm 1 on the bus: a vehicle takes its turns, confirms and collects."""

from collections.abc import Mapping

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.bus.rounds import Board, Inbox
from v2g_mqtt.schemes.trading.messages import (
    DEAL,
    Confirm,
    Contract,
    Grant,
    Price,
    Release,
    Released,
)
from v2g_mqtt.schemes.trading.model.driver import Driver, resume
from v2g_mqtt.schemes.trading.records import PurchaseRow
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.station import Station


class TradingVehicle(Vehicle):
    def __init__(
        self, stage: Stage, driver: Driver, car: Car, stations: Mapping[str, Station]
    ) -> None:
        """`stations` is the hardware that it finds at each micro-grid."""
        super().__init__(stage, driver.profile.name, car)
        self._driver = driver
        self._settings = driver.settings
        self._stations = stations
        self._prices = Board(self.bus, Price, only_from=stations, broadcast=True)
        self._grants = Inbox(self.bus, Grant, only_from=stations)
        self._contracts = Board(self.bus, Contract, only_from=stations)
        self.bus.on(Released, self._on_released, only_from=stations)

    async def run(self) -> None:
        settings, driver = self._settings, self._driver
        for round in range(settings.rounds):
            turn_s = driver.draw_turn_s(round)
            if turn_s >= self.now_s:  # Otherwise it was still waiting for an answer.
                await self.sleep_until(turn_s)
                await self._take_turn()
                self._send_releases()
        await self.sleep_until(driver.draw_turn_s(settings.rounds))
        if driver.grid and (contract := await self._confirm(driver.grid)) and contract.energy_kwh:
            await self._collect(driver.grid, contract)

    async def _take_turn(self) -> None:
        settings, prices, grant = self._settings, self._prices.latest, None
        turn = self._driver.turn(prices, int(self.now_s // settings.round_s))
        # The turn hears each answer before the close can end it.
        while (question := resume(turn, grant)) and self.now_s < settings.close_s:
            grid, ask = question
            self.bus.send(ask, grid)
            until_s = self.now_s + settings.reply_timeout_s
            grant = await self._grants.reply(ask.round, grid, until_s)

    def _send_releases(self) -> None:
        for grid in self._driver.owed:
            self.bus.send(Release(self._driver.next_number()), grid)

    def _on_released(self, grid: str, released: Released) -> None:
        self._driver.note_released(grid, released.round)

    async def _confirm(self, grid: str) -> Contract | None:
        settings, contracts = self._settings, self._contracts
        give_up_s = settings.lapse_s + settings.patience_s
        while grid not in contracts.latest and self.now_s < give_up_s:
            self._send_releases()
            self.bus.send(Confirm(self._driver.next_number()), grid)
            await contracts.news(self.now_s + settings.reply_timeout_s)
        return contracts.latest.get(grid)

    async def _collect(self, grid: str, contract: Contract) -> None:
        station, settings = self._stations[grid], self._settings
        await self.sleep_until(
            self.car.drive_to(station.place, self.now_s, settings.trip_speed_mps)
        )
        self.plug_in(station)
        await self.power_starts(until_s=self.now_s + settings.patience_s)
        await self.power_stops()
        if energy_kwh := self.unplug():
            price = contract.price_per_kwh
            self.books.post(self.name, grid, DEAL, energy_kwh, -price * energy_kwh)
            self.record(PurchaseRow(self.name, grid, energy_kwh, price))
        self.car.rejoin_track(self.now_s)
