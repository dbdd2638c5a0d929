"""Programs written against a release keep working, and what users stored with it still opens."""

import shutil
from pathlib import Path

import pytest

import v2g_mqtt as v2g
from tests import support
from tests.release.surface import current, released
from v2g_mqtt.live.gateway.logins import Registry


def test_nothing_that_was_released_is_gone():
    assert sorted(released() - current()) == []


def test_everything_public_is_listed():
    assert sorted(current() - released()) == [], "run: python -m tests.release.surface"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "format-1")


def test_a_stored_scenario_gives_what_it_gave(stored):
    again = v2g.run(stored / "scenario.toml", out=stored / "again", report=False).summary
    before = v2g.open_run(stored / "run").summary
    assert {name: again.metrics[name] for name in before.metrics} == pytest.approx(before.metrics)
    assert v2g.load(stored / "run" / "scenario.toml") == v2g.load(stored / "scenario.toml")


def test_a_stored_run_opens_whole_and_is_reported(stored):
    run = v2g.open_run(stored / "run")
    charged_kwh = run.table("sale")["energy_kwh"].clip(lower_bound=0).sum()
    assert 0 < charged_kwh == pytest.approx(run.summary.metrics["charged_kwh"])
    assert len(run.table("delivery")) == run.summary.network.delivered
    assert support.v2g("report", stored / "run").returncode == 0
    assert run.summary.digest in (stored / "run" / "report.html").read_text(encoding="utf-8")


def test_a_stored_sweep_opens_whole_and_is_reported(stored):
    runs = v2g.open_sweep(stored / "sweep").runs
    rows = runs.select("network.delay_ms", "seed", "replies", "wait_ms").rows()
    assert rows == [pytest.approx((10, 1, 4, 40)), pytest.approx((50, 1, 4, 200))]
    assert support.v2g("report", stored / "sweep").returncode == 0
    assert (stored / "sweep" / "report.html").is_file()


def test_a_stored_sweep_gains_no_runs_of_a_release_with_other_delays(stored):
    folder = stored / "sweep"
    before = {file: file.read_bytes() for file in folder.glob("runs/*/*")}
    options = {"vary": {"network.delay_ms": [10, 50]}, "out": folder, "seeds": 2}
    with pytest.raises(v2g.InputError, match=r"its v2g-mqtt was 0\.1\.0"):
        v2g.run_sweep(folder / "runs" / "case-1-seed-1" / "scenario.toml", **options)
    assert {file: file.read_bytes() for file in folder.glob("runs/*/*")} == before


def test_stored_logins_still_let_their_devices_in(stored):
    registry = Registry(stored / "devices.json")
    roles = {name: device.role for name, device in registry.read().items()}
    assert roles == {"ev-1": "vehicle", "charger-1": "charger", "eye": "observer"}
    assert registry.read()["charger-1"].bridge.max_current_a == 16
    assert all(registry.verify(name, b"not a secret") for name in roles)
