from math import atan, exp, pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from v2g_mqtt.schemes.roaming.model import equations


@pytest.mark.parametrize(
    ("imbalance", "price"), [(-10, 9.214647), (-1, 9.567115), (0, 10), (1, 10.432885)]
)
def test_the_worked_home_prices(imbalance, price):
    assert equations.home_price(10, imbalance) == pytest.approx(price, abs=5e-7)


@given(st.floats(-700, 700))
def test_the_home_price_is_equation_14(imbalance):
    assert equations.home_price(10, imbalance) == pytest.approx(10 + atan(exp(imbalance)) - pi / 4)


def test_the_home_price_cannot_overflow_or_save_more_than_7_9_per_cent():
    assert equations.home_price(10, 1e300) == pytest.approx(10.785398)
    assert 1 - equations.home_price(10, -1e300) / 10 == pytest.approx(0.0785398)


def test_50_kwh_of_foreign_demand_add_2_5():
    assert equations.roaming_price(10, 50, a=0.001, b=0, c=0) == 12.5
    assert equations.roaming_price(10, 50, a=0, b=0.01, c=1) == 11.5


def test_each_baseline_equals_the_base_price_at_the_mean():
    prices = equations.baseline_prices(
        10, demand=np.array([1, 0.5, 2]), supply=np.array([1, 2, 0.5])
    )
    assert prices["d2r"] == pytest.approx([10, 2.5, 40])
    assert prices["udp"] == pytest.approx([10, 10, 70 / 3])
    assert prices["qcf"] == pytest.approx([10, 70 / 3, 17.5 / 3])
    assert prices["static"] == pytest.approx([10, 10, 10])


def test_the_solar_surplus_is_the_integral_over_the_window():
    times_s = np.array([0, 6, 22, 30]) * 3600.0
    firm_kwh = equations.solar_surplus_kwh(times_s, 5, 0, 0, window_h=3)
    sun_kwh = equations.solar_surplus_kwh(times_s, 0, 1, 0, window_h=6)
    assert firm_kwh == pytest.approx([15] * 4)
    assert sun_kwh == pytest.approx([0, 12 / pi, 0, 12 / pi], abs=1e-4)
