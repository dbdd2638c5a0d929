import json
from copy import deepcopy
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.world.oracle import assert_agrees, pp
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.feeders import looks_like_feeder, pandapower_file, read_feeder

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
TABLES = ("bus", "line", "switch", "ext_grid", "load", "sgen")


@pytest.fixture(scope="module")
def town():
    """A meshed 60 Hz cable network with one of everything that is modelled."""
    net = pp.create_empty_network(f_hz=60)
    pp.create_buses(net, 9, 20, index=[40, 3, 7, 12, 15, 16, 20, 21, 22])
    pp.create_bus(net, 20, index=30, in_service=False)
    pp.create_bus(net, 110, index=31)
    pp.create_ext_grid(net, 40, vm_pu=1.03, va_degree=30)
    pp.create_ext_grid(net, 12, in_service=False)
    pp.create_transformer(net, 31, 40, "25 MVA 110/20 kV", in_service=False)
    pp.create_line(net, 40, 3, 4.5, CABLE, parallel=2, df=0.8, name="Main")
    for ends in [
        (3, 7),
        (7, 12),
        (12, 7),
        (12, 3),
        (15, 40),
        (16, 20),
        (7, 30),
        (21, 22),
        (20, 21),
    ]:
        pp.create_line(net, *ends, 1.5 + ends[0] / 10, CABLE)
    pp.create_line(net, 40, 20, 1, CABLE, in_service=False)
    pp.create_switch(net, 15, 5, "l", closed=False)
    pp.create_switch(net, 21, 9, "l", closed=False)
    pp.create_switch(net, 3, 1, "l")
    pp.create_switch(net, 12, 15, "b")
    pp.create_switch(net, 16, 15, "b")
    pp.create_switch(net, 20, 3, "b", closed=False)
    pp.create_loads(net, [40, 7, 7, 15, 20, 30], 1.2, 0.4, scaling=[1, 0.5, 1, 1.5, 1, 1])
    pp.create_load(net, 3, 5, in_service=False, const_z_p_percent=50)
    pp.create_sgen(net, 16, 0.9, -0.1, scaling=0.7)
    pp.create_sgen(net, 3, 4, in_service=False)
    return net


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("feeders") / "net.json"


def read(path, text):
    path.write_text(text)
    return read_feeder(path)


def bare_columns(net):
    return {name: json.loads(net[name].to_json(double_precision=15)) for name in TABLES}


@pytest.fixture(scope="module")
def columns(town):
    return bare_columns(town)


def test_case33bw_agrees_with_pandapower():
    path = files("pandapower") / "networks/power_system_test_case_jsons/case33bw.json"
    assert looks_like_feeder(path)
    assert_agrees(read_feeder(path), pp.from_json(str(path)))


def test_switches_parallel_lines_and_scaling_agree_with_pandapower(town, path):
    feeder = read(path, pp.to_json(town))
    assert feeder.buses == (3, 7, 12, 15, 16, 20, 40)
    assert_agrees(feeder, deepcopy(town))


def test_the_layout_of_version_2_0(town, path):
    document = json.loads(pp.to_json(town))
    expected = read(path, json.dumps(document))
    document["_object"] = json.dumps(document["_object"])
    assert read(path, json.dumps(document)) == expected
    assert looks_like_feeder(path)


