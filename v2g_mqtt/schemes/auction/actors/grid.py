"""The grid calls a tender for each slot's deficit, picks the winners and pays their invoices."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.seen import Seen
from v2g_mqtt.bus.rounds import Inbox
from v2g_mqtt.schemes.auction.actors.sealed import entitled, open_bids
from v2g_mqtt.schemes.auction.messages import (
    GRID,
    Bid,
    Contract,
    Entrant,
    GroupBid,
    Invoice,
    Order,
    Tender,
)
from v2g_mqtt.schemes.auction.model.rules import clear
from v2g_mqtt.schemes.auction.model.tariff import Floats
from v2g_mqtt.schemes.auction.records import ContractRow, SlotRow
from v2g_mqtt.schemes.auction.settings import AuctionSettings
from v2g_mqtt.world.mobility import Placed


class Grid(Actor, ABC):
    def __init__(
        self,
        stage: Stage,
        place: Placed,
        aggregators: Sequence[str],
        load_kw: Floats,
        deficit_kwh: Floats,
        settings: AuctionSettings,
    ) -> None:
        super().__init__(stage, GRID, place)
        self._aggregators = frozenset(aggregators)
        self._demand = list(zip(load_kw.tolist(), deficit_kwh.tolist(), strict=True))
        self._settings = settings
        # By slot, aggregator, and in single bidding, vehicle.
        self._prices: dict[tuple[int, str, str | None], float] = {}
        self._paid = Seen()
        self.bus.on(Invoice, self._on_invoice)
        self._listen()

    async def run(self) -> None:
        settings = self._settings
        for slot, (load_kw, deficit_kwh) in enumerate(self._demand):
            bids, contracted_kwh = 0, 0.0
            due_s = slot * settings.slot_s + settings.bid_window_s
            if deficit_kwh and self.now_s < due_s:
                self.bus.send(Tender(slot, deficit_kwh))
                bids, contracted_kwh = await self._auction(slot, deficit_kwh, due_s)
            self.record(SlotRow(slot, load_kw, deficit_kwh, bids, contracted_kwh))
            await self.sleep_until((slot + 1) * settings.slot_s)

    @abstractmethod
    def _listen(self) -> None:
        """Set up the inboxes for bids."""

    @abstractmethod
    async def _auction(self, slot: int, deficit_kwh: float, due_s: float) -> tuple[int, float]:
        """Returns the number of bids that counted, and the energy that it contracted."""

    def _on_invoice(self, aggregator: str, invoice: Invoice) -> None:
        price = self._prices.get((invoice.round, aggregator, None))
        price = self._prices.get((invoice.round, aggregator, invoice.vehicle), price)
        if price is None:
            self.bus.drop_malformed(f"an invoice from {aggregator}, who has no such contract")
        elif self._paid.add(aggregator, invoice.serial):
            energy_kwh = invoice.energy_kwh
            self.books.post(self.name, aggregator, invoice.serial, energy_kwh, -energy_kwh * price)


class GroupGrid(Grid):
    """Holds the second-level auction."""

    def _listen(self) -> None:
        self._bids = Inbox(self.bus, GroupBid)

    async def _auction(self, slot: int, deficit_kwh: float, due_s: float) -> tuple[int, float]:
        until_s = due_s + self._settings.group_window_s
        received = await self._bids.collect(slot, until_s, self._aggregators)
        bids = entitled(self.bus, received, self._aggregators)
        sellers = [name for name, bid in bids.items() if bid.energy_kwh]
        asked = np.array([bids[name].price for name in sellers], float)
        energies_kwh = np.array([bids[name].energy_kwh for name in sellers], float)
        winners, prices = clear(asked, energies_kwh, deficit_kwh, self._settings)
        for winner, price in zip(winners, prices.tolist(), strict=True):
            self._prices[slot, sellers[winner], None] = price
            self.bus.send(Contract(slot, price), sellers[winner])
            self.record(ContractRow(slot, sellers[winner], energies_kwh[winner], price))
        return len(sellers), energies_kwh[winners].sum()


class SingleGrid(Grid):
    """Takes the vehicles' bids itself."""

    def _listen(self) -> None:
        self._bids = Inbox(self.bus, Bid)
        self._slot = -1  # The one that is open for bids.
        self._entrants: dict[str, str] = {}  # Each vehicle's aggregator.
        self.bus.on(Entrant, self._on_entrant, only_from=self._aggregators)

    async def _auction(self, slot: int, deficit_kwh: float, due_s: float) -> tuple[int, float]:
        settings = self._settings
        self._slot, self._entrants = slot, {}
        received = await self._bids.collect(slot, due_s)
        self._slot = -1
        # The aggregator's word for a bidder takes another way, and may only be late.
        for unvouched in [name for name in received if name not in self._entrants]:
            del received[unvouched]
            self.bus.drop_unread()
        vehicles, bids = open_bids(entitled(self.bus, received, self._entrants), settings)
        asked = settings.tariff.feedback_price(bids.offer_kwh)
        winners, prices = clear(asked, bids.offer_kwh, deficit_kwh, settings)
        for winner, price in zip(winners, prices.tolist(), strict=True):
            vehicle = vehicles[winner]
            self._prices[slot, self._entrants[vehicle], vehicle] = price
            order = Order(slot, vehicle, bids.offer_kwh[winner], bids.power_kw[winner], price)
            self.bus.send(order, self._entrants[vehicle])
        return len(vehicles), bids.offer_kwh[winners].sum()

    def _on_entrant(self, sender: str, entrant: Entrant) -> None:
        if entrant.round != self._slot:
            self.bus.drop_late()
        else:
            self._entrants[entrant.vehicle] = sender
