"""Well-formed messages that cannot be true: each is refused and named, and changes nothing."""

from contextlib import nullcontext
from pathlib import Path
from tempfile import mkdtemp

import pytest

from tests.schemes.auction.markets import small
from tests.support import IDEAL
from v2g_mqtt.actors.metering import Meter
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import record_run
from v2g_mqtt.schemes import regulation
from v2g_mqtt.schemes.parking import messages as parking
from v2g_mqtt.schemes.pricing import messages as pricing
from v2g_mqtt.schemes.roaming import messages as roaming
from v2g_mqtt.schemes.trading import messages as trading

MARKETS = {
    "roaming": {
        "fleet.vehicles": 8,
        "roaming.micro_grids": 1,
        "roaming.duration_s": 200,
        "roaming.pause_s": 20,
    },
    "trading": {"fleet.vehicles": 4, "trading.micro_grids": 1, "trading.rounds": 10},
    "auction": small("published"),
    "pricing": {
        "fleet.vehicles": 2,
        "pricing.intervals": 1,
        "pricing.alpha_values": 2,
        "pricing.battery_steps": 2,
    },
    "parking": {
        "fleet.vehicles": 4,
        "parking.compare": [],
        "parking.policy": "fcfs",
        "parking.duration_h": 1,
        "parking.lots": [{"bus": 29, "chargers": 5, "mean_stay_min": 1440}],
    },
    "regulation": {"fleet.vehicles": 2, "regulation.duration_min": 5},
}


def played(tmp_path, scheme, liar="", lies=()):
    """`lies` holds times, messages and receivers. The liar is otherwise its honest self."""

    def prepare(market, tables):
        cast = market.cast

        def with_lies(stage):
            actors = {actor.name: actor for actor in cast(stage)}
            for at_s, *lie in lies:
                stage.clock.call_at(at_s, lambda lie: actors[liar].bus.send(*lie), lie)
            return actors.values()

        market.cast = with_lies
        return nullcontext(Emulator(market, tables).run)

    scenario = load_scenario(scheme, MARKETS[scheme] | IDEAL)
    summary = record_run(scenario, Path(mkdtemp(dir=tmp_path)), prepare, report=False).summary
    summary.metrics.pop("slowest_solve_s", None)
    return summary


def reading(at_s, vehicle, event, energy_kwh, serial=10_000):
    return Meter(int(event == "setpoint"), serial, 1, 1, vehicle, event, at_s, energy_kwh)


LIES = {
    "a request for 1e15 kWh": (
        "roaming",
        "ev-1",
        [(n * 3 - 0.1, roaming.Request(n, 0, 0, 1e15), "grid-1") for n in range(1, 60)],
    ),
    "a sale of 1e15 kWh": (
        "roaming",
        "ev-1",
        [(n * 3 + 1, roaming.Confirm(100 + n, n, -1e15, 1e15), "grid-1") for n in range(60)],
    ),
    "a need beyond any battery": (
        "trading",
        "ev-1",
        [(95, trading.Request(10**6, 1e4, 0), "grid-1")],
    ),
    "a bid of 1e10 kWh": ("pricing", "house-1", [(91.0001, pricing.Bid(1, 1e10), "aggregator-1")]),
    "a bid a million rounds ahead": (
        "pricing",
        "ev-1",
        [(50, pricing.Bid(10**6, 1), "aggregator-1")],
    ),
    "a bill for a household's award": (
        "pricing",
        "charger-1",
        [(800, Meter(1, 10_000, 1, 1, "house-1", "safe", 800, 0.5), "aggregator-1")],
    ),
    "more charge than battery": (
        "parking",
        "ev-1",
        [(3000, parking.Request(9, 3600, 30, 1e15, 30), "aggregator-1")],
    ),
    "energy for another's vehicle": (
        "parking",
        "charger-5",
        [(3500, reading(3500, "ev-2", "safe", 40), "aggregator-1")],
    ),
    "another's vehicles": (
        "parking",
        "charger-5",
        [(2990 + n, reading(2990 + n, f"ev-{n}", "plugged", 0, n), "aggregator-1") for n in (2, 3)],
    ),
} | {
    f"a {event} reading of 1e15 kWh in {scheme}": (
        scheme,
        "charger-1",
        [(100, reading(100, "ev-1", event, 1e15), operator)],
    )
    for scheme in MARKETS
    for event in ("setpoint", "safe")
    for operator in ["grid-1" if scheme in ("roaming", "trading") else "aggregator-1"]
}


@pytest.mark.parametrize("name", LIES)
def test_a_lie_that_cannot_be_true_is_named_and_changes_nothing(tmp_path, name):
    scheme, liar, lies = LIES[name]
    honest, lied_to = played(tmp_path, scheme), played(tmp_path, scheme, liar, lies)
    assert lied_to.metrics == pytest.approx(honest.metrics)
    assert lied_to.network.malformed == len(lies)
    (warning,) = set(lied_to.warnings) - set(honest.warnings)
    assert warning.startswith(f"{liar} sent {len(lies)} message(s) that cannot be true")


def test_a_charger_that_claims_a_vehicle_first_loses_it_to_the_true_one(tmp_path):
    lies = [(0.001, reading(0, "ev-1", "plugged", 0), "aggregator-1")]
    honest, lied_to = played(tmp_path, "parking"), played(tmp_path, "parking", "charger-5", lies)
    assert lied_to.metrics == pytest.approx(honest.metrics)


def test_a_lie_that_could_be_true_is_borne_by_the_market(tmp_path):
    lies = [(n * 3 - 0.1, roaming.Request(n, 0, 0, 59), "grid-1") for n in range(1, 60)]
    honest, lied_to = played(tmp_path, "roaming"), played(tmp_path, "roaming", "ev-1", lies)
    assert lied_to.metrics["home_price"] > honest.metrics["home_price"]
    assert lied_to.network.malformed == 0


def test_an_offer_counts_for_no_more_than_its_chargers_rating(tmp_path):
    lies = [(1, regulation.Offer(10**6, 1e15, 1e15), "aggregator-1")]
    honest, lied_to = played(tmp_path, "regulation"), played(tmp_path, "regulation", "ev-1", lies)
    assert lied_to.metrics == pytest.approx(honest.metrics)
