"""Ctrl-C stops the emulator wherever it is. Virtual time makes that moment exact."""

from contextlib import nullcontext

import pytest

from tests.support import delay
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import record_run

SMALL = {
    "auction": {"fleet.vehicles": 30, "auction.slots": 4, "auction.demand.model": "fixed"},
    "echo": {"fleet.vehicles": 3},
    "parking": {"fleet.vehicles": 10, "parking.duration_h": 2, "parking.compare": []},
    "pricing": {"fleet.vehicles": 2, "pricing.intervals": 4},
    "roaming": {"fleet.vehicles": 6},
    "trading": {"fleet.vehicles": 6},
}


@pytest.mark.parametrize("share", [-0.001, 0.51], ids=["before it opens", "halfway"])
@pytest.mark.parametrize("name", SMALL)
def test_a_stopped_run_keeps_whole_books_and_gets_its_report(tmp_path, name, share):
    def prepare(scheme, tables):
        emulator = Emulator(scheme, tables)
        emulator.clock.call_at(share * scheme.duration_s, Emulator.stop, emulator)
        return nullcontext(emulator.run)

    scenario = load_scenario(name, SMALL[name] | delay(50))
    summary = record_run(scenario, tmp_path, prepare, report=True).summary
    assert all(summary.checks.values())
    assert summary.metrics != summary.reference
    assert (tmp_path / "report.html").stat().st_size
