"""A real charger's word is the only source for an emulated battery, and may be wrong."""

import msgpack

from tests.devices.scenarios import ROAMING
from tests.devices.support import Gateway, table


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
