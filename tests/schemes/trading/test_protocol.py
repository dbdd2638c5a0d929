"""A micro-grid against scripted vehicles, and a vehicle against scripted prices."""

from dataclasses import fields

import pytest

from tests.support import play
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.bus.message import codec_for
from v2g_mqtt.bus.topics import topic
from v2g_mqtt.mqtt.packets import Publish
from v2g_mqtt.schemes.trading.actors.micro_grid import MicroGrid
from v2g_mqtt.schemes.trading.actors.vehicle import TradingVehicle
from v2g_mqtt.schemes.trading.messages import (
    Confirm,
    Contract,
    Grant,
    Order,
    Price,
    Release,
    Released,
    Request,
)
from v2g_mqtt.schemes.trading.model.driver import Profile, new_driver
from v2g_mqtt.schemes.trading.model.micro_grid import Seller
from v2g_mqtt.schemes.trading.records import ContractRow, SaleRow
from v2g_mqtt.schemes.trading.settings import TradingSettings
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed
from v2g_mqtt.world.station import Station

HERE = Position(0, 0)
SETTINGS = TradingSettings(rounds=2, reply_timeout_s=10, charger_kw=3600)  # Lapses at 60 s.


class Scripted(Vehicle):
    def __init__(self, stage, name, script, station, heard):
        super().__init__(stage, name, Car(Fixed(HERE), Battery(50, 0)))
        self.script, self.station = script, station
        for answer in (Grant, Released, Contract):
            self.bus.on(answer, lambda _, message: heard.append(message))

    async def run(self):
        for at_s, step in self.script:
            await self.sleep_until(at_s)
            if step == "replug":
                self.unplug()
                self.plug_in(self.station)
            else:
                self.bus.send(step, "grid-1")
        await self.sleep_until(200)


def market(tmp_path, *scripts):
    heard = []

    def actors(stage):
        station = Station(HERE, SETTINGS.charger_kw)
        yield MicroGrid(stage, Seller("grid-1", HERE, SETTINGS, stage.record), "charger-1")
        yield Charger(stage, "charger-1", station, "grid-1")
        for number, script in enumerate(scripts, 1):
            yield Scripted(stage, f"ev-{number}", script, station, heard)

    return heard, *play(tmp_path, actors)


def test_an_unconfirmed_grant_lapses_and_raises_nobodys_price(tmp_path):
    keeps = [(1, Request(1, 10, 0)), (21, Confirm(2))]
    too_late = [(2, Request(1, 30, 0)), (61, Confirm(2))]
    heard, _, tables = market(tmp_path, keeps, too_late)
    assert heard[2:] == [Contract(2, 10, pytest.approx(10 / 99)), Contract(2, 0, 0)]
    assert tables.read(ContractRow).select("time_s", "vehicle").rows() == [(60, "ev-1")]


def test_contracts_follow_the_last_confirmation_or_release_at_once(tmp_path):
    keeps = [(1, Request(1, 10, 0)), (21, Confirm(2))]
    leaves = [(2, Request(1, 30, 0)), (3, Confirm(2)), (4, Request(3, 20, 0)), (25, Release(4))]
    _, _, tables = market(tmp_path, keeps, leaves)
    assert tables.read(ContractRow).select("time_s", "vehicle").rows() == [(25, "ev-1")]


def test_an_overtaken_or_repeated_message_changes_nothing(tmp_path):
    script = [(1, Request(5, 10, 0)), (2, Release(4)), (3, Request(5, 1, 0)), (21, Confirm(6))]
    heard, outcome, _ = market(tmp_path, script)
    assert [message.energy_kwh for message in heard] == [10, 10]
    assert outcome.network.late == 1


def test_a_contract_is_repeated_on_request_and_delivered_once(tmp_path):
    script = [(1, Request(1, 10, 0)), (21, Confirm(2)), (22, Confirm(3))]
    heard, _, tables = market(tmp_path, [*script, (30, "replug"), (90, "replug")])
    assert [(each.round, each.energy_kwh) for each in heard[1:]] == [(2, 10), (3, 10)]
    assert tables.read(SaleRow)["energy_kwh"].to_list() == [10]


def test_absurd_messages_get_nothing_and_break_nothing(tmp_path):
    script = [
        (1, Request(0, 0, -1e15)),
        (2, Request(1, 1e4, 1e15)),
        (3, Request(2, 1e15, 0)),
        (4, Order(3, 5)),
        (5, Confirm(4)),
        (6, "replug"),
        (25, Request(2**53, 10, 0)),
    ]
    heard, outcome, tables = market(tmp_path, script)
    assert heard == [Grant(0, 0, 0), Contract(4, 0, 0)]  # No battery takes 1e4 kWh.
    assert (outcome.network.malformed, outcome.network.late) == (3, 1)
    assert tables.read(SaleRow).is_empty()


def test_a_vehicle_ignores_a_strangers_price(tmp_path):
    asked = []

    class Stranger(Vehicle):
        async def run(self):
            self.bus.send(Price(0, 0, 0, 0, 99))

    def actors(stage):
        stranger = Stranger(stage, "ev-2", Car(Fixed(HERE), Battery(50, 0)))
        stranger.bus.on(Request, lambda _, request: asked.append(request))
        driver = new_driver(Profile("ev-1", 50, 20, HERE, seed=1), SETTINGS)
        return stranger, TradingVehicle(stage, driver, Car(Fixed(HERE), Battery(50, 20)), {})

    outcome, _ = play(tmp_path, actors)
    assert (asked, outcome.network.malformed) == ([], 1)


@pytest.mark.parametrize(
    "kind", [Price, Request, Order, Grant, Release, Released, Confirm, Contract]
)
def test_every_packet_fits_a_small_device(kind):
    payload = codec_for(kind).encode(kind(2**53, *[1 / 3] * (len(fields(kind)) - 1)))
    packet = Publish(topic("s" * 24, kind.kind, "t" * 24, "f" * 24), payload)
    assert len(packet.encode()) <= 256
