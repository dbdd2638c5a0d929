"""A vehicle that joins `v2g live`, run after run. Its hardware calls are in the class `Car`."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from math import dist, inf
from typing import Any, NamedTuple

from link import WORLD
from paho_link import PahoLink, command_line

VISIT, LEAVE, BODY = (11, "world", 1), (12, "world", 1), (13, "world", 0)
PING, PONG = (16, "request", 0), (17, "reply", 0)
REQUEST, PRICE = (32, "request", 0), (33, "price", 0)
CONFIRM, GRANT = (34, "bid", 1), (35, "award", 1)
INVITATION, BID = (65, "request", 0), (66, "bid", 1)
AWARD, ACCEPT = (69, "award", 1), (70, "accept", 1)

PATIENCE_MS = 5000  # For an answer, on the wall.


class RunEnded(Exception):  # noqa: N818
    pass


class Body(NamedTuple):
    round: int
    x_m: float
    y_m: float
    visit_speed_mps: float
    stored_kwh: float
    reserve_kwh: float
    capacity_kwh: float
    plugged: bool
    power_kw: float
    session_kwh: float


class Price(NamedTuple):
    round: int
    x_m: float
    y_m: float
    home_price: float
    roaming_price: float
    wait: bool


class Vehicle:
    """Keeps each sender's newest message of a type, so that a strategy reads top to bottom."""

    def __init__(self, link: PahoLink) -> None:
        self.link = link
        self._run = link.run

    def listen(self, message_type: tuple[int, str, int], role: str) -> dict[str, list[Any]]:
        """The newest fields by sender, for senders whose name starts with `role`."""
        newest: dict[str, list[Any]] = {}

        def keep(sender: str, fields: list[Any]) -> None:
            if sender.startswith(role):
                newest[sender] = fields

        self.link.on(message_type, keep)
        return newest

    def wait(self, condition: Callable[[], object], within_ms: float = PATIENCE_MS) -> bool:
        until_ms = self.link.wall_ms + within_ms
        while not condition() and self.link.wall_ms < until_ms:
            self.link.step()
            if not self.link.in_run or self.link.run != self._run:
                raise RunEnded
        return bool(condition())


