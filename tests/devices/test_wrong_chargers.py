"""A real charger's word is the only source for an emulated battery, and may be wrong."""

import msgpack

from tests.devices.scenarios import ROAMING
from tests.devices.support import Gateway, table
from tests.scripted import HERE, sender
from tests.support import play
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.bus.bus import Status
from v2g_mqtt.live.world.actor import World
from v2g_mqtt.live.world.messages import Flow, Unbooked
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.station import Station


def test_a_trickle_that_never_ends_does_not_stall_the_run(tmp_path):
    def trickle(client, _data, plug):
        _, round, connector, *_ = msgpack.unpackb(plug.payload)
        flow = [10, round, connector, 1e-3, None]
        client.publish("v2g/main/world/world/charger-1", msgpack.packb(flow))

    changes = {"roaming.micro_grids": 1, "roaming.duration_s": 120, "roaming.pause_s": 10}
    with Gateway(tmp_path) as venue:
        venue.register("charger-1")
        run = venue.live("roaming", ROAMING | changes, "--speed", 50, "--wait", 1)
        charger = venue.client("charger-1", "v2g/main/world/charger-1/world")
        charger.paho.on_message = trickle
        charger.announce("charger-1")
        assert all(run.finish()["checks"].values())
    assert table(run, "errand")["energy_kwh"].is_between(1e-9, 1e-3).any()


def test_a_charger_that_vanishes_under_power_or_gives_up_on_readings_is_named(tmp_path):
    worlds = []

    def actors(stage):
        station = Station(HERE, 10)
        charger = Charger(stage, "charger-1", station, "grid-1")
        worlds.append(World(stage, [charger], {"charger-1": charger}, 1, 0, 1000))
        stage.books.add_battery("ev-1", battery := Battery(50, 10))
        station.plug("ev-1", battery)
        said = Flow(1, 1, 5.0), Unbooked(2, 3, 6.5)
        timeline = [(at_s, message, "world") for at_s, message in enumerate(said, 1)]
        return [*worlds, sender(stage, "charger-1", *timeline, (3, Status(0, False), "all"))]

    play(tmp_path, actors)
    unbooked, vanished = worlds[0].warnings.values()
    assert unbooked.startswith("charger-1 stopped with 3 reading(s) of 6.5 kWh")
    assert vanished.startswith("charger-1 went offline at 3 s while power flowed")
