"""Algorithm 1 on the bus: a micro-grid posts prices, confirms deals and bills them."""

from math import copysign

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.metering import Meter
from v2g_mqtt.actors.operator import Operator
from v2g_mqtt.bus.rounds import Inbox
from v2g_mqtt.schemes.roaming.messages import Award, Confirm, Price, Request
from v2g_mqtt.schemes.roaming.model.micro_grid import Deal, Seller
from v2g_mqtt.schemes.roaming.records import GridRow
from v2g_mqtt.world.mobility import Fixed


class MicroGrid(Operator):
    def __init__(self, stage: Stage, seller: Seller, charger: str, longest_trip_s: float) -> None:
        super().__init__(stage, seller.name, Fixed(seller.place), [charger])
        self._seller = seller
        self._longest_trip_s = longest_trip_s
        self._requests = Inbox(self.bus, Request, objection=self._beyond_a_battery)
        self._last_deal: dict[str, int] = {}
        self._unmetered: dict[tuple[str, int], Deal] = {}
        self.bus.on(Confirm, self._on_confirm, objection=self._beyond_a_battery)

    async def run(self) -> None:
        seller, round_s = self._seller, self._seller.settings.round_s
        self.record(GridRow(self.name, *seller.place))
        for round in range(seller.rounds):
            requests = await self._requests.collect(round, until_s=seller.posting_s(round))
            if self.now_s >= (round + 1) * round_s:
                continue  # It was down for this round.
            requests_kwh = {vehicle: request.energy_kwh for vehicle, request in requests.items()}
            posted = seller.post(round, requests_kwh, self.now_s)
            self.record(posted)
            self.bus.send(
                Price(round, *seller.place, posted.home_price, posted.roaming_price, posted.wait)
            )

    def _beyond_a_battery(self, _: str, message: Request | Confirm) -> str | None:
        if abs(message.energy_kwh) > self._seller.settings.battery_kwh:
            return f"for {message.energy_kwh:g} kWh, which is more than roaming.battery_kwh"
        return None

    def _on_confirm(self, vehicle: str, confirm: Confirm) -> None:
        if confirm.round <= self._last_deal.get(vehicle, -1):
            return
        self._last_deal[vehicle] = confirm.round
        deal = None
        if self._seller.honours(confirm.price_round, self.now_s):
            travel_s = min(confirm.travel_s, self._longest_trip_s)
            terms = confirm.price_round, confirm.energy_kwh, travel_s
            deal = self._seller.confirm(vehicle, confirm.round, *terms, self.now_s)
        else:
            self.bus.drop_late(due_s=self._seller.settings.lapses_s(confirm.price_round))
        self.bus.send(Award(confirm.round, granted=deal is not None), vehicle)

    def on_plugged(self, vehicle: str) -> None:
        deal = self._seller.deals.get(vehicle)
        # A vehicle that got no power waited this long before it could strike another deal.
        gave_up_s = self.plugged[vehicle].plugged_s + self._seller.settings.reply_timeout_s
        if deal is None or gave_up_s < deal.struck_s or (vehicle, deal.number) in self._unmetered:
            self.bus.drop_late()
            return
        self._seller.begin(deal, self.now_s)
        self._unmetered[vehicle, deal.number] = deal
        power_kw = copysign(self._seller.settings.charger_kw, deal.energy_kwh)
        self.set_power(vehicle, deal.number, power_kw, deal.lapses_s, abs(deal.energy_kwh))

    def on_metered(self, charger: str, reading: Meter) -> None:
        if deal := self._unmetered.pop((reading.vehicle, reading.round), None):
            self.settle(charger, reading, deal.price)
            self.record(self._seller.finish(deal, reading.energy_kwh, self.now_s))
