from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from v2g_mqtt import kit
from v2g_mqtt.world.wear import half_cycles


def test_a_worked_history():
    ranges = Counter(half_cycles([-2, 1, -3, 5, -1, 3, -4, 4, -2]))
    assert ranges == {3: 1, 4: 3, 6: 1, 8: 2, 9: 1}


def test_a_battery_is_paid_off_by_its_cycle_life_and_a_ripple_does_not_split_a_deep_cycle():
    wear = kit.Wear(battery_price_per_kwh=100, cycle_life=50, depth_exponent=2)
    assert wear.cost([40, -40] * 50, capacity_kwh=40) == pytest.approx(100 * 40)
    assert wear.cost([20, -4, 24, -40], 40) == pytest.approx(100 * 40 / 50 * (1 + 0.1**2))


@given(st.lists(st.floats(-5, 5), max_size=40))
def test_at_an_exponent_of_1_the_cost_is_that_of_the_throughput(changes_kwh):
    throughput_kwh = sum(map(abs, changes_kwh))
    assert kit.Wear().cost(changes_kwh, 60) == pytest.approx(throughput_kwh / 40, abs=1e-9)
