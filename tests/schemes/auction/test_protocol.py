"""What a device that stands in for a vehicle may send, and what it is sent."""

from typing import get_type_hints

import pytest

from tests.schemes.auction.markets import small
from tests.scripted import Scripted
from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.bus.message import codec_for
from v2g_mqtt.bus.topics import topic
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.auction import Auction
from v2g_mqtt.schemes.auction import messages as m
from v2g_mqtt.schemes.auction.records import SaleRow

PUBLISH_OVERHEAD_BYTES = 7


@pytest.mark.parametrize("kind", [m.Invitation, m.Bid, m.Award, m.Accept])
def test_a_vehicles_packets_fit_in_256_bytes(kind):
    name = "n" * 24
    largest = {int: 2**53, float: 1e15 / 3, str: name}
    hints = get_type_hints(kind).values()
    payload = codec_for(kind).encode(kind(*(largest[hint] for hint in hints if hint in largest)))
    assert len(topic(name, kind.kind, name, name)) + len(payload) + PUBLISH_OVERHEAD_BYTES <= 256


def play(tmp_path, rules, meddle):
    """`meddle(stage, actors)` changes the cast. Returns the outcome, metrics and sales."""

    class Meddled(Auction):
        def cast(self, stage):
            actors = {actor.name: actor for actor in super().cast(stage)}
            meddle(stage, actors)
            return actors.values()

    scheme = Meddled(load_scenario("auction", small(rules)))
    scheme.solve(Tables(tmp_path, "reference_"))
    outcome = Emulator(scheme, tables := Tables(tmp_path)).run()
    return outcome, scheme.measure(tables), tables.read(SaleRow)


@pytest.mark.parametrize("rules", ["published", "gsb"])
def test_a_stranger_changes_nothing(tmp_path, rules):
    class Stranger(Actor):
        async def run(self):
            for at_s in (1, 74, 80, 1801):
                await self.sleep_until(at_s)
                for slot in (0, 1, 2**53):
                    for message in (
                        m.Tender(slot, 1e15),
                        m.Invitation(slot, self.name, 1e15, 0),
                        m.Bid(slot, 0, 30, 100),
                        m.GroupBid(slot, 0, 1e15),
                        m.Contract(slot, 0),
                        m.Award(slot, 1e15, 0, 1e15),
                        m.Accept(slot),
                        m.Invoice(slot, 1, "ev-1", 1e15),
                        m.Entrant(slot, self.name),
                        m.Order(slot, "ev-1", 30, 100, 0),
                    ):
                        for to in ("grid-1", "aggregator-1", "ev-1"):
                            self.bus.send(message, to)

    def meddle(stage, actors):
        actors["stranger"] = Stranger(stage, "stranger", actors["grid-1"].place)

    outcome, metrics, _ = play(tmp_path, rules, meddle)
    assert metrics["converged"] == 1
    assert outcome.network.malformed > 0


def bidding(*terms):
    """ev-1 gets this bid in before its own."""

    def meddle(stage, actors):
        for to in ("aggregator-1", "grid-1"):
            send = actors["ev-1"].bus.send
            stage.clock.call_at(0.0, lambda to, send=send: send(m.Bid(0, *terms), to), to)

    return meddle


@pytest.mark.parametrize("rules", ["published", "repaired", "gsb", "vcg"])
@pytest.mark.parametrize("terms", [(0, 0, 100), (0, 30, 0), (0, 5e-324, 5e-324)])
def test_an_empty_bid_is_out(tmp_path, rules, terms):
    _, metrics, sales = play(tmp_path, rules, bidding(*terms))
    assert metrics["energy_kwh"] > 0
    assert sales.filter(vehicle="ev-1", slot=0).is_empty()


def test_a_huge_offer_is_cut_to_a_slots_worth_and_paid_as_metered(tmp_path):
    _, metrics, sales = play(tmp_path, "gsb", bidding(1e15, 1e15, 1e15))
    delivered_kwh = sales.filter(vehicle="ev-1", slot=0)["energy_kwh"].item()
    assert delivered_kwh + metrics["shortfall_kwh"] == pytest.approx(100 * 1635 / 3600)
    assert metrics["barred"] == 1


def test_a_single_bid_that_nobody_has_vouched_for_yet_is_late_and_not_malformed(tmp_path):
    async def bid(actor):
        await actor.sleep_until(1)
        actor.bus.send(m.Bid(0, 0, 30, 100), "grid-1")

    def meddle(stage, actors):
        actors["early"] = Scripted(stage, "early", bid)

    outcome, metrics, _ = play(tmp_path, "gsb", meddle)
    assert (outcome.network.late, outcome.network.malformed, metrics["converged"]) == (1, 0, 1)
