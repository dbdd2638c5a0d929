"""The game as it truly stood, seen from outside. No actor knows this much."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from math import fsum

from v2g_mqtt.schemes.trading.model import equations
from v2g_mqtt.schemes.trading.model.driver import in_reach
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


class TrueMarket:
    def __init__(self, population: Population, settings: TradingSettings) -> None:
        self.population = population
        self.settings = settings
        self._index = {grid: index for index, grid in enumerate(population.grids)}
        self._needs_kwh = [profile.need_kwh for profile in population.fleet]
        self._reaches = []
        for profile in population.fleet:
            distances_m = {
                grid: profile.place.distance_m(at) for grid, at in population.grids.items()
            }
            reach = in_reach(distances_m, settings.reach_m)
            self._reaches.append([self._index[grid] for grid in reach])

    def judge(self, holdings: Holdings) -> tuple[float, float]:
        """The largest regret and the potential, both by the repaired utility."""
        held = [holdings.get(profile.name, ("", 0.0)) for profile in self.population.fleet]
        choices = [self._index.get(grid, 0) for grid, _ in held]
        energies_kwh = [energy_kwh for _, energy_kwh in held]
        loads_kwh = equations.loads_kwh(choices, energies_kwh, len(self._index))
        state = energies_kwh, loads_kwh, self.settings.excess_kwh
        regrets = equations.regrets(self._needs_kwh, self._reaches, choices, *state)
        return max(regrets), equations.potential(self._needs_kwh, *state)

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
            utility = equations.utility(profile.need_kwh, energy_kwh, price)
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
        return ProgressRow(time_s, round, total_kwh, *self.judge(holdings)), prices
