"""The `[feeder]` table, on a line short enough to work out."""

from math import sqrt

import pytest

import v2g_mqtt
from tests.support import delay, run
from v2g_mqtt.sweep.plan import make_plan
from v2g_mqtt.sweep.study import read_study

PLUG_IN = """from v2g_mqtt import kit
class Owner(kit.Operator):
    def on_plugged(self, vehicle):
        self.set_power(vehicle, 1, 100, expires_s=90)
class Van(kit.Vehicle):
    async def run(self):
        self.plug_in(self.station)
        await self.sleep_until(120)
class MyScenario(kit.Scenario):
    {own}
class Mine(kit.Scheme):
    title, scenario_type, duration_s, metrics = "", MyScenario, 180, {{"one": kit.Metric("")}}
    def cast(self, stage):
        here = kit.Position(0, 0)
        yield Owner(stage, "grid-1", kit.Fixed(here), ["charger-1"])
        yield (van := Van(stage, "ev-1", kit.Car(kit.Fixed(here), kit.Battery(100, 0))))
        van.station = kit.Station(here, 100)
        yield kit.Charger(stage, "charger-1", van.station, "grid-1")
    def measure(self, tables):
        return {{"one": 1}}
class Solved(Mine):
    solve = Mine.measure
"""
LINE = "from_bus,to_bus,r_ohm,x_ohm,to_bus_load_kw,to_bus_load_kvar,rating_a\n1,2,1,0,0,0,100\n"
FEEDER = {"feeder.file": "line.csv", "feeder.base_kv": 1, "feeder.buses": [2]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(PLUG_IN.format(own="pass"))
    (tmp_path / "mine.toml").write_text('scheme = "mine.py:Mine"')
    (tmp_path / "line.csv").write_text(LINE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def voltage_pu(power_kw):
    """At the end of 1 ohm at 1 kV: v (1 - v) = P R / V²."""
    return (1 + sqrt(1 - 4 * power_kw / 1000)) / 2


def loss_kw(power_kw):
    return 1000 * (1 - voltage_pu(power_kw)) ** 2


@pytest.mark.parametrize("scheme", ["mine.py:Mine", "mine.py:Solved"])
def test_a_late_setpoint_shows_in_voltage_loading_and_losses(folder, scheme):
    changes = FEEDER | delay(3750) | {"scheme": scheme}  # The power starts 15 s late.
    finished = run(folder, "mine.toml", changes)
    periods = v2g_mqtt.open_run(finished.folder).table("feeder_period")
    assert periods["chargers_kw"].to_list() == pytest.approx([75, 50, 0])
    for metrics, peak_kw in ((finished.summary.metrics, 75), (finished.summary.reference, 100)):
        assert metrics == pytest.approx(
            {
                "one": 1,
                "feeder_min_voltage_pu": voltage_pu(peak_kw),
                "feeder_max_voltage_pu": 1,
                "feeder_max_loading": peak_kw / sqrt(3) / voltage_pu(peak_kw),
                "feeder_peak_kw": peak_kw,
                "feeder_added_loss_kwh": (loss_kw(peak_kw) + loss_kw(50)) / 60,
                "feeder_violation_s": 60 * (voltage_pu(peak_kw) < 0.9),
            }
        )


def test_it_changes_no_message_and_finds_all_of_a_shipped_schemes_metered_energy(folder):
    small = {"fleet.vehicles": 8, "roaming.duration_s": 200, "network.model": "ideal"}
    judged = run(folder, "roaming", small | {"feeder": {}})
    assert judged.summary.digest == run(folder, "roaming", small).summary.digest
    results = v2g_mqtt.open_run(judged.folder)
    energy_kwh = results.table("feeder_period")["chargers_kw"].sum() / 60
    assert 0 != energy_kwh == pytest.approx(results.table("meter")["energy_kwh"].sum())
    assert v2g_mqtt.load(judged.folder / "scenario.toml").feeder.period_s == 60


def test_a_sweep_can_judge_by_the_feeder():
    options = {"vary": {"network.delay_ms": [10]}, "metric": "feeder_min_voltage_pu"}
    study = read_study("mine.toml", {"set": FEEDER | {"network.model": "delay"}, **options})
    with make_plan(study) as plan:
        assert plan.manifest.metrics[plan.manifest.metric].unit == "pu"


def test_a_collapse_is_pointed_out(folder):
    summary = run(folder, "mine.toml", FEEDER | {"feeder.base_kv": 0.5}).summary
    assert summary.metrics["feeder_min_voltage_pu"] == 0
    assert summary.warnings[0].startswith("The feeder collapsed in 1 period(s)")


def test_chargers_stand_where_a_pattern_says_or_else_in_turn():
    table = {"chargers": {"c-1": 5, "c-*": 6}, "buses": [18, 33]}
    feeder = v2g_mqtt.load("mine.toml", {"feeder": table}).feeder
    assert list(feeder.place(["a", "c-1", "c-2", "b", "d"]).values()) == [18, 5, 6, 33, 18]


@pytest.mark.parametrize(
    ("source", "changes", "cause"),
    [
        ("mine.toml", {"feeder.buses": [99]}, "feeder.buses has bus 99, and the feeder has no"),
        ("mine.toml", {"feeder.chargers": {"x*": 2}}, "no charger matches 'x.'; names are like"),
        ("mine.toml", {"feeder.file": "line.csv"}, "--set feeder.base_kv="),
        ("mine.toml", {"feeder.base_kv": 1}, "base_kv has no effect without a file"),
        ("mine.toml", {"feeder.load_share": [50]}, "more than the feeder can carry"),
        ("mine.toml", {"feeder.bus": 2}, "the nearest is feeder.buses"),
        ("parking", {"feeder.min_voltage_pu": 0.95}, "the nearest is parking.min_voltage_pu"),
        ("echo", {"fleet.vehicles": 1, "feeder": {}}, "this scheme has no chargers"),
    ],
)
def test_a_wrong_table_names_its_key(folder, source, changes, cause):
    with pytest.raises(v2g_mqtt.InputError, match=cause):
        run(folder, source, changes)


@pytest.mark.parametrize("own", ['feeder: str = "north"', 'feeder = property(lambda _: "north")'])
def test_a_scheme_may_use_the_name_for_something_else(folder, own):
    (folder / "mine.py").write_text(PLUG_IN.format(own=own))
    assert v2g_mqtt.load("mine.toml").feeder == "north"
    assert run(folder, "mine.toml").summary.metrics == {"one": 1}
