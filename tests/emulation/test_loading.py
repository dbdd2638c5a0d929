import pytest

from v2g_mqtt.emulation.catalogue import shipped_scenarios, shipped_studies
from v2g_mqtt.emulation.loading import dump_scenario, load_scenario, parse_changes
from v2g_mqtt.errors import InputError

FILE = """
scheme = "roaming"
[network]
model = "delay"
delay_ms = 50
jitter_ms = 5
[[faults]]
kind = "crash"
actors = ["grid-1"]
at_s = 10
duration_s = 5
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(FILE)
    return path


def load(source, *assignments):
    return load_scenario(source, parse_changes(assignments))


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_loads_and_saves_whole(name, tmp_path):
    scenario = load_scenario(name)
    assert (scenario.name, bool(scenario.description)) == (name, True)
    (tmp_path / "saved.toml").write_text(dump_scenario(scenario), encoding="utf-8")
    assert load_scenario(tmp_path / "saved.toml") == scenario


def test_changes_take_numbers_words_lists_and_list_entries(file):
    scenario = load(
        file, "fleet.vehicles = 7", "network.jitter_shape=normal", "faults.0.actors=['ev-*']"
    )
    assert (scenario.name, scenario.fleet.vehicles) == ("mine", 7)
    assert (scenario.network.delay_ms, scenario.network.jitter_shape) == (50, "normal")
    assert scenario.faults[0].actors == ["ev-*"]


def test_choosing_another_model_drops_the_old_ones_settings_in_any_order(file):
    assert load(file, "network.model=ideal").network.model_dump() == {"model": "ideal"}
    assert load(file, "network.model=delay").network.delay_ms == 50
    supply = load(
        "roaming", "roaming.supply.firm_kw=5", "roaming.supply.model=solar"
    ).roaming.supply
    assert (supply.model, supply.firm_kw) == ("solar", 5)


def test_a_table_that_the_file_leaves_out_keeps_its_default_model(file):
    assert load(file, "mobility.memory=0.5").mobility.model == "gauss-markov"


def test_a_file_is_found_beside_its_scenario_or_where_it_was_typed(tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path / "study"):
        folder.mkdir(exist_ok=True)
        (folder / "trace.xml").touch()
    scenario = tmp_path / "study" / "s.toml"
    scenario.write_text('scheme = "roaming"\nmobility = { model = "sumo", file = "trace.xml" }')
    monkeypatch.chdir(tmp_path)
    assert load(scenario).mobility.file == str(tmp_path / "study" / "trace.xml")
    assert load(scenario, "mobility.file=trace.xml").mobility.file == str(tmp_path / "trace.xml")


@pytest.mark.parametrize(
    ("assignment", "line"),
    [
        ("fleet.vehicels=5", "fleet.vehicels is not a setting; the nearest is fleet.vehicles"),
        ("Fleet.Vehicles=5", "Fleet.Vehicles is not a setting; the nearest is fleet.vehicles"),
        ("vehicles=5", "vehicles is not a setting; the nearest is fleet.vehicles"),
        ("network.delay=5", "network.delay is not a setting; the nearest is network.delay_ms"),
        ("faults.0.at=5", "faults.0.at is not a setting; the nearest is faults.at_s"),
        ("fleet.vehicles=-5", "fleet.vehicles is -5, but should be greater than or equal to 1"),
        ("fleet.vehicles=2.5", "fleet.vehicles is 2.5, but should be a valid integer"),
        ("fleet.vehicles=true", "fleet.vehicles is True, but should be a valid integer"),
        ("network.delay_ms=nan", "network.delay_ms is nan, but should be"),
        ("network.delay_ms=1,5", "network.delay_ms is '1,5', but should be a valid number"),
        ("network.loss=5", "network.loss is 5, but should be less than or equal to 1"),
        ("network.model=wifi", "network.model is 'wifi'; choose from 'ideal', 'delay'"),
        ("network=5", "network is 5, but should be a table"),
        ("seed.x=5", "seed is {'x': 5}, but should be a valid integer"),
        ("scheme.x=5", "scheme.x is not a setting: what stands before 'x' is not a table"),
        ("faults.1.at_s=5", "faults.1.at_s: the list has 1 entries, numbered from 0"),
        ("faults=[{kind=", "'[{kind=' is not a TOML array or inline table"),
        ("site=a/b", "site is 'a/b', but string should match"),
        ("roaming.min_energy_kwh=51", "roaming: min_energy_kwh is above max_energy_kwh"),
        (
            "roaming.supply.firm_kw=1",
            'roaming.supply.firm_kw has no effect with roaming.supply.model = "wave";'
            ' it needs roaming.supply.model = "solar"',
        ),
        ("fleet.vehicles", "--set takes KEY=VALUE, not 'fleet.vehicles'"),
    ],
)
def test_a_bad_change_names_its_key_and_cause(file, assignment, line):
    with pytest.raises(InputError) as refusal:
        load(file, assignment)
    assert str(refusal.value).startswith(line)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('scheme = "echo"\n[fleet\n', "not valid TOML: .*line 2"),
        ('name = "C:\\data"', "in 'single quotes'"),
        ("seed\u00a0= 1\n", "holds a no-break space"),
        ("", "needs a line such as scheme"),
        ('scheme = "Roming"', "there is no scheme 'Roming'; did you mean roaming"),
        (
            'scheme = "echo"\n[roaming]\nround_s = 1',
            "roaming.round_s is a setting of the scheme roaming",
        ),
        ('scheme = "echo"\n[network]\ndelay_ms = 1', "network.delay_ms has no effect"),
        ('scheme = "echo"\n[[faults]]\nat_s = 1', r"faults\.0\.kind is missing"),
        ('scheme = "echo"\nformat = 2', "format is 2, but should be 1"),
        ("a = " + "[" * 5000, "nested too deeply|nested"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_named_with_its_cause(file, text, cause):
    file.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"mine.toml: .*({cause})"):
        load(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(file, encoding):
    clean = load(file)
    file.write_text("# café\n" + FILE, encoding=encoding, newline="\r\n")
    assert load(file) == clean


def test_a_study_is_not_taken_for_a_scenario():
    for source in ("roaming-delay", shipped_studies()["roaming-delay"]):
        with pytest.raises(InputError, match="is a study, which only v2g sweep takes"):
            load(source)


def test_an_unknown_scenario_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean roaming-day"):
        load("roaming_day")
