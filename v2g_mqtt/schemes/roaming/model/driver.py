"""A vehicle's own state and decisions (Algorithm 2), with no messages and no waiting."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import floor
from operator import attrgetter
from random import Random
from statistics import fmean
from typing import NamedTuple

from v2g_mqtt.errors import RunError
from v2g_mqtt.schemes.roaming.messages import Price
from v2g_mqtt.schemes.roaming.model import equations
from v2g_mqtt.schemes.roaming.model.micro_grid import price_for
from v2g_mqtt.schemes.roaming.model.strategy import RoamingNeed, RoamingOffer, RoamingStrategy
from v2g_mqtt.schemes.roaming.records import ErrandRow, RequestRow
from v2g_mqtt.schemes.roaming.settings import RoamingSettings
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Track


class Choice(NamedTuple):
    grid: str
    place: Position
    price_round: int
    price: float
    travel_s: float
    round: int  # In which the driver chose it.


@dataclass
class Errand:
    start_s: float
    energy_kwh: float
    give_up_s: float
    refusals: int = 0
    choice: Choice | None = None
    origin: Position | None = None
    informed: list[float] = field(default_factory=list)  # By turn: the share of prices known.


class Driver:
    def __init__(
        self,
        name: str,
        home: str,
        track: Track,
        settings: RoamingSettings,
        random: Random,
        strategy: RoamingStrategy,
    ) -> None:
        self.name = name
        self.home = home
        self.settings = settings
        self.deal = 0  # The number of its latest confirmation.
        stored_kwh = random.uniform(settings.reserve_kwh, settings.battery_kwh)
        battery = Battery(settings.battery_kwh, stored_kwh, settings.reserve_kwh)
        self.track = track
        self.car = Car(track, battery, settings.consumption_kwh_per_km)
        self._random = random
        self._strategy = strategy
        self._paid_price = settings.base_price
        # Vehicles are not in step. Each acts at its own point of a round, with slack for the
        # prices to arrive before it, and for its request to count in the next round.
        slack = settings.slack_share
        self._phase = random.uniform(settings.stagger_share + slack, 1 - slack)

    def next_turn_s(self, after_s: float) -> float:
        round_s = self.settings.round_s
        return (floor(after_s / round_s - self._phase + 1e-6) + 1 + self._phase) * round_s

    def next_errand_s(self, now_s: float) -> float:
        return self.next_turn_s(now_s + self._random.expovariate(1 / self.settings.pause_s))

    def draw_wish_kwh(self) -> float:
        return self._random.uniform(self.settings.min_energy_kwh, self.settings.max_energy_kwh)

    def request(self, errand: Errand, now_s: float) -> RequestRow:
        here = self.car.position(now_s)
        return RequestRow(self.name, self._round(now_s) + 1, *here, errand.energy_kwh)

    def begin(self, now_s: float) -> Errand | None:
        """Eq. 5: charge if the battery has room for the least amount, and otherwise discharge."""
        settings, battery = self.settings, self.car.battery
        self.car.update_battery(now_s)
        wish_kwh = self.draw_wish_kwh()
        room_kwh = battery.room_kwh / settings.charger_efficiency
        spare_kwh = battery.spare_kwh * settings.charger_efficiency
        give_up_s = min(now_s + settings.patience_s, settings.duration_s)
        if room_kwh >= settings.min_energy_kwh:
            return Errand(now_s, min(wish_kwh, room_kwh), give_up_s)
        if spare_kwh >= settings.min_energy_kwh:
            return Errand(now_s, -min(wish_kwh, spare_kwh), give_up_s)
        return None

    def nearest(self, prices: Mapping[str, Price], now_s: float) -> str:
        here = self.car.position(now_s)
        return min(prices, key=lambda grid: (here.distance_m(_place(prices[grid])), grid))

    def rank(self, errand: Errand, prices: Mapping[str, Price], now_s: float) -> list[Choice]:
        """The micro-grids to try, in the strategy's order."""
        self.car.update_battery(now_s)
        lapses_s = self.settings.lapses_s
        valid = {grid: one for grid, one in prices.items() if now_s <= lapses_s(one.round)}
        errand.informed.append(len(valid) / self.settings.micro_grids)
        offers = dict(self._offers(errand.energy_kwh, valid, now_s))
        need = RoamingNeed(errand.energy_kwh, self.car.battery.stored_kwh, errand.give_up_s - now_s)
        ranked = self._strategy.rank(need, sorted(offers, key=attrgetter("cost", "grid")))
        chosen = list(ranked) if isinstance(ranked, Iterable) else [ranked]
        if not all(isinstance(offer, RoamingOffer) and offer in offers for offer in chosen):
            raise RunError(f"{self.settings.strategy}: rank must return a list of its offers")
        return [offers[offer] for offer in chosen]

    def _offers(
        self, energy_kwh: float, prices: Mapping[str, Price], now_s: float
    ) -> Iterator[tuple[RoamingOffer, Choice]]:
        """Eq. 20-22: the micro-grids in range that would trade."""
        settings, car, charging = self.settings, self.car, energy_kwh > 0
        here = car.position(now_s)
        for grid, posted in prices.items():
            distance_m, at_home = here.distance_m(_place(posted)), grid == self.home
            too_far = car.energy_for_kwh(distance_m) > car.battery.stored_kwh
            if too_far or posted.wait == charging:
                continue
            price = price_for(
                settings,
                posted.home_price,
                posted.roaming_price,
                at_home=at_home,
                charging=charging,
            )
            cost = self._cost(energy_kwh, price, distance_m)
            travel_s = distance_m / self._speed_mps(now_s)
            yield (
                RoamingOffer(grid, at_home, price, distance_m, cost),
                Choice(grid, _place(posted), posted.round, price, travel_s, self._round(now_s)),
            )

    def note_refusal(self, errand: Errand, choice: Choice, answered_s: float) -> None:
        """An answer that comes after the price has lapsed says nothing of the energy there."""
        errand.refusals += 1
        if answered_s > self.settings.lapses_s(choice.price_round):
            errand.informed[-1] = 0.0

    def set_out(self, errand: Errand, choice: Choice, now_s: float) -> float:
        """Returns the time of arrival."""
        errand.choice, errand.origin = choice, self.car.position(now_s)
        return self.car.drive_to(choice.place, now_s, self._speed_mps(now_s))

    def finish(self, errand: Errand, waited_until_s: float, energy_kwh: float = 0.0) -> ErrandRow:
        row = ErrandRow(
            self.name,
            self.home,
            errand.start_s,
            errand.energy_kwh,
            self._paid_price,
            errand.refusals,
            waited_until_s - errand.start_s,
            energy_kwh,
            fmean(errand.informed) if errand.informed else None,
        )
        choice, origin = errand.choice, errand.origin
        if choice is None or origin is None:
            return row
        if energy_kwh > 0:
            self._paid_price = choice.price
        return row._replace(
            grid=choice.grid,
            deal=self.deal,
            x_m=origin.x_m,
            y_m=origin.y_m,
            travel_cost=self._travel_cost(origin.distance_m(choice.place)),
            chosen_round=choice.round,
        )

    def _round(self, now_s: float) -> int:
        return floor(now_s / self.settings.round_s)

    def _cost(self, energy_kwh: float, price: float, distance_m: float) -> float:
        travel_cost = self._travel_cost(distance_m)
        if energy_kwh > 0:
            return equations.charging_cost(price, energy_kwh, travel_cost)
        return -equations.discharging_gain(price, self._paid_price, -energy_kwh, travel_cost)

    def _travel_cost(self, distance_m: float) -> float:
        return distance_m / 1000 * self.settings.travel_cost_per_km

    def _speed_mps(self, now_s: float) -> float:
        """V_t of eq. 25, with a floor: a vehicle at rest would never arrive."""
        return max(self.car.speed_mps(now_s), self.settings.min_speed_mps)


def _place(price: Price) -> Position:
    return Position(price.x_m, price.y_m)
