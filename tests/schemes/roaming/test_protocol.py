"""A micro-grid against a scripted vehicle and charger."""

import numpy as np

from tests.scripted import HERE, sender
from tests.support import play
from v2g_mqtt.actors.metering import Meter, MeterAck, Setpoint
from v2g_mqtt.schemes.roaming.actors.micro_grid import MicroGrid
from v2g_mqtt.schemes.roaming.messages import Award, Confirm
from v2g_mqtt.schemes.roaming.model.micro_grid import Seller
from v2g_mqtt.schemes.roaming.settings import RoamingSettings


def test_late_news_of_an_earlier_visit_does_not_use_up_the_next_deal(tmp_path):
    setpoints = []

    def plugged(serial, at_s):
        return Meter(0, serial, serial, 1, "ev-1", "plugged", at_s, 0.0)

    def actors(stage):
        seller = Seller("grid-1", HERE, ["ev-1"], np.full(50, 100.0), RoamingSettings())
        ev = sender(stage, "ev-1", (61, Confirm(2, 20, 10, travel_s=40), "grid-1"))
        ev.bus.on(Award, lambda *_: None)
        readings = (70, plugged(1, 10), "grid-1"), (101, plugged(3, 101), "grid-1")
        charger = sender(stage, "charger-1", *readings)
        charger.bus.on(MeterAck, lambda *_: None)
        charger.bus.on(Setpoint, lambda _, setpoint: setpoints.append(setpoint))
        return MicroGrid(stage, seller, "charger-1", longest_trip_s=100), ev, charger

    outcome, _ = play(tmp_path, actors)
    assert [(one.round, one.session, one.limit_kwh) for one in setpoints] == [(2, 3, 10)]
    assert outcome.network.late == 1
