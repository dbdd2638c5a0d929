"""The game with no network, and the paper's two benchmarks (section V-B)."""

from operator import itemgetter

from v2g_mqtt.actors.books import Record
from v2g_mqtt.schemes.trading.messages import Price
from v2g_mqtt.schemes.trading.model import equations
from v2g_mqtt.schemes.trading.model.driver import Driver, Turn, new_driver, resume
from v2g_mqtt.schemes.trading.model.micro_grid import Seller
from v2g_mqtt.schemes.trading.model.population import Population
from v2g_mqtt.schemes.trading.records import PurchaseRow
from v2g_mqtt.schemes.trading.settings import TradingSettings

ENTRANT, WOENT, E2VC, POOLED_E2VC = "ENTRANT", "WoENT", "E2VC", "E2VC, pooled"


def play(population: Population, settings: TradingSettings, record: Record) -> list[PurchaseRow]:
    """The same turns in the same order, with every answer at hand at once."""
    sellers = {
        name: Seller(name, place, settings, record) for name, place in population.grids.items()
    }
    drivers = [new_driver(profile, settings) for profile in population.fleet]
    prices: dict[str, Price] = {}
    for round in range(settings.rounds):
        prices |= {name: price for name, seller in sellers.items() if (price := seller.post(round))}
        asked = False
        turns = [(driver.draw_turn_s(round), driver) for driver in drivers]
        for now_s, driver in sorted(turns, key=itemgetter(0)):
            asked |= _take_turn(driver, driver.turn(prices, round), sellers, now_s)
        if not asked:
            break  # Every later round would be the same.
    return [
        PurchaseRow(contract.vehicle, contract.grid, contract.energy_kwh, contract.price)
        for seller in sellers.values()
        for contract in seller.strike_contracts(settings.close_s).values()
    ]


def _take_turn(driver: Driver, turn: Turn, sellers: dict[str, Seller], now_s: float) -> bool:
    """True if the vehicle asked for anything."""
    vehicle, grant = driver.profile.name, None
    while question := resume(turn, grant):
        grid, ask = question
        grant = sellers[grid].answer(vehicle, ask, now_s)
    while driver.owed:
        sellers[driver.owed.popitem()[0]].release(vehicle, now_s)
    return grant is not None


def baselines(population: Population, settings: TradingSettings) -> dict[str, list[PurchaseRow]]:
    """Pooled E2VC has every micro-grid's excess, which parts the game's effect from supply's."""
    nearest_only = settings.model_copy(update={"reach_m": 0.0})
    return {
        WOENT: play(population, nearest_only, record=lambda _: None),
        E2VC: _one_seller(population, settings.excess_kwh),
        POOLED_E2VC: _one_seller(population, settings.excess_kwh * settings.micro_grids),
    }


def _one_seller(population: Population, capacity_kwh: float) -> list[PurchaseRow]:
    price, energies_kwh = equations.e2vc(
        [profile.need_kwh for profile in population.fleet], capacity_kwh
    )
    seller = next(iter(population.grids))
    return [
        PurchaseRow(profile.name, seller, energy_kwh, price)
        for profile, energy_kwh in zip(population.fleet, energies_kwh, strict=True)
    ]
