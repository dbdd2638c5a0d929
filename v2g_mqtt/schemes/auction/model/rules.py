"""A scenario's rules, as the actors and the reference both apply them."""

from math import inf

import numpy as np

from v2g_mqtt.schemes.auction.model import clearing, groups
from v2g_mqtt.schemes.auction.model.clearing import Clearing
from v2g_mqtt.schemes.auction.model.groups import Bids, Group
from v2g_mqtt.schemes.auction.model.tariff import Floats, Indices
from v2g_mqtt.schemes.auction.settings import (
    AuctionSettings,
    GroupRules,
    PostedRules,
    PublishedRules,
    RepairedRules,
    Rules,
    VcgRules,
)


def admit(bids: Bids, settings: AuctionSettings) -> tuple[Indices, Bids]:
    """The bids that count, each cut to what a charger can take from it in the slot."""
    power_kw = np.minimum(bids.power_kw, settings.max_power_kw)
    offer_kwh = np.minimum(bids.offer_kwh, power_kw * (settings.delivery_s / 3600))
    rows = np.flatnonzero(offer_kwh >= settings.least_kwh)
    return rows, Bids(bids.ask_kwh, offer_kwh, power_kw).take(rows)


def power_cap_kw(rules: Rules, aggregator: int) -> float:
    caps_kw = rules.power_caps_kw if isinstance(rules, GroupRules) else []
    return caps_kw[aggregator % len(caps_kw)] if caps_kw else inf


def form_group(bids: Bids, rules: Rules, cap_kw: float) -> Group:
    match rules:
        case PublishedRules(eta=eta):
            return groups.gsf(bids, eta) if cap_kw == inf else groups.pc_gsf(bids, eta, cap_kw)
        case RepairedRules(eta=eta):
            return groups.repaired(bids, eta, cap_kw)
        case PostedRules(share_kwh=share_kwh):
            return groups.posted(bids, share_kwh, cap_kw)
    raise ValueError(f"the {rules.model} rules form no groups")


def clear(
    prices: Floats, energies_kwh: Floats, deficit_kwh: float, settings: AuctionSettings
) -> Clearing:
    match settings.rules:
        case RepairedRules() | PostedRules():
            reserve_price = settings.tariff.reserve_price
            return clearing.critical(prices, energies_kwh, deficit_kwh, reserve_price)
        case VcgRules():
            first = slice(clearing.MAX_EXACT_BIDS)  # Real chargers may bring more vehicles.
            return clearing.exact(prices[first], energies_kwh[first], deficit_kwh, settings.tariff)
    return clearing.greedy(prices, energies_kwh, deficit_kwh)