def test_version_1_counts_kilowatts_and_negative_generation(town, path):
    old = deepcopy(town)
    for table, factor in {"load": 1000, "sgen": -1000}.items():
        old[table]["p_kw"] = old[table].pop("p_mw") * factor
        old[table]["q_kvar"] = old[table].pop("q_mvar") * factor
    old.line = old.line.rename(columns={"max_i_ka": "imax_ka"}).drop(columns="g_us_per_km")
    document = bare_columns(old) | {"parameters": {"parameter": {"f_hz": 60}}}
    assert_agrees(read(path, json.dumps(document)), deepcopy(town))
    assert looks_like_feeder(path)


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda n: pp.create_gen(n, 7, 1, name="Mill"), r"gen 0 \('Mill'\): generators that hold"),
        (lambda n: pp.create_shunt(n, 7, 1), "shunt 0: shunts"),
        (lambda n: pp.create_storage(n, 7, 1, 1), "storage 0: storage units"),
        (lambda n: pp.create_ward(n, 7, 1, 1, 1, 1), "ward 0: elements of this kind"),
        (lambda n: pp.create_ext_grid(n, 7), "ext_grid 2: several slack buses"),
        (lambda n: pp.create_load(n, 7, 1, const_i_q_percent=5), r"load 7: .*\(ZIP\)"),
        (lambda n: pp.create_switch(n, 3, 7, "b", z_ohm=1), "switch 6: switches with an impedance"),
        (lambda n: pp.set_user_pf_options(n, tdpf=True), "options: tdpf"),
        (lambda n: pp.set_user_pf_options(n, trafo_model="pi"), "options: trafo_model"),
        (lambda n: pp.set_user_pf_options(n, ac=False), "options: ac"),
        (lambda n: pp.set_user_pf_options(n, of_a_later_version=0), "options: of_a_later_version"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(town, path, add, cause):
    net = deepcopy(town)
    add(net)
    with pytest.raises(InputError, match=rf"net\.json, {cause}.* not modelled"):
        read(path, pp.to_json(net))


@pytest.mark.parametrize(
    ("cell", "value", "cause"),
    [
        ("line.length_km.0", 0, r"line 0 \('Main'\): length_km and parallel must be above 0"),
        ("line.length_km.1", 1e-9, "line 1: the line has no impedance"),
        ("line.r_ohm_per_km.1", None, "line 1: r_ohm_per_km has no value"),
        ("line.g_us_per_km.1", 2, "line 1: lines with a shunt conductance"),
        ("line.to_bus.1", 99, "line 1: there is no bus 99"),
        ("line.to_bus.1", 3, "line 1: the line joins bus 3 to itself"),
        ("line.in_service.6", False, "load 4: bus 20 is on an island"),
        ("line.in_service.1", "False", "line 1: in_service is 'False', not true or false"),
        ("line.to_bus.3", 16, "line 3: closed switches bridge it"),
        ("switch.element.0", 1, "switch 0: there is no line 1 at bus 15"),
        ("bus.vn_kv.7", 0.4, "line 1: joins bus 3 at 20 kV to bus 7 at 0.4 kV"),
        ("ext_grid.in_service.0", False, "no ext_grid is in service"),
        ("ext_grid.vm_pu.0", 20, "ext_grid 0: vm_pu is 20, outside 0.8 to 1.2"),
        ("load.scaling.1", float("nan"), "load 1: scaling has no value"),
        ("load.p_mw.1", 1200, "the voltage collapses"),
    ],
)
def test_a_bad_value_is_refused_with_its_element(columns, path, cell, value, cause):
    document = deepcopy(columns)
    table, column, index = cell.split(".")
    document[table][column][index] = value
    with pytest.raises(InputError, match=cause):
        read(path, json.dumps(document))


@given(st.data())
def test_any_one_wrong_value_gives_a_feeder_or_one_line(columns, path, data):
    document = holder = deepcopy(columns)
    for _ in range(data.draw(st.sampled_from([0, 1, 2, 2, 2, 2]))):
        holder = holder[data.draw(st.sampled_from(sorted(holder)))]
    odd = [None, True, False, -1, 0, 3, 1e-300, 1e11, 10**400, "a\nb", [], {}, {"_object": "["}]
    holder[data.draw(st.sampled_from(sorted(holder)))] = data.draw(st.sampled_from(odd))
    try:
        outcome = read(path, json.dumps(document)).substation_bus
    except InputError as error:
        outcome = str(error)
    assert outcome in (3, 40) or (outcome.startswith(str(path)) and "\n" not in outcome)


def test_no_module_that_the_file_names_is_imported(town, path, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_feeder.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    text = pp.to_json(town)
    assert "pandapower.auxiliary" in text
    assert read(path, text.replace("pandapower.auxiliary", "named_in_a_feeder")).base_kv == 20


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n"bus": {', "line 2: the JSON is damaged or cut short"),
        ('// Mine\n{"_class": "pandapowerNet"}', "line 1: the JSON is damaged"),
        ('{"_items": []}', "not a network from pandapower"),
        ("[" * 100_000, "nests too deeply"),
        ('{"a": "' + "x" * 200_000, "limit of 200,000 characters"),
    ],
    ids=["cut", "comment", "other", "deep", "large"],
)
def test_other_json_is_refused(path, monkeypatch, text, cause):
    monkeypatch.setattr(pandapower_file, "MAX_CHARACTERS", 200_000)
    with pytest.raises(InputError, match=cause):
        read(path, text)


def test_an_option_for_line_tables_is_refused(columns, path):
    path.write_text(json.dumps(columns))
    with pytest.raises(InputError, match=r"inputs\.feeder_base_kv has no effect"):
        read_feeder(path, base_kv=20)
