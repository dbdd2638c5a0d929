"""The messages, and what actors make of ones that no emulated actor would send."""

from math import inf

import pytest

from tests.support import play
from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.bus.message import codec_for
from v2g_mqtt.bus.topics import EVERYONE, topic
from v2g_mqtt.mqtt.packets import Publish
from v2g_mqtt.schemes.pricing.actors.aggregator import Aggregator
from v2g_mqtt.schemes.pricing.actors.users import Household, PricingVehicle
from v2g_mqtt.schemes.pricing.messages import (
    AGGREGATOR,
    INTERVALS_PER_REPORT,
    Award,
    Bid,
    Enrolled,
    HouseholdReport,
    Quote,
    Survey,
    Turn,
    Usage,
    VehicleReport,
)
from v2g_mqtt.schemes.pricing.model.game import HouseholdUtility, VehicleUtility
from v2g_mqtt.schemes.pricing.records import ClosingRow, PlanRow, SaleRow, UseRow
from v2g_mqtt.schemes.pricing.settings import PricingSettings
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed
from v2g_mqtt.world.station import Station

HERE = Fixed(Position(0, 0))
BIG = 2**53


class Scripted(Actor):
    """Sends each `(time_s, message, to)`, and keeps what it hears."""

    def __init__(self, stage, name, script, hears=()):
        super().__init__(stage, name, HERE)
        self.script, self.heard = script, []
        for message_type in hears:
            self.bus.on(message_type, lambda *heard: self.heard.append(heard), broadcast=True)

    async def run(self):
        for time_s, message, to in self.script:
            await self.sleep_until(time_s)
            self.bus.send(message, to)


@pytest.mark.parametrize(
    "message",
    [
        VehicleReport(1000, ((0.1, 0.1),) * INTERVALS_PER_REPORT),
        Quote(BIG, 1000, 0.1, 0.1, 0.1, 0.1),
        Turn(BIG, 1000, 0.1, 0.1, 0.1),
        Award(1000, 0.1, 0.1, 0.1),
    ],
)
def test_the_longest_packets_fit_in_256_bytes(message):
    name = topic("s" * 24, message.kind, AGGREGATOR, "e" * 24)
    packet = Publish(name, codec_for(type(message)).encode(message), 1)
    assert len(packet.encode()) <= 256


def test_users_answer_the_aggregator_alone_once_a_round_and_survive_nonsense(tmp_path):
    script = [
        (1, Quote(1, 1, 0.2, 8.96633, 8.96633, 0.0), EVERYONE),
        (2, Quote(1, 1, 0.2, 8.96633, 8.96633, 0.0), EVERYONE),
        (3, Quote(0, 1, 0.2, 5.0, 5.0, 0.0), EVERYONE),
        (4, Quote(2, 0, 0.2, 5.0, 5.0, 0.0), EVERYONE),
        (5, Turn(2, 2, 0.2, 5.0, 5.0), EVERYONE),
        (7, Quote(3, 1, 1e-4, -1e15, 1e15, 1e15), EVERYONE),
        (8, Survey(BIG, 0.0), EVERYONE),
        (9, Award(1, -1e15, 1e15, 10.0), "house-1"),
        (9, Award(BIG, 1e15, -1e15, -1e15), "ev-1"),
    ]
    cast = []

    def actors(stage):
        cast.append(Scripted(stage, AGGREGATOR, script, [Bid, HouseholdReport, VehicleReport]))
        stranger = Scripted(stage, "ev-2", [(6, Quote(9, 1, 0.2, 1.0, 1.0, 0.0), EVERYONE)])
        house = Household(stage, "house-1", HERE, [HouseholdUtility(2.0, 200.0)])
        station = Station(HERE.place, inf)
        brief = PricingSettings(interval_s=20, survey_s=1, negotiation_s=1)
        vehicle = PricingVehicle(stage, "ev-1", station, [VehicleUtility(300.0, 100.0)], brief)
        return [*cast, stranger, house, vehicle]

    outcome, tables = play(tmp_path, actors)
    bids = sorted((user, bid.energy_kwh) for user, bid in cast[0].heard if type(bid) is Bid)
    assert bids == [
        ("ev-1", pytest.approx(22.83811, abs=1e-4)),
        ("house-1", pytest.approx(45.48421, abs=1e-4)),
    ]
    assert ("ev-1", VehicleReport(1, ((300.0, 100.0),))) in cast[0].heard
    assert outcome.network.late == 2
    assert tables.read(UseRow).rows() == [(1, "house-1", 0.0)]


@pytest.mark.parametrize("responses", ["simultaneous", "turns"])
def test_the_aggregator_learns_of_users_from_messages_and_survives_nonsense(tmp_path, responses):
    settings = PricingSettings(
        intervals=1, interval_s=100, survey_s=3, negotiation_s=20, responses=responses
    )
    device = [
        (1, VehicleReport(0, ((1.0, 1.0),)), AGGREGATOR),
        (1, VehicleReport(BIG, ()), AGGREGATOR),
        (1, VehicleReport(1, ((1e5, 0.001),)), AGGREGATOR),
        (1, HouseholdReport(1, ((1.0, 1.0),)), AGGREGATOR),
        *((4.5 + n / 10, Bid(n, 1e10 * (-1) ** n), AGGREGATOR) for n in range(40)),
        (10, Bid(BIG, 0.0), AGGREGATOR),
        (30, Usage(1, 1e15), AGGREGATOR),
    ]
    stranger = [(5, Bid(1, 500.0), AGGREGATOR), (30, Usage(1, 5.0), AGGREGATOR)]
    cast = []

    def actors(stage):
        cast.append(Scripted(stage, "device-1", device, [Enrolled]))
        house = Household(stage, "house-1", HERE, [HouseholdUtility(2.0, 200.0)])
        aggregator = Aggregator(stage, HERE, [], settings, [4.0])
        return [*cast, Scripted(stage, "stranger", stranger), house, aggregator]

    _, tables = play(tmp_path, actors)
    assert (AGGREGATOR, Enrolled(0)) in cast[0].heard
    assert tables.read(PlanRow)["users"].to_list() == [2]
    assert len(tables.read(ClosingRow)) == 1
    assert set(tables.read(SaleRow)["user"]) <= {"house-1"}
