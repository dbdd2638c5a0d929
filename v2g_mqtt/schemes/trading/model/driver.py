"""A vehicle's decisions (Algorithm 1), with no I/O."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from contextlib import suppress
from math import dist, inf
from random import Random
from typing import NamedTuple, TypeAlias

from v2g_mqtt.schemes.trading.messages import Grant, Order, Price, Request
from v2g_mqtt.schemes.trading.model import equations
from v2g_mqtt.schemes.trading.settings import FIRST_REQUEST_KWH, TradingSettings
from v2g_mqtt.world.geometry import Position

# Yields a micro-grid and what to ask it, and is sent the answer, or None if none came.
Turn: TypeAlias = Generator[tuple[str, Request | Order], Grant | None, None]

_EARLIEST_TURN = 0.1  # This share of a round is left for its prices to arrive.


class Profile(NamedTuple):
    """What a vehicle knows of itself."""

    name: str
    capacity_kwh: float
    stored_kwh: float
    place: Position  # Where its route will have brought it when the market closes.
    seed: int  # For the times of its turns.

    @property
    def need_kwh(self) -> float:
        """Eq. 14."""
        return self.capacity_kwh - self.stored_kwh


def in_reach(distances_m: Mapping[str, float], reach_m: float) -> list[str]:
    """Nearest first. The nearest is in reach however far it is."""
    ranked = sorted(distances_m, key=distances_m.__getitem__)
    return ranked[:1] + [grid for grid in ranked[1:] if distances_m[grid] <= reach_m]


def resume(turn: Turn, answer: Grant | None) -> tuple[str, Request | Order] | None:
    """The turn's next question, or None when it is over."""
    with suppress(StopIteration):
        return turn.send(answer)
    return None


class Driver(ABC):
    """It counts on one grant at most, and owes a release wherever another may stand."""

    def __init__(self, profile: Profile, settings: TradingSettings) -> None:
        self.profile = profile
        self.settings = settings
        self.grid: str | None = None
        self.owed: dict[str, int] = {}  # By micro-grid: only a later release clears the debt.
        self._energy_kwh = 0.0
        self._unsure = False  # Its micro-grid may have changed the grant, unheard.
        self._number = 0
        self._random = Random(profile.seed)

    def draw_turn_s(self, round: int) -> float:
        """A new moment in each round. In a fixed order, the loads swing for far longer."""
        return (round + self._random.uniform(_EARLIEST_TURN, 1)) * self.settings.round_s

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def note_released(self, grid: str, number: int) -> None:
        if number > self.owed.get(grid, inf):
            del self.owed[grid]

    def turn(self, prices: Mapping[str, Price], round: int) -> Turn:
        settings, place = self.settings, self.profile.place
        oldest = round + 1 - settings.price_valid_s / settings.round_s
        distances_m = {grid: dist(place, (p.x_m, p.y_m)) for grid, p in prices.items()}
        reach = in_reach(distances_m, settings.reach_m)
        if offers := {grid: prices[grid] for grid in reach if prices[grid].round >= oldest}:
            yield from self._play(offers)

    @abstractmethod
    def _play(self, offers: Mapping[str, Price]) -> Turn: ...

    def _note(self, grid: str, grant: Grant | None) -> None:
        if grid == self.grid:
            self._unsure = grant is None
            if grant:
                self._energy_kwh = grant.energy_kwh
        elif grant is None:
            self.owed[grid] = self._number
        else:
            self.owed.pop(grid, None)  # The answer has replaced whatever stood there.
            if grant.energy_kwh:
                if self.grid:
                    self.owed[self.grid] = self._number
                self.grid, self._energy_kwh, self._unsure = grid, grant.energy_kwh, False


