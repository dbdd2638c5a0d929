"""A micro-grid's own state and decisions (Algorithm 1), with no messages and no waiting."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import fsum

from v2g_mqtt.schemes.roaming.model import equations
from v2g_mqtt.schemes.roaming.records import PriceRow, SaleRow
from v2g_mqtt.schemes.roaming.settings import RoamingSettings
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.station import SECONDS_PER_HOUR


def price_for(
    settings: RoamingSettings, home: float, roaming: float, *, at_home: bool, charging: bool
) -> float:
    """Which of a posting's two prices a vehicle pays, or is paid."""
    roams = not at_home and (charging or settings.discharge_price == "roaming")
    return roaming if roams else home


@dataclass
class Deal:
    vehicle: str
    number: int
    price_round: int
    price: float
    energy_kwh: float
    struck_s: float
    lapses_s: float  # So that a vehicle that never comes holds nothing for long.


class Seller:
    """Demand is the round's requests and the open deals; promised discharges add to supply."""

    def __init__(
        self,
        name: str,
        place: Position,
        members: Collection[str],
        surplus_kwh: equations.Floats,
        settings: RoamingSettings,
        phase: float = 0.0,
    ) -> None:
        """`surplus_kwh` holds eq. 1 for each round, and it posts `phase` of the way into each."""
        self.name = name
        self.place = place
        self.rounds = len(surplus_kwh)
        self.settings = settings
        self.deals: dict[str, Deal] = {}
        self._phase = phase
        self._members = members
        self._surplus_kwh = surplus_kwh
        self._postings: dict[int, PriceRow] = {}
        self._spare_kwh = 0.0  # The surplus less the open deals.
        self._requested_kwh = 0.0

    def posting_s(self, round: int) -> float:
        return (round + self._phase) * self.settings.round_s

    def post(self, round: int, requests_kwh: Mapping[str, float], now_s: float) -> PriceRow:
        settings = self.settings
        self.deals = {name: deal for name, deal in self.deals.items() if deal.lapses_s > now_s}
        self._postings = {
            old: row for old, row in self._postings.items() if self.honours(old, now_s)
        }
        deals_kwh = {name: deal.energy_kwh for name, deal in self.deals.items()}
        demands = [item for item in (deals_kwh | dict(requests_kwh)).items() if item[1] > 0]
        home_kwh = fsum(energy for name, energy in demands if name in self._members)
        foreign_kwh = fsum(energy for name, energy in demands if name not in self._members)
        surplus_kwh = float(self._surplus_kwh[round])
        supply_kwh = surplus_kwh - fsum(min(0.0, energy) for energy in deals_kwh.values())
        self._spare_kwh = surplus_kwh - fsum(deals_kwh.values())
        self._requested_kwh = fsum(requests_kwh.values())

        short_kwh = home_kwh + foreign_kwh - supply_kwh
        home = equations.home_price(settings.base_price, short_kwh / settings.imbalance_unit_kwh)
        roaming = equations.roaming_price(
            home, foreign_kwh, settings.surcharge_a, settings.surcharge_b, settings.surcharge_c
        )
        balance, prices = (supply_kwh, home_kwh, foreign_kwh), (home, roaming, short_kwh > 0)
        posting = self._postings[round] = PriceRow(
            now_s, self.name, round, *balance, *prices, self._requested_kwh
        )
        return posting

    def honours(self, price_round: int, now_s: float) -> bool:
        return now_s <= self.settings.lapses_s(price_round) and price_round in self._postings

    def confirm(
        self,
        vehicle: str,
        number: int,
        price_round: int,
        energy_kwh: float,
        travel_s: float,
        now_s: float,
    ) -> Deal | None:
        """Lock an honoured price, if there is the energy to sell or the need to buy."""
        settings, posting, charging = self.settings, self._postings[price_round], energy_kwh > 0
        self.release(vehicle)
        if charging:
            possible = not posting.wait and energy_kwh <= self._spare_kwh
        else:
            possible = posting.wait and self._spare_kwh < self._requested_kwh
        if not possible:
            return None
        price = price_for(
            settings,
            posting.home_price,
            posting.roaming_price,
            at_home=vehicle in self._members,
            charging=charging,
        )
        lapses_s = now_s + travel_s + 2 * settings.reply_timeout_s  # The award out, the plug back.
        self.deals[vehicle] = Deal(vehicle, number, price_round, price, energy_kwh, now_s, lapses_s)
        self._spare_kwh -= energy_kwh
        return self.deals[vehicle]

    def begin(self, deal: Deal, now_s: float) -> None:
        """The vehicle has plugged in: hold the deal for as long as its energy takes."""
        flow_s = SECONDS_PER_HOUR * abs(deal.energy_kwh) / self.settings.charger_kw
        deal.lapses_s = now_s + flow_s + self.settings.reply_timeout_s

    def release(self, vehicle: str) -> None:
        if deal := self.deals.pop(vehicle, None):
            self._spare_kwh += deal.energy_kwh

    def finish(self, deal: Deal, metered_kwh: float, now_s: float) -> SaleRow:
        if self.deals.get(deal.vehicle) is deal:
            self.release(deal.vehicle)
        at_home = deal.vehicle in self._members
        return SaleRow(
            now_s,
            self.name,
            deal.vehicle,
            deal.number,
            deal.price_round,
            at_home,
            deal.price,
            metered_kwh,
        )
