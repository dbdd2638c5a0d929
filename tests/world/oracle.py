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
    loss_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert flows.loss_kw[case] == pytest.approx(loss_mw * 1000, abs=1e-5)
    assert flows.substation_kw[case] == pytest.approx(net.res_ext_grid.p_mw.sum() * 1000, abs=1e-5)
    live = net.res_line[net.res_line.i_ka > 1e-9]
    current_a = flows.current_a[case]
    carrying = current_a > 1e-6
    is_line = np.array([line.transformer is None for line in feeder.lines])
    line_kv = net.bus.vn_kv[net.line.from_bus[live.index]].to_numpy()
    referred_a = live.i_ka.to_numpy() * 1000 * line_kv / feeder.base_kv
    assert current_a[carrying & is_line] == pytest.approx(referred_a, abs=1e-5)
    loading = current_a / np.array([line.rating_a for line in feeder.lines])
    percent = [*live.loading_percent, *(p for p in net.res_trafo.loading_percent if p > 1e-7)]
    assert loading[carrying] == pytest.approx(np.array(percent) / 100, abs=1e-6)
