"""The first level: an aggregator forms a group from its vehicles' bids."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2g_mqtt.schemes.auction.model.tariff import Floats, Indices


class Bids(NamedTuple):
    ask_kwh: Floats  # Q: the vehicle asks the price of a group this large.
    offer_kwh: Floats  # q
    power_kw: Floats  # P

    def take(self, rows: Indices | slice) -> "Bids":
        return Bids(self.ask_kwh[rows], self.offer_kwh[rows], self.power_kw[rows])


class Group(NamedTuple):
    """Each member delivers `share_kwh`, at the price g_p(`ask_kwh`)."""

    members: Indices
    share_kwh: float  # q_c
    ask_kwh: float  # Q_(k+1)

    @property
    def energy_kwh(self) -> float:
        return len(self.members) * self.share_kwh


NO_GROUP = Group(np.empty(0, np.intp), 0.0, 0.0)


def gsf(bids: Bids, eta: float) -> Group:
    """Algorithm 2."""
    largest = _largest_offers(bids, eta)
    if len(largest) < 2:
        return NO_GROUP
    share_kwh, queue = bids.offer_kwh[largest[-1]], _by_ask(bids, largest)
    asks_kwh = bids.ask_kwh[queue]
    holds = asks_kwh[:-1] <= np.arange(len(queue) - 1, 0, -1) * share_kwh
    return _largest_group(queue, asks_kwh, share_kwh, holds)


def pc_gsf(bids: Bids, eta: float, cap_kw: float) -> Group:
    """Algorithm 4. Each rise of the threshold puts out the vehicle that had set it.

    The first k only ever lose members, so one pass does the work of the paper's repeated sorts.
    """
    largest = _largest_offers(bids, eta)
    queue, remaining = _by_ask(bids, largest).tolist(), largest.tolist()
    asks_kwh, offers_kwh, powers_kw = (column.tolist() for column in bids)
    members = dict.fromkeys(queue[:-1])  # The first k, in order of ask.
    total_kw = sum(powers_kw[member] for member in members)
    while members:
        last, share_kwh = next(reversed(members)), offers_kwh[remaining[-1]]
        if asks_kwh[last] <= (len(queue) - len(members)) * share_kwh:
            if total_kw <= cap_kw:
                in_play = set(remaining).difference(members)
                ask_kwh = min(asks_kwh[vehicle] for vehicle in in_play)
                return Group(np.array(list(members)), share_kwh, ask_kwh)
            if (put_out := remaining.pop()) in members:
                total_kw -= powers_kw[put_out]
                del members[put_out]
                continue
        total_kw -= powers_kw[members.popitem()[0]]
    return NO_GROUP


def repaired(bids: Bids, eta: float, cap_kw: float) -> Group:
    """The vehicle that sets the threshold is out, so that no member's offer moves its share."""
    largest = _largest_offers(bids, eta)
    if not len(largest):
        return NO_GROUP
    return _self_supporting(bids, largest[:-1], bids.offer_kwh[largest[-1]], cap_kw)


def posted(bids: Bids, share_kwh: float, cap_kw: float) -> Group:
    """The repaired rule with a threshold that no bid can move."""
    return _self_supporting(bids, np.flatnonzero(bids.offer_kwh >= share_kwh), share_kwh, cap_kw)


def _self_supporting(bids: Bids, vehicles: Indices, share_kwh: float, cap_kw: float) -> Group:
    """The largest k with Q_(k+1) ≤ k·q_c whose first k fit the cap."""
    queue = _by_ask(bids, vehicles)
    asks_kwh = bids.ask_kwh[queue]
    large_enough = asks_kwh[1:] <= np.arange(1, len(queue)) * share_kwh
    fits = bids.power_kw[queue[:-1]].cumsum() <= cap_kw
    return _largest_group(queue, asks_kwh, share_kwh, large_enough & fits)


def _largest_offers(bids: Bids, eta: float) -> Indices:
    count = ceil(round(eta * len(bids.offer_kwh), 9))  # 0.55 × 100 is a hair over 55.
    return (-bids.offer_kwh).argsort(kind="stable")[:count]


def _by_ask(bids: Bids, vehicles: Indices) -> Indices:
    vehicles = np.sort(vehicles)  # So that no offer decides between equal asks.
    return vehicles[bids.ask_kwh[vehicles].argsort(kind="stable")]


def _largest_group(
    queue: Indices, asks_kwh: Floats, share_kwh: float, holds: NDArray[np.bool_]
) -> Group:
    """`holds[k − 1]` says whether the queue's first k make a group."""
    (possible,) = holds.nonzero()
    if not len(possible):
        return NO_GROUP
    size = possible[-1] + 1
    return Group(queue[:size], float(share_kwh), float(asks_kwh[size]))
