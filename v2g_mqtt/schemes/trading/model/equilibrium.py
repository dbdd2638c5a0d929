"""The game as it truly stood, seen from outside. No actor knows this much."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from math import fsum
from typing import NamedTuple

from v2g_mqtt.schemes.measuring import share
from v2g_mqtt.schemes.trading.model import equations
from v2g_mqtt.schemes.trading.model.driver import Profile, in_reach
from v2g_mqtt.schemes.trading.model.population import Population
from v2g_mqtt.schemes.trading.records import (
    GrantRow,
    OutcomeRow,
    PriceRow,
    ProgressRow,
    PurchaseRow,
)
from v2g_mqtt.schemes.trading.settings import TradingSettings

Holdings = Mapping[str, tuple[str, float]]  # By vehicle: a micro-grid, and the energy from it.


class Standing(NamedTuple):
    """How far some holdings are from an equilibrium, by the repaired utility."""

    max_regret: float
    potential: float
    nearness: float  # The share of their best replies' utility that the vehicles have.


class TrueMarket:
    def __init__(self, population: Population, settings: TradingSettings) -> None:
        self.population = population
        self.settings = settings
        self._trips_kwh = []  # By vehicle, then by micro-grid in its reach, nearest first.
        for profile in population.fleet:
            far_m = {grid: profile.place.distance_m(at) for grid, at in population.grids.items()}
            reach = in_reach(far_m, settings.reach_m)
            self._trips_kwh.append({grid: settings.trip_kwh(far_m[grid]) for grid in reach})

    def judge(self, holdings: Holdings) -> Standing:
        """Regret is what a vehicle could gain by another amount, or at another micro-grid."""
        fleet, excess_kwh = self.population.fleet, self.settings.excess_kwh
        held = [holdings.get(profile.name, (None, 0.0)) for profile in fleet]
        loads_kwh: defaultdict[str | None, float] = defaultdict(float)
        for grid, energy_kwh in held:
            loads_kwh[grid] += energy_kwh
        regrets, bests, driven_kwh = [], [], []
        for profile, trips_kwh, (chosen, energy_kwh) in zip(
            fleet, self._trips_kwh, held, strict=True
        ):
            options = (
                (loads_kwh[grid] - energy_kwh * (grid == chosen), trip_kwh)
                for grid, trip_kwh in trips_kwh.items()
            )
            bests.append(equations.best_utility(profile.need_kwh, options, excess_kwh))
            driven_kwh.append(self._trip_kwh(profile, chosen) if chosen and energy_kwh else 0.0)
            price = equations.price(loads_kwh[chosen], excess_kwh)
            now = equations.utility(profile.need_kwh, energy_kwh, price, driven_kwh[-1])
            regrets.append(max(0.0, bests[-1] - now))
        needs_kwh, energies_kwh = [one.need_kwh for one in fleet], [kwh for _, kwh in held]
        potential = equations.potential(needs_kwh, energies_kwh, [*loads_kwh.values()], excess_kwh)
        tolerance, pairs = self.settings.tolerance, zip(regrets, bests, strict=True)
        missed = fsum(min(regret, best) for regret, best in pairs if regret > tolerance)
        nearness = share(fsum(bests) - missed, fsum(bests))
        return Standing(max(regrets), potential - fsum(driven_kwh), nearness)

    def replay(self, grants: Iterable[GrantRow]) -> Iterator[tuple[ProgressRow, list[PriceRow]]]:
        """The state at the opening, and after each round in which a grant changed."""
        settings = self.settings
        books: defaultdict[str, dict[str, float]] = defaultdict(dict)  # By vehicle, then by grid.
        yield self._snapshot(0, books)
        for round, rows in groupby(grants, lambda row: int(row.time_s // settings.round_s) + 1):
            if round > settings.rounds:
                return
            for row in rows:
                books[row.vehicle].pop(row.grid, None)
                if row.energy_kwh:
                    books[row.vehicle][row.grid] = row.energy_kwh
            yield self._snapshot(round, books)

    def outcomes(self, policy: str, purchases: Iterable[PurchaseRow]) -> Iterator[OutcomeRow]:
        bought = {purchase.vehicle: purchase for purchase in purchases}
        for profile in self.population.fleet:
            who = policy, profile.name, *profile.place, profile.need_kwh
            if profile.name not in bought:
                yield OutcomeRow(*who, None, None, 0.0, 0.0, 0.0)
                continue
            _, grid, energy_kwh, price = bought[profile.name]
            distance_m = profile.place.distance_m(self.population.grids[grid])
            trip_kwh = self.settings.trip_kwh(distance_m)
            utility = equations.utility(profile.need_kwh, energy_kwh, price, trip_kwh)
            yield OutcomeRow(*who, grid, distance_m, energy_kwh, price, utility)

    def _snapshot(
        self, round: int, books: Mapping[str, dict[str, float]]
    ) -> tuple[ProgressRow, list[PriceRow]]:
        """Prices count every grant. A vehicle in the midst of a switch holds only its newest."""
        time_s, excess_kwh = round * self.settings.round_s, self.settings.excess_kwh
        loads_kwh = dict.fromkeys(self.population.grids, 0.0)
        newest = {}
        for vehicle, grants_kwh in books.items():
            for grid, energy_kwh in grants_kwh.items():
                loads_kwh[grid] += energy_kwh
                newest[vehicle] = grid, energy_kwh
        holdings = {
            vehicle: (grid, energy_kwh * equations.ration(loads_kwh[grid], excess_kwh))
            for vehicle, (grid, energy_kwh) in newest.items()
        }
        total_kwh = fsum(energy_kwh for _, energy_kwh in holdings.values())
        prices = [
            PriceRow(time_s, grid, equations.price(kwh, excess_kwh))
            for grid, kwh in loads_kwh.items()
        ]
        regret, potential, _ = self.judge(holdings)
        return ProgressRow(time_s, round, total_kwh, regret, potential), prices

    def _trip_kwh(self, profile: Profile, grid: str) -> float:
        return self.settings.trip_kwh(profile.place.distance_m(self.population.grids[grid]))
