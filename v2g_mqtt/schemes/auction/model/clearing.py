"""The grid's decision: which sellers, groups or single vehicles, cover its deficit."""

from typing import NamedTuple

import numpy as np

from v2g_mqtt.schemes.auction.model.tariff import Floats, Indices, Tariff

MAX_EXACT_BIDS = 20


class Clearing(NamedTuple):
    winners: Indices  # In order of acceptance.
    prices: Floats  # What each is paid a kWh.


def greedy(prices: Floats, energies_kwh: Floats, deficit_kwh: float) -> Clearing:
    """Algorithms 1 (GSB) and 3 (GD), which are one rule: all get the highest winning price."""
    order = _stable_order(prices / energies_kwh)
    winners = order[: _needed(energies_kwh[order].cumsum(), deficit_kwh)]
    return Clearing(winners, np.full(len(winners), prices[winners].max(initial=0.0)))


def critical(
    prices: Floats, energies_kwh: Floats, deficit_kwh: float, reserve_price: float
) -> Clearing:
    """The cheapest win, each at the price at which the others alone would cover the deficit."""
    order = _stable_order(prices)
    order = order[prices[order] <= reserve_price]
    totals_kwh = energies_kwh[order].cumsum()
    winners = order[: _needed(totals_kwh, deficit_kwh)]
    covering = totals_kwh.searchsorted(deficit_kwh + energies_kwh[winners])
    covering = np.maximum(covering, np.arange(len(winners)) + 1)  # Never itself, by rounding.
    return Clearing(winners, np.append(prices[order], reserve_price)[covering])


def exact(prices: Floats, energies_kwh: Floats, deficit_kwh: float, tariff: Tariff) -> Clearing:
    """Eq. 2-4 over every subset of the bids, with the VCG prices of eq. 5."""
    supplies_kwh, costs = _subset_sums(energies_kwh), _subset_sums(prices * energies_kwh)
    costs += tariff.balancing_cost(deficit_kwh - supplies_kwh)
    best = costs.argmin()
    winners = np.flatnonzero(best >> np.arange(len(prices)) & 1)
    without = np.array([costs.reshape(-1, 2, 2**winner)[:, 0].min() for winner in winners])
    return Clearing(winners, prices[winners] + (without - costs[best]) / energies_kwh[winners])


def _needed(totals_kwh: Floats, deficit_kwh: float) -> int:
    return int(totals_kwh.searchsorted(deficit_kwh)) + 1 if deficit_kwh > 0 else 0


def _subset_sums(values: Floats) -> Floats:
    """Bit i of an index says whether its subset holds value i."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


def _stable_order(keys: Floats) -> Indices:
    """A stable sort takes over twice as long, and only ties need it."""
    order = keys.argsort()
    return order if np.diff(keys[order]).all() else keys.argsort(kind="stable")
