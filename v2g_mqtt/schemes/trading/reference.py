"""The same turns in the same order, with every answer at hand at once."""

from operator import itemgetter

from v2g_mqtt.actors.books import Record
from v2g_mqtt.schemes.trading.buyer import Buyer, Turn, new_buyer, resume
from v2g_mqtt.schemes.trading.desk import Desk
from v2g_mqtt.schemes.trading.messages import Price
from v2g_mqtt.schemes.trading.records import PurchaseRow
from v2g_mqtt.schemes.trading.settings import TradingSettings
from v2g_mqtt.schemes.trading.town import Town


def play(town: Town, settings: TradingSettings, record: Record) -> list[PurchaseRow]:
    desks = {name: Desk(name, place, settings, record) for name, place in town.grids.items()}
    buyers = [new_buyer(profile, settings) for profile in town.fleet]
    prices: dict[str, Price] = {}
    for round in range(settings.rounds):
        prices |= {name: price for name, desk in desks.items() if (price := desk.post(round))}
        asked = False
        turns = [(buyer.draw_turn_s(round), buyer) for buyer in buyers]
        for now_s, buyer in sorted(turns, key=itemgetter(0)):
            asked |= _take_turn(buyer, buyer.turn(prices, round), desks, now_s)
        if not asked:
            break  # Every later round would be the same.
    return [
        PurchaseRow(contract.vehicle, contract.grid, contract.energy_kwh, contract.price)
        for desk in desks.values()
        for contract in desk.strike_contracts(settings.close_s).values()
    ]


def _take_turn(buyer: Buyer, turn: Turn, desks: dict[str, Desk], now_s: float) -> bool:
    """True if the vehicle asked for anything."""
    vehicle, grant = buyer.profile.name, None
    while question := resume(turn, grant):
        grid, ask = question
        grant = desks[grid].answer(vehicle, ask, now_s)
    while buyer.owed:
        desks[buyer.owed.popitem()[0]].release(vehicle, now_s)
    return grant is not None
