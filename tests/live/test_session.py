import socket

import pytest

from tests.live.support import live
from tests.support import run, v2g

SMALL = {"fleet.vehicles": 6, "roaming.duration_s": 120, "roaming.pause_s": 30}
NETWORK = {"network.model": "delay", "network.delay_ms": 300, "network.jitter_ms": 0}


def test_with_no_device_a_live_run_gives_the_virtual_runs_metrics(tmp_path):
    with live(tmp_path, "roaming", "--speed", 100, "--wait", 0.3, changes=SMALL | NETWORK) as paced:
        summary = paced.finish()
    virtual = run(tmp_path, "roaming", SMALL | NETWORK).summary
    assert summary["metrics"] == pytest.approx(virtual.metrics)
    assert summary["metrics"]["charged_kwh"] > 0
    assert summary["wall_s"] >= summary["emulated_s"] / 100
    assert 'broker = "amqtt"' in (paced.out / "scenario.toml").read_text()


def test_a_run_says_when_it_falls_behind(tmp_path):
    with live(
        tmp_path, "echo", "--speed", 1000, "--wait", 0.1, changes={"echo.rounds": 10_000}
    ) as r:
        r.expect("Behind the clock")
        warnings = " ".join(r.interrupt()["warnings"])
    assert "behind the wall clock" in warnings
    assert "The run was stopped" in warnings


def test_a_busy_port_and_a_password_in_the_url_are_bad_input(tmp_path, monkeypatch):
    monkeypatch.setenv("V2G_DEVICES", str(tmp_path / "devices.json"))
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        for options, cause in (
            (["--listen", address], "cannot listen on"),
            (["--broker", f"mqtt://me:secret@{address}"], "put the password in"),
        ):
            result = v2g("live", "echo", *options, cwd=tmp_path)
            assert (result.returncode, cause in result.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == []
