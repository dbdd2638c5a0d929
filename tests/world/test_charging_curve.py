from math import inf

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from v2g_mqtt.world.battery import Battery, ChargingCurve
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.station import Station

CURVE = ChargingCurve(power_kw=6.0, knee=0.8, end_share=0.25)


def plugged(stored_kwh, efficiency=1.0):
    station = Station(Position(0, 0), 10.0, efficiency)
    return station.plug("ev-1", Battery(20.0, stored_kwh, curve=CURVE))


@pytest.mark.parametrize("seed", range(10))
def test_a_flow_follows_the_integrated_curve(seed):
    stored_kwh, power_kw, hours = np.random.default_rng(seed).uniform((10, 1, 0.1), (19, 10, 2))

    def rate(_, kwh):
        return min(0.9 * power_kw, np.interp(kwh[0], [16, 20], [6, 1.5]))

    expected = solve_ivp(rate, (0, hours), [stored_kwh], rtol=1e-10, atol=1e-10).y[0, -1]
    cable = plugged(stored_kwh, 0.9)
    cable.start(0.0, power_kw, 3600 * hours)
    for share in (0.3, 0.7, 1.0):
        cable.advance(3600 * hours * share)
    assert cable.battery.stored_kwh == pytest.approx(min(expected, 20), abs=1e-6)
    assert 0.9 * cable.energy_kwh == pytest.approx(cable.battery.stored_kwh - stored_kwh)


def test_the_flow_ends_when_the_tapering_battery_is_full():
    cable = plugged(10.0)
    cable.start(0.0, 10.0, inf)
    # An hour at 6 kW to the knee, then a decay of 4.5 kW in 4 kWh down to a quarter.
    assert cable.flow_ends_s == pytest.approx(3600 * (1 + np.log(4) / 1.125))


def test_discharge_ignores_the_curve():
    cable = plugged(20.0)
    cable.start(0.0, -10.0, 360.0)
    cable.advance(360.0)
    assert cable.battery.stored_kwh == pytest.approx(19.0)
