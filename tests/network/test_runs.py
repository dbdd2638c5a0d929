"""Whole scenarios on the mesh."""

import os
import subprocess
import sys

import polars as pl

from tests.support import MESH, fault, run
from v2g_mqtt.network.mesh.rows import ChannelUseRow
from v2g_mqtt.results.network_figures import network_panels


def test_roaming_recovers_from_two_minutes_without_its_gateway(tmp_path):
    changes = {
        **MESH,
        "fleet.vehicles": 10,
        "roaming.duration_s": 300,
        "faults": [fault("gateway-down", 60, 120)],
    }
    done = run(tmp_path, "roaming", changes)
    assert set(done.summary.checks.values()) == {True}
    assert done.summary.network.disconnects == 10

    def airtime_s(start_s, end_s):
        seconds = done.table(ChannelUseRow).filter(pl.col("time_s").is_between(start_s, end_s))
        return seconds["gateway_busy"].sum()

    assert airtime_s(70, 179) == 0
    assert airtime_s(240, 299) > 0.5 * airtime_s(0, 59) > 0
    topology, _, _ = network_panels(done)
    assert "Gateways: 1. Other routers: 24." in topology.caption


def test_the_figures_survive_a_mesh_that_carried_nothing(tmp_path):
    changes = {
        **MESH,
        "fleet.vehicles": 1,
        "roaming.duration_s": 6,
        "network.routers": [],
        "network.gateways": [{"x_m": -1040, "y_m": 0}],
    }
    done = run(tmp_path, "roaming", changes)
    _, delays, _ = network_panels(done)
    assert delays.content.axes[0].texts[0].get_text() == "Nothing crossed the radio"


DIGEST_OF_A_RELAYING_MESH = """
import sys
from tests.support import MESH, run
sparse = {"network.router_spacing_m": 2000, "network.power_dbm": 12, "network.vehicle_relays": True}
print(run(sys.argv[1], "echo", {**MESH, **sparse, "fleet.vehicles": 30}).summary.digest)
"""


def test_the_digest_ignores_the_hash_seed(tmp_path, pytestconfig):
    command = [sys.executable, "-c", DIGEST_OF_A_RELAYING_MESH, tmp_path]
    first, second = (
        subprocess.check_output(
            command, cwd=pytestconfig.rootpath, env={**os.environ, "PYTHONHASHSEED": hash_seed}
        )
        for hash_seed in ("1", "2")
    )
    assert first == second
    assert first.strip() != b"None"
