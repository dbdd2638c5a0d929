from copy import deepcopy

import numpy as np
import pytest

from tests.world.oracle import assert_agrees, pp
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.feeders import describe_feeder, read_feeder


@pytest.fixture(scope="module")
def district():
    """110, 20 and 0.4 kV. Two transformers close a loop, and one is off its buses' voltages."""
    net = pp.create_empty_network()
    pp.create_buses(net, 8, [110, 110, 20, 20, 20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_line(net, 0, 1, 12, "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, 1, 2, "25 MVA 110/20 kV", tap_pos=-2, df=0.9)
    pp.create_transformer(net, 1, 4, "40 MVA 110/20 kV", parallel=2)
    pp.create_lines(net, [2, 3], [3, 4], 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_transformer(net, 3, 5, "0.4 MVA 20/0.4 kV", tap_pos=1)
    net.trafo.loc[2, ["vn_hv_kv", "vn_lv_kv", "tap_side"]] = 20.5, 0.42, "lv"
    pp.create_transformer(net, 4, 7, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 5, 6, 0.2, "NAYY 4x150 SE")
    pp.create_loads(net, [1, 3, 6], [9, 6, 0.15], [2, 2, 0.04])
    return net


def changed(net, table, index, **values):
    net = deepcopy(net)
    for column, value in values.items():
        net[table].loc[index, column] = value
    return net


def saved(net, folder):
    (folder / "net.json").write_text(pp.to_json(net))
    return folder / "net.json"


@pytest.mark.parametrize(
    ("table", "index", "values"),
    [
        ("trafo", 0, {}),
        ("trafo", 0, {"tap_changer_type": None}),
        ("trafo", 1, {"shift_degree": 148}),
        ("trafo", 2, {"tap_side": "hv", "tap_pos": 2, "i0_percent": 4}),
        ("bus", 7, {"in_service": False}),
    ],
)
def test_transformers_agree_with_pandapower(district, tmp_path, table, index, values):
    net = changed(district, table, index, **values)
    assert_agrees(read_feeder(saved(net, tmp_path)), net)


@pytest.mark.parametrize(
    "options",
    [
        {"calculate_voltage_angles": False},
        {"calculate_voltage_angles": np.False_},
        {"calculate_voltage_angles": "auto", "init": "dc"},
        {"enforce_q_lims": True},
        {"enforce_p_lims": True},
        {"enforce_q_lims": False, "distributed_slack": True, "voltage_depend_loads": False},
    ],
    ids=str,
)
def test_stored_options_agree_with_pandapower(district, tmp_path, options):
    net = changed(district, "trafo", 1, shift_degree=148)
    pp.create_sgen(net, 3, 2, 1.5, scaling=0.5, max_p_mw=1, max_q_mvar=0.4)
    pp.create_sgen(net, 4, 1, -2, min_p_mw=1.2, min_q_mvar=-1, max_q_mvar=1)
    pp.set_user_pf_options(net, **options)
    assert_agrees(read_feeder(saved(net, tmp_path)), net)


@pytest.mark.parametrize("bus", [1, 4])
def test_a_transformer_that_is_open_on_one_side_is_still_magnetised(district, tmp_path, bus):
    net = deepcopy(district)
    pp.create_switch(net, bus, 1, "t", closed=False)
    assert_agrees(read_feeder(saved(net, tmp_path)), net)


def test_version_2_has_no_type_of_tap_changer(district, tmp_path):
    expected, old = read_feeder(saved(district, tmp_path)), deepcopy(district)
    old.trafo = old.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    assert read_feeder(saved(old, tmp_path)) == expected


def test_inspect_counts_transformers_apart_from_lines(district, tmp_path):
    facts = describe_feeder(saved(district, tmp_path))
    assert [facts[key] for key in ("base_kv", "lines", "rated_lines", "transformers")] == [
        0.4,
        4,
        4,
        4,
    ]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"tap_changer_type": "Ideal"}, "only taps that change the ratio"),
        ({"tap_step_degree": 30}, "taps that shift the phase"),
        ({"tap_step_percent": 50}, "the tap changes the voltage by over half"),
        ({"tap_dependency_table": True}, "tap tables"),
        ({"tap2_pos": 1}, "a second tap changer"),
        ({"leakage_reactance_ratio_hv": 0.3}, "uneven leakage"),
        ({"vkr_percent": 20}, "vkr_percent is 20, outside 0 to 12"),
        ({"sn_mva": 0}, "sn_mva is 0"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(district, tmp_path, values, cause):
    with pytest.raises(InputError, match=f"trafo 0: {cause}"):
        read_feeder(saved(changed(district, "trafo", 0, **values), tmp_path))
