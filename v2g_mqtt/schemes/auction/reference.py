"""The day solved centrally: every bid is in time, and every award arrives."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from v2g_mqtt.results.tables import Row, Tables
from v2g_mqtt.schemes.auction.model.groups import Bids
from v2g_mqtt.schemes.auction.model.population import Population
from v2g_mqtt.schemes.auction.model.rules import admit, clear, form_group, power_cap_kw
from v2g_mqtt.schemes.auction.model.tariff import Floats, Indices
from v2g_mqtt.schemes.auction.records import (
    BaselineRow,
    ContractRow,
    CreditRow,
    GroupRow,
    SaleRow,
    SlotRow,
)
from v2g_mqtt.schemes.auction.settings import GroupRules, GsbRules
from v2g_mqtt.schemes.measuring import share

_PREFIXES = {"vehicle": "ev-", "aggregator": "aggregator-"}


class _Awards(NamedTuple):
    vehicle: Indices
    energy_kwh: Floats
    price: Floats
    grid_price: Floats


def solve_day(population: Population, tables: Tables) -> None:
    for slot in _Day(population, tables).solve():
        tables.add(slot)
    gsb = replace(population, settings=population.settings.model_copy(update={"rules": GsbRules()}))
    for row in _Day(gsb).baseline():
        tables.add(row)


def fulfilment(population: Population, sales: pl.DataFrame, credit: pl.DataFrame) -> float:
    """The share of the energy due under the rules that came from the vehicles it was due from.

    Each slot is held again with every bid heard, from the batteries as the run had left them. So
    a late bid costs in its own slot, and does not make the rest of the day look wrong.
    """
    count = len(population.spare_kwh)
    number = pl.col("vehicle").str.strip_prefix(_PREFIXES["vehicle"]).cast(pl.Int64, strict=False)

    def by_vehicle(rows: pl.DataFrame, slot: int, column: str) -> Floats:
        rows = rows.filter(number.is_between(1, count), slot=slot)  # A real one has any name.
        indices, values = rows.select(number - 1, column)
        return np.bincount(indices.to_numpy(), values.to_numpy(), count).astype(float)

    day, due_kwh, fulfilled_kwh = _Day(population), 0.0, 0.0
    for slot in np.flatnonzero(population.deficit_kwh).tolist():
        _, awards = day.auction(slot)
        sold_kwh = by_vehicle(sales, slot, "energy_kwh")
        owed_kwh = awards.energy_kwh * ~population.unreliable[awards.vehicle]
        due_kwh += owed_kwh.sum()
        fulfilled_kwh += np.minimum(owed_kwh, sold_kwh[awards.vehicle]).sum()
        day.spare_kwh -= sold_kwh
        # A strike for an award that was lost bars a vehicle which the rules would have kept.
        day.strikes += (by_vehicle(credit, slot, "strikes") > 0) & population.unreliable
    return share(fulfilled_kwh, due_kwh)


class _Day:
    def __init__(self, population: Population, tables: Tables | None = None) -> None:
        self._population = population
        self._settings = population.settings
        self._tables = tables
        self.spare_kwh = population.spare_kwh.copy()
        self.strikes = np.zeros(len(population.spare_kwh), np.int32)

    def solve(self) -> Iterator[SlotRow]:
        population = self._population
        for slot, deficit_kwh in enumerate(population.deficit_kwh.tolist()):
            bids, contracted_kwh = 0, 0.0
            if deficit_kwh:
                bids, awards = self.auction(slot)
                contracted_kwh = awards.energy_kwh.sum()
                self._record_deliveries(slot, *self._deliver(awards))
            yield SlotRow(slot, population.load_kw[slot], deficit_kwh, bids, contracted_kwh)

    def auction(self, slot: int) -> tuple[int, _Awards]:
        """The number of bids that reach the grid, and the awards."""
        in_groups = isinstance(self._settings.rules, GroupRules)
        return self._in_groups(slot) if in_groups else self._singly(slot)

    def baseline(self) -> Iterator[BaselineRow]:
        for slot in np.flatnonzero(self._population.deficit_kwh).tolist():
            kept, _ = self._deliver(self._singly(slot)[1])
            yield BaselineRow(slot, kept.energy_kwh.sum(), (kept.energy_kwh * kept.price).sum())

    def _bids(self, slot: int) -> tuple[Indices, Bids]:
        barred = self.strikes >= self._settings.strikes_to_bar
        offer_kwh = np.where(barred, 0.0, self.spare_kwh)
        population = self._population
        return admit(
            Bids(population.asks_kwh(slot), offer_kwh, population.power_kw), self._settings
        )

    def _singly(self, slot: int) -> tuple[int, _Awards]:
        settings = self._settings
        bidders, (_, offer_kwh, _) = self._bids(slot)
        asked = settings.tariff.feedback_price(offer_kwh)
        winners, prices = clear(asked, offer_kwh, self._population.deficit_kwh[slot], settings)
        return len(bidders), _Awards(bidders[winners], offer_kwh[winners], prices, prices)

    def _in_groups(self, slot: int) -> tuple[int, _Awards]:
        formed, members = self._form_groups(slot)
        offers = formed.filter(pl.col("members") > 0)
        aggregator, sizes, share_kwh, price = (
            offers[name].to_numpy() for name in ("aggregator", "members", "share_kwh", "price")
        )
        energy_kwh = sizes * share_kwh
        won, paid = clear(price, energy_kwh, self._population.deficit_kwh[slot], self._settings)
        self._record(GroupRow, slot, **formed.to_dict())
        self._record(
            ContractRow, slot, aggregator=aggregator[won], energy_kwh=energy_kwh[won], price=paid
        )
        vehicles = np.concatenate([won[:0], *(members[number] for number in aggregator[won])])
        terms = (np.repeat(column, sizes[won]) for column in (share_kwh[won], price[won], paid))
        return len(offers), _Awards(vehicles, *terms)

    def _form_groups(self, slot: int) -> tuple[pl.DataFrame, list[Indices]]:
        """Each aggregator's row, and its members."""
        rules = self._settings.rules
        bidders, bids = self._bids(slot)
        edges = bidders.searchsorted(self._population.bounds)
        groups, members, powers_kw = [], [], []
        for number, (start, stop) in enumerate(pairwise(edges.tolist())):
            own = bids.take(slice(start, stop))
            groups.append(group := form_group(own, rules, power_cap_kw(rules, number)))
            members.append(bidders[start:stop][group.members])
            powers_kw.append(own.power_kw[group.members].sum())
        asks_kwh = np.array([group.ask_kwh for group in groups])
        columns = {
            "aggregator": np.arange(len(groups)),
            "bids": np.diff(edges),
            "members": list(map(len, members)),
            "share_kwh": [group.share_kwh for group in groups],
            "price": self._settings.tariff.feedback_price(asks_kwh),
            "power_kw": np.array(powers_kw),
        }
        return pl.DataFrame(columns), members

    def _deliver(self, awards: _Awards) -> tuple[_Awards, _Awards]:
        """The awards that are kept, and those that are broken."""
        fails = self._population.unreliable[awards.vehicle]
        kept, broken = (_Awards._make(part[rows] for part in awards) for rows in (~fails, fails))
        self.spare_kwh[kept.vehicle] -= kept.energy_kwh
        self.strikes[broken.vehicle] += 1
        return kept, broken

    def _record_deliveries(self, slot: int, kept: _Awards, broken: _Awards) -> None:
        ends, strikes = self._population.bounds[1:], self.strikes[broken.vehicle]
        self._record(
            SaleRow, slot, aggregator=ends.searchsorted(kept.vehicle, "right"), **kept._asdict()
        )
        self._record(
            CreditRow,
            slot,
            aggregator=ends.searchsorted(broken.vehicle, "right"),
            vehicle=broken.vehicle,
            missing_kwh=broken.energy_kwh,
            strikes=strikes,
            barred=strikes >= self._settings.strikes_to_bar,
        )

    def _record(self, row_type: type[Row], slot: int, **columns: ArrayLike) -> None:
        """Vehicles and aggregators come as indices, and are written by name."""
        names = {
            key: prefix + (pl.col(key) + 1).cast(pl.String)
            for key, prefix in _PREFIXES.items()
            if key in columns
        }
        if self._tables and len(frame := pl.DataFrame(columns)):
            self._tables.extend(row_type, frame.with_columns(slot=slot, **names))
