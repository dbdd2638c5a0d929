"""A micro-grid's decisions (Algorithm 2), with no I/O."""

from collections.abc import Callable
from math import fsum, inf

from v2g_mqtt.schemes.trading.messages import Grant, Order, Price, Request
from v2g_mqtt.schemes.trading.model import equations
from v2g_mqtt.schemes.trading.records import ContractRow, GrantRow
from v2g_mqtt.schemes.trading.settings import TradingSettings
from v2g_mqtt.world.geometry import Position

_POSTINGS_PER_VALIDITY = 3


class Seller:
    def __init__(
        self,
        name: str,
        place: Position,
        settings: TradingSettings,
        record: Callable[[GrantRow | ContractRow], None],
    ) -> None:
        self.name = name
        self.place = place
        self.settings = settings
        self.grants_kwh: dict[str, float] = {}
        self.load_kwh = 0.0
        self._record = record
        self._changed = False
        self._posted_round = -inf

    def post(self, round: int) -> Price | None:
        """The round's broadcast. An unchanged one is repeated only to keep it from lapsing."""
        settings = self.settings
        next_age_s = (round + 1 - self._posted_round) * settings.round_s
        if not self._changed and next_age_s <= settings.price_valid_s / _POSTINGS_PER_VALIDITY:
            return None
        self._changed, self._posted_round = False, round
        self.load_kwh = fsum(self.grants_kwh.values())  # Sheds the running sum's rounding.
        return Price(round, *self.place, self.load_kwh, settings.excess_kwh)

    def answer(self, vehicle: str, ask: Request | Order, now_s: float) -> Grant:
        energy_kwh = ask.energy_kwh if isinstance(ask, Order) else self._admit(vehicle, ask)
        self._hold(vehicle, energy_kwh, now_s)
        return Grant(ask.round, energy_kwh, self.load_kwh)

    def release(self, vehicle: str, now_s: float) -> None:
        self._hold(vehicle, 0.0, now_s)

    def strike_contracts(self, now_s: float) -> dict[str, ContractRow]:
        """Fix the price, and turn each grant into a contract for its share of what exists."""
        load_kwh, excess_kwh = fsum(self.grants_kwh.values()), self.settings.excess_kwh
        price, share = equations.price(load_kwh, excess_kwh), equations.ration(load_kwh, excess_kwh)
        contracts = {
            vehicle: ContractRow(now_s, self.name, vehicle, kwh, share * kwh, price)
            for vehicle, kwh in self.grants_kwh.items()
        }
        for contract in contracts.values():
            self._record(contract)
        return contracts

    def _admit(self, vehicle: str, request: Request) -> float:
        """The best response to the true load. A grant that is nearly as good stays as it is."""
        need_kwh, excess_kwh = request.need_kwh, self.settings.excess_kwh
        held_kwh = self.grants_kwh.get(vehicle, 0.0)
        best_kwh, best = equations.best_response(
            need_kwh, max(0.0, self.load_kwh - held_kwh), excess_kwh
        )
        held = equations.utility(need_kwh, held_kwh, equations.price(self.load_kwh, excess_kwh))
        if best <= request.utility_to_beat:
            return 0.0
        return best_kwh if best > held + self.settings.tolerance else held_kwh

    def _hold(self, vehicle: str, energy_kwh: float, now_s: float) -> None:
        before_kwh = self.grants_kwh.pop(vehicle, 0.0)
        if energy_kwh:
            self.grants_kwh[vehicle] = energy_kwh
        if energy_kwh != before_kwh:
            self.load_kwh = max(0.0, self.load_kwh - before_kwh) + energy_kwh
            self._changed = True
            self._record(GrantRow(now_s, self.name, vehicle, energy_kwh))