class Car:
    """The hardware calls. As it stands, they reach the body that the emulator keeps for it.

    A real car would answer `room_kwh` and `spare_kwh` from its battery management system, and show
    `plug_in` and `leave` to its driver. The energy itself comes from an emulated or real charger.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._link = vehicle, vehicle.link
        self._bodies = vehicle.listen(BODY, WORLD)
        vehicle.wait(lambda: WORLD in self._bodies, inf)

    @property
    def body(self) -> Body:
        return Body(*self._bodies[WORLD][: len(Body._fields)])

    @property
    def place(self) -> tuple[float, float]:
        return self.body.x_m, self.body.y_m

    def room_kwh(self) -> float:
        return max(0.0, self.body.capacity_kwh - self.body.stored_kwh)

    def spare_kwh(self) -> float:
        return max(0.0, self.body.stored_kwh - self.body.reserve_kwh)

    def travel_s(self, place: tuple[float, float]) -> float:
        """With a second of the wall to spare, which is how old its position may be."""
        return dist(self.place, place) / self.body.visit_speed_mps + self._link.speed

    def plug_in(self, place: tuple[float, float]) -> bool:
        """Drive to the station nearest `place`."""
        self._link.send(VISIT, WORLD, self._link.next_number(), *place)
        trip_ms = 1000 * self.travel_s(place) / self._link.speed
        return self._vehicle.wait(lambda: self.body.plugged, trip_ms + PATIENCE_MS)

    def leave(self) -> None:
        self._link.send(LEAVE, WORLD, self._link.next_number())
        self._vehicle.wait(lambda: not self.body.plugged)


def roaming(vehicle: Vehicle, options: Namespace) -> None:
    """Buy at the cheapest micro-grid while there is room, and otherwise sell at the dearest."""
    car, link = Car(vehicle), vehicle.link
    postings, grants = vehicle.listen(PRICE, "grid-"), vehicle.listen(GRANT, "grid-")
    while True:
        car.leave()
        buying = car.room_kwh() >= options.energy_kwh
        energy_kwh = options.energy_kwh if buying else -min(options.energy_kwh, car.spare_kwh())
        prices = _ask_prices(vehicle, car, postings, energy_kwh)
        willing = [grid for grid, price in prices.items() if price.wait != buying]
        if not willing or not energy_kwh:
            continue
        grid = min(willing, key=lambda grid: prices[grid].roaming_price * energy_kwh)
        price, deal = prices[grid], link.next_number()
        place = price.x_m, price.y_m
        grants.clear()
        link.send(CONFIRM, grid, deal, price.round, energy_kwh, car.travel_s(place))
        vehicle.wait(lambda: grants)
        if grants.get(grid, [])[:2] == [deal, True] and car.plug_in(place):
            vehicle.wait(lambda: car.body.power_kw or car.body.session_kwh)
            vehicle.wait(lambda: not car.body.power_kw, inf)
            print(f"deal {deal}: {car.body.session_kwh:.6f} kWh from {grid}")


def _ask_prices(
    vehicle: Vehicle, car: Car, postings: dict[str, list[Any]], energy_kwh: float
) -> dict[str, Price]:
    """Tell the nearest micro-grid of a need, and give the newest prices after its next round."""
    postings.clear()
    vehicle.wait(lambda: postings, inf)
    first = min(fields[0] for fields in postings.values())
    vehicle.wait(lambda: any(fields[0] > first for fields in postings.values()), inf)
    nearest = min(postings, key=lambda grid: dist(car.place, postings[grid][1:3]))
    coming = max(fields[0] for fields in postings.values()) + 1
    if energy_kwh > 0:
        vehicle.link.send(REQUEST, nearest, coming, *car.place, energy_kwh)
    vehicle.wait(lambda: postings[nearest][0] >= coming)
    return {grid: Price(*fields[: len(Price._fields)]) for grid, fields in postings.items()}


def auction(vehicle: Vehicle, options: Namespace) -> None:
    """Stay plugged in, offer all that is spare in each slot, and accept every award."""
    invitations = vehicle.listen(INVITATION, "aggregator-")
    awards = vehicle.listen(AWARD, "aggregator-")
    car, link = Car(vehicle), vehicle.link
    while not car.body.plugged:
        car.plug_in(car.place)
    while vehicle.wait(lambda: invitations or awards, inf):
        if invitations:
            _, (slot, auctioneer, _due_s, least_kwh, *_) = invitations.popitem()
            if car.spare_kwh() >= least_kwh:
                link.send(BID, auctioneer, slot, options.ask_kwh, car.spare_kwh(), options.max_kw)
        else:
            aggregator, (slot, energy_kwh, price, *_) = awards.popitem()
            link.send(ACCEPT, aggregator, slot)
            print(f"won slot {slot}: {energy_kwh:.6f} kWh at {price:.4f}")


def echo(vehicle: Vehicle, _: Namespace) -> None:
    """Time round trips to the micro-grid, on the wall."""
    link, pongs = vehicle.link, vehicle.listen(PONG, "grid-")
    while True:
        round, sent_ms = link.next_number(), link.wall_ms
        link.send(PING, "grid-1", round)
        if vehicle.wait(lambda: pongs.get("grid-1", [None])[0] == round):  # noqa: B023
            print(f"round trip {link.wall_ms - sent_ms} ms")
        vehicle.wait(lambda: False, 100)


STRATEGIES = {"roaming": roaming, "auction": auction, "echo": echo}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("scheme", choices=STRATEGIES)
    for flag, default, meaning in (
        ("--energy-kwh", 20.0, "roaming: to buy or sell at a time"),
        ("--ask-kwh", 0.0, "auction: ask the price of a group of this size"),
        ("--max-kw", 75.0, "auction: the power that it can give"),
    ):
        parser.add_argument(flag, type=float, default=default, help=f"{meaning} (%(default)s)")
    options = parser.parse_args()
    try:
        link = PahoLink(options, broadcasts=("price",) if options.scheme == "roaming" else ())
    except (ValueError, OSError) as error:
        parser.error(str(error))

    with link:
        while True:
            link.step()
            if link.in_run:
                with suppress(RunEnded):
                    STRATEGIES[options.scheme](Vehicle(link), options)


if __name__ == "__main__":
    main()