class RepairedDriver(Driver):
    def __init__(self, profile: Profile, settings: TradingSettings) -> None:
        super().__init__(profile, settings)
        self._seen_kwh: dict[str, float] = {}

    def _play(self, offers: Mapping[str, Price]) -> Turn:
        """Posted loads only say where to ask. Each micro-grid decides on its true load.

        The vehicle asks its own first, so that a rival has to beat what staying is worth now.
        While loads move it asks even with no gain in sight: if all waited for the next posting
        to show one, a round would let only a few newcomers in.
        """
        need_kwh, tolerance = self.profile.need_kwh, self.settings.tolerance
        trips_kwh = {grid: self._trip_kwh(offer) for grid, offer in offers.items()}
        hopes = {grid: self._hope(grid, offer) - trips_kwh[grid] for grid, offer in offers.items()}
        loads_kwh = {grid: offer.load_kwh for grid, offer in offers.items()}
        moving, self._seen_kwh = loads_kwh != self._seen_kwh, loads_kwh
        staying = 0.0  # Also at a micro-grid that has fallen silent.
        if self.grid and self.grid in offers:
            offer = offers[self.grid]
            staying = self._utility(offer.load_kwh, offer)
            if moving or self._unsure or max(0.0, *hopes.values()) > staying + tolerance:
                grant = yield self.grid, Request(self.next_number(), need_kwh, trips_kwh[self.grid])
                self._note(self.grid, grant)
                if grant:
                    staying = self._utility(grant.load_kwh, offer)
            del hopes[self.grid]
        rival = max(hopes, key=hopes.__getitem__, default=None)
        if rival and (hopes[rival] > staying + tolerance or (moving and not staying)):
            to_beat = staying + tolerance + trips_kwh[rival]
            grant = yield rival, Request(self.next_number(), need_kwh, to_beat)
            self._note(rival, grant)

    def _hope(self, grid: str, offer: Price) -> float:
        others_kwh = max(0.0, offer.load_kwh - self._energy_kwh * (grid == self.grid))
        return equations.best_response(self.profile.need_kwh, others_kwh, offer.excess_kwh)[1]

    def _utility(self, load_kwh: float, offer: Price) -> float:
        price = equations.price(load_kwh, offer.excess_kwh)
        trip_kwh = self._trip_kwh(offer)
        return equations.utility(self.profile.need_kwh, self._energy_kwh, price, trip_kwh)

    def _trip_kwh(self, offer: Price) -> float:
        return self.settings.trip_kwh(dist(self.profile.place, (offer.x_m, offer.y_m)))


class PublishedDriver(Driver):
    def __init__(self, profile: Profile, settings: TradingSettings) -> None:
        super().__init__(profile, settings)
        first_kwh = min(settings.first_request_kwh or FIRST_REQUEST_KWH, profile.need_kwh)
        self._standing_kwh = first_kwh, first_kwh  # The request before last, and the last.

    def _play(self, offers: Mapping[str, Price]) -> Turn:
        """Ask the cheapest for more if that beats the last request, at the price it led to."""
        profile, last_kwh = self.profile, self._standing_kwh[1]
        if not last_kwh:
            return
        prices = {grid: equations.price(o.load_kwh, o.excess_kwh) for grid, o in offers.items()}
        grid = min(prices, key=prices.__getitem__)
        more_kwh = equations.published_request_kwh(
            last_kwh, profile.stored_kwh, profile.capacity_kwh
        )
        step_kwh = last_kwh, more_kwh
        if self.grid in prices:
            staying = self._utility(self._standing_kwh, prices[self.grid])
            if self._utility(step_kwh, prices[grid]) <= staying:
                if not self._unsure:
                    return
                grid, step_kwh = self.grid, self._standing_kwh
        grant = yield grid, Order(self.next_number(), step_kwh[1])
        self._note(grid, grant)
        if grant:
            self._standing_kwh = step_kwh

    def _utility(self, step_kwh: tuple[float, float], price: float) -> float:
        return equations.published_utility(self.profile.capacity_kwh, *step_kwh, price)


def new_driver(profile: Profile, settings: TradingSettings) -> Driver:
    return (RepairedDriver if settings.rules == "repaired" else PublishedDriver)(profile, settings)
