from contextlib import nullcontext

import polars as pl
import pytest

from tests.support import run
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import record_run, run_scenario
from v2g_mqtt.errors import InputError, RunError
from v2g_mqtt.results.folder import Run, claim, fresh_folder
from v2g_mqtt.schemes.echo import Echo

SMALL = {"fleet.vehicles": 2}


def test_a_run_opens_as_it_was_written(tmp_path):
    finished = run(tmp_path, "echo", SMALL)
    assert Run.open(finished.folder) == finished


def test_a_failure_takes_back_what_it_wrote_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").touch()

    def fail_in(folder):
        with claim(folder, ""):
            (folder / "price.parquet").touch()
            raise KeyboardInterrupt

    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(KeyboardInterrupt):
            fail_in(folder)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("name", ["summary.json", "scenario.toml", "report.html", "mine.parquet"])
def test_a_folder_with_results_is_refused_untouched(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"already holds results \\({name}"), claim(tmp_path, ""):
        pass
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_figure_that_fails_does_not_cost_the_results(tmp_path, monkeypatch):
    monkeypatch.setattr(Echo, "panels", lambda run: 1 / 0)
    with pytest.raises(RunError, match="their report failed: ZeroDivisionError"):
        run_scenario(load_scenario("echo", SMALL), tmp_path)
    assert Run.open(tmp_path).summary.metrics["replies"] == 40


@pytest.mark.parametrize("repeatable", [True, False])
def test_a_failed_run_keeps_its_tables_only_if_it_cannot_be_repeated(
    tmp_path, monkeypatch, repeatable
):
    def prepare(scheme, tables):
        return nullcontext(Emulator(scheme, tables).run)

    monkeypatch.setattr(Echo, "solve", lambda *_: {})
    monkeypatch.setattr(Echo, "measure", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError if repeatable else RunError, match="division by zero"):
        record_run(load_scenario("echo", SMALL), tmp_path, prepare, False, repeatable)
    if repeatable:
        assert not list(tmp_path.iterdir())
    else:
        assert pl.read_parquet(tmp_path / "delivery.parquet").height == 80
        with pytest.raises(InputError, match="did not finish"):
            Run.open(tmp_path)


def test_a_scenarios_name_cannot_lead_out_of_the_runs_folder(tmp_path):
    names = [fresh_folder(tmp_path, "../x").relative_to(tmp_path).as_posix() for _ in range(2)]
    assert names == ["___x-1", "___x-2"]


def test_users_text_stays_text_in_the_report(tmp_path):
    changes = SMALL | {"name": "<b onload=x>", "description": "</pre><script>x()</script>"}
    page = (run(tmp_path, "echo", changes, report=True).folder / "report.html").read_text("utf-8")
    assert "&lt;b onload=x&gt;" in page
    assert "<b onload" not in page
    assert "<script>x" not in page
    assert "http" not in page.replace("base64,", "\0").split("\0")[0]


def test_a_runs_folder_that_links_to_nowhere_is_refused(tmp_path):
    (tmp_path / "runs").symlink_to(tmp_path / "unmounted")
    with pytest.raises(InputError, match="runs is a link to a folder that is not there"):
        fresh_folder(tmp_path / "runs", "echo")


@pytest.mark.parametrize(("name", "scenario_text"), [("caf\udce9", ""), ("a", 'load = "\udce9"')])
def test_a_name_in_another_encoding_is_refused(tmp_path, name, scenario_text):
    with (
        pytest.raises(InputError, match="locale's encoding"),
        claim(tmp_path / name, scenario_text),
    ):
        pass
    assert list(tmp_path.iterdir()) == []
