"""Algorithm 2 on the bus: a micro-grid grants energy, strikes contracts and delivers."""

from collections.abc import Mapping
from math import fsum

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.books import TOLERANCE
from v2g_mqtt.actors.metering import Meter
from v2g_mqtt.actors.operator import Operator
from v2g_mqtt.bus.message import Message
from v2g_mqtt.clock.signal import Signal
from v2g_mqtt.schemes.trading.messages import (
    DEAL,
    Confirm,
    Contract,
    Order,
    Release,
    Released,
    Request,
)
from v2g_mqtt.schemes.trading.model.micro_grid import Seller
from v2g_mqtt.schemes.trading.records import ContractRow, SaleRow
from v2g_mqtt.world.mobility import Fixed
from v2g_mqtt.world.station import SECONDS_PER_HOUR


class MicroGrid(Operator):
    def __init__(self, stage: Stage, seller: Seller, charger: str) -> None:
        super().__init__(stage, seller.name, Fixed(seller.place), [charger])
        self._seller = seller
        self._settings = seller.settings
        self._newest: dict[str, int] = {}
        self._confirmed: set[str] = set()
        self._all_confirmed = Signal(self.clock)
        self._contracts: dict[str, ContractRow] | None = None
        self._served: set[str] = set()
        self._unbilled: dict[str, ContractRow] = {}
        if self._settings.rules == "repaired":
            self.bus.on(Request, self._on_ask, objection=self._beyond_a_battery)
        else:
            self.bus.on(Order, self._on_ask, objection=self._beyond_a_battery)
        self.bus.on(Release, self._on_release)
        self.bus.on(Confirm, self._on_confirm)

    async def run(self) -> None:
        settings = self._settings
        for round in range(settings.rounds):
            await self.sleep_until(round * settings.round_s)
            was_down = self.now_s >= (round + 1) * settings.round_s
            if not was_down and (price := self._seller.post(round)):
                self.bus.send(price)
        await self.sleep_until(settings.close_s)
        if self._awaits_confirmations:
            await self._all_confirmed.wait(settings.lapse_s)
        self._close_book()

    @property
    def _awaits_confirmations(self) -> bool:
        return len(self._confirmed) < len(self._seller.grants_kwh)  # Only holders are in it.

    def _close_book(self) -> None:
        """A vehicle confirms at one micro-grid, so a grant whose release was lost lapses here."""
        for vehicle in [each for each in self._seller.grants_kwh if each not in self._confirmed]:
            self._seller.release(vehicle, self.now_s)
        self._contracts = contracts = self._seller.strike_contracts(self.now_s)
        self._check_supply(fsum(contract.energy_kwh for contract in contracts.values()))
        for vehicle in contracts:
            self._send_contract(vehicle, contracts)

    def _check_supply(self, promised_kwh: float) -> None:
        holds = promised_kwh <= self._settings.excess_kwh + TOLERANCE
        self.books.check("supply", holds, f"{self.name} promised more than its excess")

    def _is_news(self, vehicle: str, message: Message) -> bool:
        """Whether it is the vehicle's newest word, which then replaces its confirmation."""
        newest = self._newest.get(vehicle, -1)
        if message.round > newest:
            self._newest[vehicle] = message.round
            self._confirmed.discard(vehicle)
        elif message.round < newest:
            self.bus.drop_late()
        return message.round > newest

    def _beyond_a_battery(self, _: str, ask: Request | Order) -> str | None:
        energy_kwh = ask.need_kwh if isinstance(ask, Request) else ask.energy_kwh
        if energy_kwh > self._settings.max_battery_kwh:
            return f"for {energy_kwh:g} kWh, which is more than trading.max_battery_kwh"
        return None

    def _on_ask(self, vehicle: str, ask: Request | Order) -> None:
        if self.now_s >= self._settings.close_s:
            self.bus.drop_late(due_s=self._settings.close_s)
        elif self._is_news(vehicle, ask):
            self.bus.send(self._seller.answer(vehicle, ask, self.now_s), vehicle)
            if isinstance(ask, Request):
                self._check_supply(self._seller.load_kwh)

    def _on_release(self, vehicle: str, release: Release) -> None:
        if self._is_news(vehicle, release):
            if self._contracts is None:
                self._seller.release(vehicle, self.now_s)
                self._close_if_ready()
            self.bus.send(Released(release.round), vehicle)

    def _on_confirm(self, vehicle: str, confirm: Confirm) -> None:
        if not self._is_news(vehicle, confirm):
            return
        if self._contracts is not None:
            self._send_contract(vehicle, self._contracts)
        elif vehicle in self._seller.grants_kwh:
            self._confirmed.add(vehicle)
            self._close_if_ready()
        else:
            self._send_contract(vehicle, {})

    def _close_if_ready(self) -> None:
        if not self._awaits_confirmations:
            self._all_confirmed.notify()

    def _send_contract(self, vehicle: str, contracts: Mapping[str, ContractRow]) -> None:
        contract = contracts.get(vehicle)
        terms = (contract.energy_kwh, contract.price) if contract else (0.0, 0.0)
        self.bus.send(Contract(self._newest[vehicle], *terms), vehicle)

    def on_plugged(self, vehicle: str) -> None:
        contract = (self._contracts or {}).get(vehicle)
        if contract is None or vehicle in self._served:
            return
        self._served.add(vehicle)
        self._unbilled[vehicle] = contract
        power_kw = self._settings.charger_kw
        flow_s = contract.energy_kwh / power_kw * SECONDS_PER_HOUR
        expires_s = self.now_s + self._settings.patience_s + flow_s
        self.set_power(vehicle, DEAL, power_kw, expires_s, contract.energy_kwh)

    def on_metered(self, charger: str, reading: Meter) -> None:
        if reading.round == DEAL and (contract := self._unbilled.pop(reading.vehicle, None)):
            self.settle(charger, reading, contract.price)
            self.record(SaleRow(reading.vehicle, self.name, reading.energy_kwh, contract.price))
