"""A live run cannot be repeated, so neither a kill nor a full disk may cost what it recorded."""

import errno
from contextlib import nullcontext

import polars as pl
import pytest

import v2g_mqtt
from tests.live.support import live, wait_for
from tests.support import v2g
from v2g_mqtt.actors.books import MeterRow
from v2g_mqtt.emulation import running
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.errors import InputError, RunError
from v2g_mqtt.results import folder as folders
from v2g_mqtt.results.folder import JOURNAL_FILE
from v2g_mqtt.results.journal import Journal, read_journal
from v2g_mqtt.results.recovery import needs_recovery, recover
from v2g_mqtt.results.summary import Summary
from v2g_mqtt.results.tables import Tables

MARKET = {
    "network.model": "ideal",
    "fleet.vehicles": 6,
    "roaming.pause_s": 10,
    "roaming.duration_s": 200,
}
MONEY = ("meter", "sale", "payment")


def test_a_killed_live_run_is_recovered_and_marked(tmp_path):
    def sales():
        if not (journal := tmp_path / "out" / JOURNAL_FILE).exists() or not journal.stat().st_size:
            return 0
        return len(read_journal(tmp_path / "out")[1].get("sale", ()))

    changes = MARKET | {"roaming.duration_s": 10_000}
    with live(tmp_path, "roaming", "--speed", 100, "--wait", 0.1, changes=changes) as running:
        wait_for(lambda: sales() >= 2)
        with pytest.raises(InputError, match="still going on"):
            recover(tmp_path / "out")
        sold = sales()
        running.process.kill()
    shown = v2g("report", tmp_path / "out")
    assert (shown.returncode, "This run is incomplete" in shown.stdout) == (0, True)
    run = v2g_mqtt.open_run(tmp_path / "out")
    assert (run.summary.incomplete, run.summary.metrics) == (True, {})
    assert len(run.table("sale")) >= sold
    billed = run.table("sale")["energy_kwh"].to_list()
    assert set(billed) <= set(run.table("meter")["energy_kwh"]) & set(
        -run.table("payment")["energy_kwh"]
    )
    assert "Metered energy" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def record_live(folder, report=False):
    def prepare(scheme, tables):
        return nullcontext(Emulator(scheme, tables).run)

    return running.record_run(v2g_mqtt.load("roaming", MARKET), folder, prepare, report, False)


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_report_that_does_not_fit_costs_only_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "report_run", full_disk)
    with pytest.raises(RunError, match=r"the results are in .* No space left"):
        record_live(tmp_path, report=True)
    assert v2g_mqtt.open_run(tmp_path).summary.metrics["charged_kwh"] > 0
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("step", ["tables", "summary"])
def test_results_that_do_not_fit_are_recovered_once_there_is_room(tmp_path, monkeypatch, step):
    whole, out = record_live(tmp_path / "whole").folder, tmp_path / "out"
    with monkeypatch.context() as patch:
        close = Tables.close
        if step == "tables":
            patch.setattr(Tables, "close", lambda one: close(one) if one._prefix else full_disk())
        else:
            patch.setattr(folders, "write_atomically", full_disk)
        with pytest.raises(RunError, match=r"No space left.*the tables so far are in"):
            record_live(out)
    assert needs_recovery(out)
    recover(out)
    for name in MONEY:
        assert pl.read_parquet(out / f"{name}.parquet").equals(
            pl.read_parquet(whole / f"{name}.parquet")
        )


def test_a_journal_that_is_cut_anywhere_gives_its_whole_batches(tmp_path):
    row = MeterRow(1.0, "charger-1", 1, 1, "ev-1", "safe", 0, 2.5)
    with Journal(tmp_path, Summary(scenario="a", seed=1, wall_s=0, reference={})) as journal:
        journal.note(row)
    written = (tmp_path / JOURNAL_FILE).read_bytes()
    assert read_journal(tmp_path)[1]["meter"].rows() == [row]
    for lost in range(8, 100, 7):
        (tmp_path / JOURNAL_FILE).write_bytes(written[:-lost] + bytes(lost % 2 * lost))
        assert read_journal(tmp_path)[1] == {}
    (tmp_path / JOURNAL_FILE).write_bytes(written[:20])
    with pytest.raises(InputError, match="nothing can be recovered"):
        read_journal(tmp_path)
