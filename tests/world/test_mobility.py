from itertools import pairwise
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.geometry import Area, Position
from v2g_mqtt.world.mobility import Fixed, GaussMarkov, GaussMarkovSettings


def test_velocity_has_the_mean_deviation_and_memory_of_equation_2():
    settings = GaussMarkovSettings(mean_speed_mps=2, speed_deviation_mps=3, memory=0.6, step_s=1)
    track = GaussMarkov(settings, Area(width_m=1e6, height_m=1e6), Random(1))
    velocity = np.diff([track.position(t) for t in range(20_000)], axis=0)
    assert np.hypot(*velocity.mean(axis=0)) == pytest.approx(2, abs=0.15)
    assert velocity.std(axis=0) == pytest.approx([3, 3], rel=0.05)
    assert np.corrcoef(velocity[1:, 0], velocity[:-1, 0])[0, 1] == pytest.approx(0.6, abs=0.03)


@given(st.integers(0, 999), st.floats(0, 1))
def test_a_track_stays_in_the_area_and_never_jumps(seed, memory):
    area = Area(width_m=100, height_m=50)
    track = GaussMarkov(GaussMarkovSettings(memory=memory), area, Random(seed))
    states = [(track.position(t), track.odometer_m(t)) for t in np.arange(-2, 60, 0.7)]
    assert all(0 <= x_m <= 100 and 0 <= y_m <= 50 for (x_m, y_m), _ in states)
    for (here, before_m), (there, after_m) in pairwise(states):
        assert here.distance_m(there) <= after_m - before_m + 1e-9


def test_a_track_does_not_depend_on_when_it_is_asked():
    often, once = (GaussMarkov(GaussMarkovSettings(), Area(), Random(3)) for _ in range(2))
    assert [often.position(t / 7) for t in range(701)][-1] == once.position(100)


def test_a_detour_goes_straight_waits_and_returns():
    car = Car(Fixed(Position(0, 0)), Battery(60, 5, reserve_kwh=5), consumption_kwh_per_km=0.2)
    assert car.drive_to(Position(3000, 4000), now_s=100, speed_mps=10) == 600
    assert [car.position(t) for t in (350, 900)] == [(1500, 2000), (3000, 4000)]
    assert car.battery.stored_kwh == 4
    car.rejoin_track(1000)
    assert [car.position(t) for t in (1250, 2000)] == [(1500, 2000), (0, 0)]


def test_following_the_track_uses_energy_down_to_the_reserve():
    steady = GaussMarkovSettings(mean_speed_mps=10, speed_deviation_mps=0)
    car = Car(GaussMarkov(steady, Area(), Random(1)), Battery(60, 8, reserve_kwh=5), 0.2)
    car.update_battery(1000)
    assert car.battery.stored_kwh == pytest.approx(6)
    car.update_battery(9000)
    assert car.battery.stored_kwh == pytest.approx(5)


@pytest.mark.parametrize("count", [2, 5, 40])
def test_spread_places_keep_their_distance(count):
    places = Area(width_m=1000, height_m=1000).spread(count)
    gaps_m = [a.distance_m(b) for a in places for b in places if a != b]
    assert min(gaps_m) > 600 / count**0.5
