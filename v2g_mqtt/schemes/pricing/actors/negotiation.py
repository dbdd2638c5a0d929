"""How the aggregator leads its users to one interval's equilibrium, knowing only their bids."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from math import fsum, inf
from statistics import fmean
from typing import NamedTuple

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.actors.books import TOLERANCE
from v2g_mqtt.bus.rounds import Board, Inbox
from v2g_mqtt.schemes.pricing.messages import Bid, Quote, Turn
from v2g_mqtt.schemes.pricing.model.game import Prices, Tariff, damped_total_kwh
from v2g_mqtt.schemes.pricing.records import ClosingRow, RoundRow
from v2g_mqtt.schemes.pricing.settings import PricingSettings

BID_SPACING_S = 0.005  # Bids come at most 200 a second, so that they do not swamp a radio.
MAX_ROUNDS = 10_000
MISSED_QUOTES = 3  # In a row, after which a user's bid lapses.


class Terms(NamedTuple):
    interval: int
    tariff: Tariff
    planned_kwh: float
    users: Mapping[str, tuple[float, float]]  # The least and the most that each can want.
    deadline_s: float


class Negotiation(ABC):
    """Rounds go on until every user bids and the bids have settled, or until the deadline.

    A user who falls silent loses its bid, and is not waited for until the others have settled.
    """

    def __init__(self, aggregator: Actor, settings: PricingSettings) -> None:
        self._aggregator = aggregator
        self._settings = settings
        self._last_round = 0
        self._possible_kwh: Mapping[str, tuple[float, float]] = {}
        self._first_round = 0  # Of the interval.
        self._bids_kwh: dict[str, float] = {}
        self._total_kwh = 0.0  # The total whose prices the bids stand at.

    async def run(self, terms: Terms) -> tuple[dict[str, float], Prices]:
        """Returns the bids that stand, and their prices.

        Unsettled bids trade at the planned prices. Eq. 1 on their sum can be many times any price
        that was quoted, and would reward the aggregator for a bad network.
        """
        aggregator, tariff = self._aggregator, terms.tariff
        opened_s, rounds, settled = aggregator.now_s, 0, False
        bids_kwh = self._bids_kwh = {}
        self._possible_kwh, self._first_round = terms.users, self._last_round + 1
        self._open(terms)
        while aggregator.now_s < terms.deadline_s and rounds < MAX_ROUNDS:
            rounds += 1
            awaited = terms.users if settled or not bids_kwh else list(bids_kwh)
            residual_kwh = await self._round(terms, awaited)
            settled = bool(bids_kwh) and residual_kwh <= self._settings.tolerance_kwh
            price, demand_kwh = tariff.prices(self._total_kwh).selling, fsum(bids_kwh.values())
            state = len(bids_kwh), price, demand_kwh, residual_kwh if residual_kwh < inf else None
            aggregator.record(RoundRow(aggregator.now_s, terms.interval, *state))
            if settled and len(bids_kwh) == len(terms.users):
                break
        prices = tariff.prices(self._total_kwh if settled else terms.planned_kwh)
        outcome = rounds, len(bids_kwh), settled, prices.selling if bids_kwh else None
        aggregator.record(ClosingRow(terms.interval, opened_s, aggregator.now_s, *outcome))
        return bids_kwh, prices

    def _next_round(self) -> int:
        self._last_round += 1
        return self._last_round

    def _objection(self, user: str, bid: Bid) -> str | None:
        if bid.round > self._last_round:
            return f"a bid for round {bid.round:,}, which has not been called"
        if bid.round < self._first_round:
            return None  # It is only late, and the interval that it was for is over.
        least_kwh, most_kwh = self._possible_kwh.get(user, (-inf, inf))
        if not least_kwh - TOLERANCE <= bid.energy_kwh <= most_kwh + TOLERANCE:
            return f"a bid of {bid.energy_kwh:g} kWh, outside {least_kwh:.4g} to {most_kwh:.4g}"
        return None

    @abstractmethod
    def _open(self, terms: Terms) -> None: ...

    @abstractmethod
    async def _round(self, terms: Terms, awaited: Iterable[str]) -> float:
        """Bring the bids and the total up to date. Returns how unsettled they are, in kWh."""


class InTurns(Negotiation):
    """Algorithm 1, from no demand. A round is a sweep, and its residual the largest change."""

    def __init__(self, aggregator: Actor, settings: PricingSettings) -> None:
        super().__init__(aggregator, settings)
        self._inbox = Inbox(aggregator.bus, Bid, objection=self._objection)
        self._residual_kwh = inf  # That of the last whole sweep.

    def _open(self, terms: Terms) -> None:
        self._total_kwh, self._residual_kwh = 0.0, inf

    async def _round(self, terms: Terms, awaited: Iterable[str]) -> float:
        aggregator, bids_kwh, residual_kwh = self._aggregator, self._bids_kwh, 0.0
        for user in awaited:
            round, asked_s, before_kwh = self._next_round(), aggregator.now_s, bids_kwh.get(user, 0)
            prices = terms.tariff.prices(self._total_kwh - before_kwh)
            aggregator.bus.send(Turn(round, terms.interval, terms.tariff.alpha, *prices), user)
            until_s = min(asked_s + self._settings.reply_timeout_s, terms.deadline_s)
            if bid := await self._inbox.reply(round, user, until_s):
                bids_kwh[user] = bid.energy_kwh
            elif aggregator.now_s < terms.deadline_s:
                bids_kwh.pop(user, None)
            else:  # The deadline cut the turn short, so the earlier bid stands.
                return max(residual_kwh, self._residual_kwh)
            change_kwh = bids_kwh.get(user, 0) - before_kwh
            self._total_kwh += change_kwh
            residual_kwh = max(residual_kwh, abs(change_kwh))
            await aggregator.sleep_until(asked_s + BID_SPACING_S)
        self._residual_kwh = residual_kwh
        return residual_kwh


class Simultaneous(Negotiation):
    """Everyone answers a damped total, at first the purchase. A late bid counts in a later round.

    The residual is the largest gap between the bids' sum and a total that one of them answered.
    """

    def __init__(self, aggregator: Actor, settings: PricingSettings) -> None:
        super().__init__(aggregator, settings)
        self._board = Board(aggregator.bus, Bid, objection=self._objection)
        self._quoted_kwh: dict[int, float] = {}  # By round, in this interval.
        self._next_kwh = 0.0
        self._news: dict[str, tuple[Bid, int]] = {}  # Each user's last bid, and when it came.

    async def run(self, terms: Terms) -> tuple[dict[str, float], Prices]:
        outcome = await super().run(terms)
        if self._quoted_kwh:
            self._board.close(max(self._quoted_kwh))
        return outcome

    def _open(self, terms: Terms) -> None:
        self._quoted_kwh = {}
        self._total_kwh = self._next_kwh = terms.tariff.purchase_kwh

    async def _round(self, terms: Terms, awaited: Iterable[str]) -> float:
        aggregator, latest, round = self._aggregator, self._board.latest, self._next_round()
        spread_s = len(terms.users) * BID_SPACING_S
        self._quoted_kwh[round] = self._next_kwh
        prices = terms.tariff.prices(self._next_kwh)
        aggregator.bus.send(Quote(round, terms.interval, terms.tariff.alpha, *prices, spread_s))
        until_s = aggregator.now_s + spread_s + self._settings.reply_timeout_s
        until_s = min(until_s, terms.deadline_s)
        self._board.expect(round, until_s)
        for user in awaited:
            while aggregator.now_s < until_s and (user not in latest or latest[user].round < round):
                await self._board.news(until_s)
        answered_kwh = self._take_bids(terms.users, round)
        if not answered_kwh:
            return inf
        self._total_kwh = fmean(answered_kwh)
        self._next_kwh = damped_total_kwh(answered_kwh, self._bids_kwh.values())
        demand_kwh = fsum(self._bids_kwh.values())
        return max(abs(demand_kwh - total_kwh) for total_kwh in answered_kwh)

    def _take_bids(self, users: Iterable[str], round: int) -> list[float]:
        """Keep the bids that still stand. Returns the total that each of them answered."""
        self._bids_kwh.clear()
        answered_kwh = []
        for user in users:
            if (bid := self._board.latest.get(user)) is None:
                continue
            if user not in self._news or self._news[user][0] is not bid:
                self._news[user] = bid, round
            if bid.round in self._quoted_kwh and round - self._news[user][1] < MISSED_QUOTES:
                self._bids_kwh[user] = bid.energy_kwh
                answered_kwh.append(self._quoted_kwh[bid.round])
        return answered_kwh
