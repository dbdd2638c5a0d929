from dataclasses import replace
from math import pi, sqrt

import numpy as np
import pytest

from tests.world.oracle import assert_agrees, pp
from v2g_mqtt.world.feeder import BusPower, Feeder, Line, feeder38
from v2g_mqtt.world.power_flow import PowerFlow

LOTS_KW = {25: 360, 29: 1080, 34: 360, 36: 360}


@pytest.fixture(scope="module")
def flow():
    return PowerFlow(feeder38())


def test_the_shipped_feeder_has_the_published_totals():
    feeder = feeder38()
    assert feeder.buses == tuple(range(1, 39))
    assert (len(feeder.lines), feeder.load_kw) == (37, 3715)
    assert sum(load.kvar for load in feeder.loads) == 2300


@pytest.mark.parametrize(
    ("extra_kw", "loss_kw", "lowest_pu", "bus"),
    [({}, 202.677, 0.91309, 18), (LOTS_KW, 538.591, 0.86508, 33)],
)
def test_worked_values(flow, extra_kw, loss_kw, lowest_pu, bus):
    flows = flow.solve(1.0, extra_kw)
    assert flows.loss_kw == pytest.approx([loss_kw], abs=5e-4)
    assert flows.voltage_pu.min() == pytest.approx(lowest_pu, abs=5e-6)
    assert flows.voltage_pu[0, bus - 1] == pytest.approx(lowest_pu, abs=5e-6)


def test_random_loads_agree_with_pandapower(flow):
    feeder, random = feeder38(), np.random.default_rng(1)
    scale = random.uniform(0, 1.6, (8, 38))
    extra_kw = {bus: random.uniform(-1000, 1000, 8) for bus in LOTS_KW}
    flows = flow.solve(scale, extra_kw)
    net = pp.create_empty_network()
    pp.create_buses(net, 38, 12.66, index=feeder.buses)
    pp.create_ext_grid(net, 1)
    from_buses, to_buses, r_ohm, x_ohm, *_ = map(list, zip(*feeder.lines, strict=True))
    pp.create_lines_from_parameters(net, from_buses, to_buses, 1, r_ohm, x_ohm, 0, np.inf)
    buses, kw, kvar = np.array(feeder.loads).T
    pp.create_loads(net, buses.astype(int), kw / 1000, kvar / 1000)
    pp.create_sgens(net, list(LOTS_KW), 0.0)
    for case in range(8):
        net.load["scaling"] = scale[case, buses.astype(int) - 1]
        net.sgen["p_mw"] = [-kw[case] / 1000 for kw in extra_kw.values()]
        assert_agrees(feeder, net, flows, case)


def test_one_resistive_line_follows_the_quadratic_formula():
    feeder = Feeder(10, 7, (Line(7, 3, 4, 0),), (BusPower(3, 2000),), (BusPower(3, 500),), 1.05)
    far_v = (10_500 + sqrt(10_500**2 - 4 * 4 * 2.5e6)) / 2
    flows = PowerFlow(feeder).solve(1.5)  # The scale leaves the generation alone.
    assert flows.voltage_pu[0] == pytest.approx([far_v / 10_000, 1.05], abs=1e-12)
    assert flows.current_a[0] == pytest.approx([2.5e6 / far_v / sqrt(3)])
    assert flows.substation_kw == pytest.approx([2500 * 10_500 / far_v])


def test_an_open_cable_draws_its_charging_current():
    cable = Line(1, 2, 0.001, 0, c_nf=1000, open_at=2)
    flows = PowerFlow(Feeder(20, 1, (cable,), (), frequency_hz=60)).solve()
    assert flows.current_a[0] == pytest.approx([20_000 / sqrt(3) * 2 * pi * 60 * 1e-6])


@pytest.mark.parametrize("huge_kw", [1e5, 1e12, -1e12, 1e200])
def test_a_collapse_is_a_result_and_spoils_no_other_case(flow, huge_kw):
    flows = flow.solve(1.0, {18: [0, huge_kw, 0]})
    assert flows.converged.tolist() == [True, False, True]
    for values in (flows.voltage_pu, flows.current_a, flows.loss_kw, flows.substation_kw):
        assert np.isnan(values[1]).all()
        assert np.array_equal(values[0], values[2])
    assert not flow.solve(1.0, {18: huge_kw}).converged.any()
    assert flow.solve().loss_kw == flows.loss_kw[0]


def test_more_load_never_finds_the_low_voltage_solution(flow):
    flows = flow.solve(np.linspace(0, 10, 1001))
    solved = flows.converged.sum()
    assert flows.converged[:solved].all()
    assert (np.diff(flows.voltage_pu[:solved].min(axis=1)) < 0).all()
    assert flows.voltage_pu[solved - 1].min() < 0.5


def test_a_large_export_finds_the_stable_solution_as_pandapower_does(flow):
    """The first 33 buses are those of `case33bw`, in which pandapower gives these voltages."""
    flows = flow.solve(1.0, {18: [-11_000, 0, -13_000]})
    assert flows.voltage_pu.max(axis=1) == pytest.approx([1.368268, 1, 1.410306], abs=1e-6)
    assert flows.voltage_pu.min(axis=1) == pytest.approx([0.990444, 0.913090, 0.990882], abs=1e-6)
    exports = flow.solve(1.0, {18: -np.arange(3000, 40_000, 100)})
    solved = exports.converged.sum()
    assert exports.converged[:solved].all()
    assert np.abs(np.diff(exports.voltage_pu[:solved], axis=0)).max() < 0.02


def test_finite_differences_are_smooth_down_to_a_watt(flow):
    steps_kw = np.array([0.001, 0.01, 0.1])
    flows = flow.solve(1.0, {29: 500 + np.append(steps_kw, 0)})
    for values in (flows.voltage_pu[:, 32], flows.loss_kw, flows.current_a[:, 0]):
        slopes = (values[:3] - values[3]) / steps_kw
        assert slopes == pytest.approx(slopes[2], rel=1e-3)


def test_the_shortest_line_that_a_file_may_have_converges():
    lines = list(feeder38().lines)
    lines[10] = lines[10]._replace(r_ohm=1e-6, x_ohm=0)
    flows = PowerFlow(replace(feeder38(), lines=tuple(lines))).solve(np.linspace(0, 2, 50))
    assert flows.converged.all()


def test_an_unknown_bus_and_a_missing_load_are_refused(flow):
    with pytest.raises(ValueError, match="no bus 39"):
        flow.solve(1.0, {39: 1})
    with pytest.raises(ValueError, match="finite"):
        flow.solve([1.0, np.nan])
