"""A seed gives a small scenario, a network and a schedule of faults."""

from math import inf
from random import Random
from typing import NamedTuple

from tests.support import IDEAL, MESH, delay, fault


class Market(NamedTuple):
    scenario: str
    changes: dict
    actors: list  # Patterns that match in it.
    moments_s: list  # Around which it is busy.


def roaming(pick):
    changes = {
        "fleet.vehicles": pick([1, 4, 10]),
        "roaming.micro_grids": pick([1, 3]),
        "roaming.duration_s": 150,
        "roaming.round_s": pick([3, 10]),
        "roaming.pause_s": 20,
        "roaming.stagger_share": pick([0, 0.5]),
        "roaming.charger_kw": pick([2000, 180_000]),
        "roaming.charger_efficiency": pick([0.9, 1]),
        "roaming.supply.mean_kwh": pick([0, 100]),
        "roaming.reply_timeout_s": pick([2, 30]),
    }
    return Market("roaming", changes, ["grid-1", "grid-*"], [0, 20, 60, 120])


def trading(pick):
    changes = {
        "fleet.vehicles": pick([1, 5, 10]),
        "trading.rules": pick(["repaired", "repaired", "published"]),
        "trading.micro_grids": pick([1, 2, 4]),
        "trading.excess_kwh": pick([5, 40, 1000]),
        "trading.reach_m": pick([0, 600, 5000]),
        "trading.consumption_kwh_per_km": pick([0, 2]),
        "trading.rounds": pick([2, 12]),
        "trading.reply_timeout_s": pick([2, 60]),
        "trading.charger_kw": pick([500, 1e6]),
    }
    return Market("trading", changes, ["grid-1", "grid-*"], [0, 20, 60, 120, 180])


def auction(pick):
    changes = {
        "fleet.vehicles": pick([1, 7, 14]),
        "auction.aggregators": pick([1, 2]),
        "auction.slots": 3,
        "auction.rules.model": pick(["published", "repaired", "posted", "gsb", "vcg"]),
        "auction.demand.model": "fixed",
        "auction.demand.deficit_kwh": pick([10, 100, 1000]),
        "auction.max_ask_kwh": 60,
        "auction.unreliable_share": pick([0, 0.3]),
    }
    moments_s = [slot_s + into_s for slot_s in (0, 1800) for into_s in (0, 75, 105, 900)]
    return Market("auction", changes, ["grid-1", "aggregator-1"], moments_s)


def pricing(pick):
    changes = {
        "fleet.vehicles": pick([1, 2]),
        "pricing.intervals": 2,
        "pricing.interval_s": 900,
        "pricing.supplier_prices": pick([[3, 7], [-2, 12]]),
        "pricing.households_per_vehicle": pick([0, 1]),
        "pricing.buying_base_price": pick([8, 3]),
        "pricing.responses": pick(["simultaneous", "turns"]),
        "pricing.reply_timeout_s": pick([2, 60]),
        "pricing.household_kw": pick([30, 1000]),
        "pricing.vehicle_battery_kwh": pick([200, 1000]),
        "pricing.charger_kw": pick([150, 10_000]),
        "pricing.alpha_values": 3,
        "pricing.battery_steps": 10,
    }
    return Market("pricing", changes, ["aggregator-1"], [0, 90, 92, 690, 900, 990])


def parking(pick):
    policy = pick(["uncoordinated", "fcfs", "charge", "v2v", "v2g"])
    changes = {
        "fleet.vehicles": pick([1, 6, 14]),
        "parking.policy": policy,
        "parking.compare": [],
        "parking.lots": [
            {"bus": 29, "chargers": 4, "mean_stay_min": 40},
            {"bus": 36, "chargers": 3, "mean_stay_min": 30},
        ],
        "parking.start_h": 20,
        "parking.duration_h": 1,
        "parking.charger_kw": pick([72, 300]),
        "parking.load_forecast_error": pick([0, 0.05]),
        "parking.battery_kwh": 80,
        "parking.safe_power_kw": pick([0, 0, 10]),
    }
    actors = ["aggregator-1", *["controller"] * (policy != "uncoordinated")]
    return Market("parking", changes, actors, [0, 540, 600, 1140, 1800, 2400])


def regulation(pick):
    changes = {
        "fleet.vehicles": pick([1, 2]),
        "fleet.types": [{"battery_kwh": pick([0.2, 60])}],
        "regulation.duration_min": 5,
    }
    return Market("regulation", changes, ["grid-1", "aggregator-1"], [0, 60, 200, 360])


OWN_LINES = (
    {"preset": "lte"},
    {"preset": "nb-iot"},
    {"delay_ms": 50, "loss": 0.1, "loss_burst_packets": 3, "up": {"bandwidth_kbps": 20}},
)
MARKETS = (roaming, trading, auction, pricing, parking, regulation)


def draw_case(seed):
    """The scenario's name, its changes, and whether ties are shuffled."""
    random = Random(seed)
    pick = random.choice
    market = MARKETS[seed % len(MARKETS)](pick)
    delay_ms = pick([10, 300, 3000, 10_000])
    link = delay(delay_ms, jitter_ms=pick([0, delay_ms / 2]), loss=pick([0, 0, 0.05, 0.3]))
    changes = {
        **market.changes,
        **pick([IDEAL, MESH, link, link]),
        "seed": seed,
        "area.width_m": 1200,
        "area.height_m": 1200,
        "mqtt.broker": pick(["memory"] * 5 + ["amqtt"]),
        "mqtt.keep_alive_s": pick([30, 60, 900]),
        "faults": [_draw_fault(random, market) for _ in range(random.randint(0, 4))],
    }
    shuffled = pick([False, True])
    changes |= {
        "mqtt.qos": pick([None, None, 0, 1, 2]),
        "mqtt.max_in_flight": pick([0, 0, 1, 20]),
        "mqtt.max_queued": pick([200_000, 200_000, 1, 10]),
        "mqtt.broker_rate_per_s": pick([inf, inf, inf, 2, 200]),
        "mqtt.nagle": pick([False, True]),
        "mqtt.tls": pick([None, None, "1.2", "1.3"]),
    }
    if pick([False, True]) and changes["fleet.vehicles"] > 1:  # One must stay behind the gateway.
        changes["network.links"] = [{"clients": ["ev-*"], "share": 0.5, **pick(OWN_LINES)}]
    if pick([False, False, True]):
        slow = {"hosts": [pick([*market.actors, "ev-*"])], "delay_ms": pick([300, 20_000])}
        changes["faults"].append(fault("delay", pick(market.moments_s), pick([1, 100]), **slow))
    return market.scenario, changes, shuffled


def _draw_fault(random, market):
    pick = random.choice
    who = [pick([*market.actors, *market.actors, "charger-1", "charger-*", "ev-*", "*"])]
    kind, others = pick(
        [
            ("crash", {"actors": who}),
            ("crash", {"actors": who}),
            ("partition", {"hosts": who}),
            ("broker-restart", {}),
            ("duplicates", {"share": pick([0.3, 1.0])}),
            ("gateway-down", {}),
        ]
    )
    at_s = pick(market.moments_s) + pick([0, random.uniform(0, 1), random.uniform(0, 60)])
    return fault(kind, at_s, pick([0.5, 10, 100, 1500]), **others)
