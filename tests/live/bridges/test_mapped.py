"""Plugs and other MQTT devices, by their mappings. A plug's load is 10 A, or 2.3 kW."""

import json

import pytest

from tests.live.bridges.bench import PLUGS, Bench, Garage, twice, variant
from tests.live.bridges.plugs import Shelly, Tasmota
from tests.live.bridges.wallboxes import Wallbox
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.bridges.mapping import read_mapping
from v2g_mqtt.mqtt.packets import Publish

LOAD = """
power = { topic = "data/$topic", path = "$.channels[1].kw", unit = "kW" }
on = [{ topic = "set/$topic", payload = '{"amps": $current_a, "watts": ${power_w}}' }]
off = [{ topic = "set/$topic", payload = '{"amps": 0}' }]
min_current_a = 2
"""


class Load(Wallbox):
    base, will, filters = "lab/load", None, ("set/lab/load",)
    amps = 0

    def offered_a(self):
        return self.amps

    def on_connect(self):
        pass

    def on_message(self, topic, text):
        self.flow()
        self.commands.append(command := json.loads(text))
        self.amps = command["amps"]
        self.tick()

    def report(self, changed, due):
        self.send("data/lab/load", json.dumps({"channels": [{}, {"kw": self.watts / 1000}]}), False)


def mapping(tmp_path, text):
    (tmp_path / "load.toml").write_text(text)
    return read_mapping(tmp_path / "load.toml")


@pytest.mark.parametrize("role", PLUGS)
def test_a_plug_is_switched_and_its_meter_is_booked(tmp_path, role):
    garage, bench = twice(tmp_path, None, role, max_current_a=10)
    assert bench.play().box.currents == [0, 10, 0, 10, 0]
    assert garage.energies_kwh == pytest.approx([0.023, 0.023], abs=0.0011)
    assert bench.warnings.count("The real") == bench.said("gives at most 2.3 kW") == 1


def test_a_plug_stays_off_if_its_load_is_more_than_is_asked(tmp_path):
    bench = Bench(tmp_path, Garage([(10, 2.2, 30)], end_s=40), "shelly", max_current_a=10).play()
    assert (bench.box.currents, "cannot charge below 10 A" in bench.warnings) == ([0], True)


@pytest.mark.parametrize("role", ["tasmota", "shelly"])
def test_a_plug_stays_on_while_we_live_and_switches_off_if_we_die(tmp_path, role):
    bench = Bench(tmp_path, Garage([(10, 2.3, 3000)], end_s=330), role, max_current_a=10)
    bench.at(200, bench.wire.cut)
    assert bench.play().box.currents == [0, 10, 0]
    assert 260 < bench.box.history[-1][0] <= 322


def test_a_plug_that_is_to_stay_on_gets_no_timer(tmp_path):
    _, bench = twice(tmp_path, None, "tasmota", max_current_a=10, safe_current_a=10)
    assert not any("Timed" in topic for topic, _ in bench.play().box.commands)
    assert bench.box.currents[-1] == 10


def test_a_plug_that_is_switched_by_hand_is_switched_back(tmp_path):
    garage, bench = twice(tmp_path, None, "tasmota", max_current_a=10)
    bench.at(55, lambda: bench.box.obey("Power", "ON"))
    assert bench.play().box.history[4] == (pytest.approx(56, abs=1.2), 0)
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1.1)


def test_a_plugs_fault_and_a_missing_load_are_named(tmp_path):
    tripped = variant(Shelly, errors=["overpower"], offered_a=lambda _: 0)
    warnings = twice(tmp_path, tripped, "shelly", max_current_a=10)[1].play().warnings
    assert "reports a fault: 'overpower'" in warnings
    assert "is offered power and draws nothing" in warnings


def test_a_plug_reaches_only_its_own_topics(tmp_path):
    outlet, base = twice(tmp_path, None, "tasmota")[1].outlet, Tasmota.base
    topics = f"tele/{base}/STATE", f"cmnd/{base}/Power", f"stat/{base}0/POWER", "tasmota/discovery"
    assert [outlet.may_publish(Publish(one, b"")) for one in topics] == [True, False, False, False]
    filters = f"cmnd/{base}/#", "cmnd/tasmotas/#", "cmnd/+/Power", "#"
    assert list(map(outlet.may_subscribe, filters)) == [True, False, False, False]


def test_any_device_by_its_own_mapping_and_its_power_alone(tmp_path):
    garage = Garage([(10, 0.5, 100), (46, 2.3, 80)], end_s=100)
    bench = Bench(tmp_path, garage, "mqtt", Load, topic=Load.base, mapping=mapping(tmp_path, LOAD))
    for text in ("nan", "{", "[" * 5000, '{"channels": [0, {"kw": 1e9}]}', '{"channels": "ab"}'):
        bench.at(20, lambda text=text: bench.wire.publish("data/lab/load", text, False))
    assert (bench.play().box.currents, bench.malformed, bench.warnings) == ([0, 2, 10, 0], 4, "")
    assert {"amps": 2, "watts": 460} in bench.box.commands
    assert garage.energies_kwh == pytest.approx([0.0046, 0.023], abs=0.0002)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("power =", "powr =", "powr: Extra inputs"),
        ("power =", "# power =", r"give \[energy\] or \[power\]"),
        ('"kW"', '"MW"', "power.unit: Input should be 'W' or 'kW'"),
        ("data/$topic", "data/#", "power.topic: write a topic with no wildcard"),
        ("data/$topic", "data/x$topic", "power.topic: .* a whole level"),
        ("data/$topic", "set/$topic", r"set/\$topic is both read and written"),
        ("[1]", "[*]", "power.path: write a JSON path"),
        ("$current_a", "$amps", r"on.payload: .* only \$current_a, \$power_w"),
        ('"amps": 0', '"amps": $current_a', "off.payload"),
        ("= 2", "= ", "line 5"),
        ("= 2", "= " + "[" * 5000, "nested too deeply"),
        ("= 2", "= 2 #" + "x" * 70_000, "larger than the limit"),
    ],
    ids=range(12),
)
def test_a_bad_mapping_is_refused_with_its_file_and_key(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=rf"load\.toml: .*{cause}"):
        mapping(tmp_path, LOAD.replace(old, new))
