"""What both levels do with sealed bids once their deadline has passed."""

from collections.abc import Collection, Mapping

import numpy as np

from v2g_mqtt.bus.bus import Bus
from v2g_mqtt.bus.message import M
from v2g_mqtt.schemes.auction.messages import Bid
from v2g_mqtt.schemes.auction.model.groups import Bids
from v2g_mqtt.schemes.auction.model.rules import admit
from v2g_mqtt.schemes.auction.settings import AuctionSettings


def entitled(bus: Bus, received: Mapping[str, M], allowed: Collection[str]) -> dict[str, M]:
    """The allowed senders' bids by their number, so that no tie goes to the quicker link."""
    bids = {}
    for sender in sorted(received, key=lambda name: (len(name), name)):
        if sender in allowed:
            bids[sender] = received[sender]
        else:
            bus.drop_malformed(f"a bid from {sender}, who was not invited")
    return bids


def open_bids(bids: Mapping[str, Bid], settings: AuctionSettings) -> tuple[list[str], Bids]:
    """The vehicles whose bids count, and those bids."""
    values = np.array([(bid.ask_kwh, bid.offer_kwh, bid.power_kw) for bid in bids.values()], float)
    rows, admitted = admit(Bids(*values.reshape(-1, 3).T), settings)
    vehicles = list(bids)
    return [vehicles[row] for row in rows], admitted
