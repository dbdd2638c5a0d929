"""pandapower, as an independent solver."""

import warnings

import numpy as np
import pytest

from v2g_mqtt.world.power_flow import PowerFlow

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import pandapower as pp


def run(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def assert_agrees(feeder, net, flows=None, case=0):
    flows = flows or PowerFlow(feeder).solve()
    run(net)
    voltage_pu = net.res_bus.vm_pu.dropna().sort_index()
    assert feeder.buses == tuple(voltage_pu.index)
    assert flows.voltage_pu[case] == pytest.approx(voltage_pu.to_numpy(), abs=1e-9)
    assert flows.loss_kw[case] == pytest.approx(net.res_line.pl_mw.sum() * 1000, abs=1e-5)
    assert flows.substation_kw[case] == pytest.approx(net.res_ext_grid.p_mw.sum() * 1000, abs=1e-5)
    live = net.res_line[net.res_line.i_ka > 1e-9]
    current_a = flows.current_a[case]
    carrying = current_a > 1e-6
    assert current_a[carrying] == pytest.approx(live.i_ka.to_numpy() * 1000, abs=1e-5)
    loading = current_a / np.array([line.rating_a for line in feeder.lines])
    assert loading[carrying] == pytest.approx(live.loading_percent.to_numpy() / 100, abs=1e-6)
