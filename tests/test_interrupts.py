"""An interrupt that comes while an actor is at work, from the command and in a notebook."""

import subprocess
import sys

import pytest

# The one vehicle sends the signal to its own process, and stays at work while that arrives.
PROGRAM = """
import asyncio, os, signal, sys, time
import v2g_mqtt
from v2g_mqtt.cli.app import main
from v2g_mqtt.schemes.echo.actors import EchoVehicle

async def run(vehicle):
    for _ in range({signals}):
        os.kill(os.getpid(), signal.{signal})
        for _ in range(100):
            time.sleep(0.01)
    while {signals} > 1:
        time.sleep(0.01)
    print("the step has ended")
    await vehicle.sleep_until(1)
    print("the run went on")

async def cell():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        v2g_mqtt.run("echo", {{"fleet.vehicles": 1}}, out="out")
    except KeyboardInterrupt:
        sys.exit(130)

EchoVehicle.run = run
sys.argv[1:] = "run", "echo", "--set=fleet.vehicles=1", "--out=out"
{start}
"""
WAYS = {
    "Ctrl-C": ("SIGINT", "signal.signal(signal.SIGINT, signal.default_int_handler); main()"),
    "SIGTERM": ("SIGTERM", "main()"),
    "in the background": ("SIGTERM", "signal.signal(signal.SIGINT, signal.SIG_IGN); main()"),
    "notebook": ("SIGINT", "asyncio.run(cell())"),
}


def interrupted(folder, way, signals):
    signal, start = WAYS[way]
    command = sys.executable, "-c", PROGRAM.format(signal=signal, signals=signals, start=start)
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
    assert (result.returncode, list(folder.iterdir())) == (130, [])
    return result


@pytest.mark.parametrize("way", WAYS)
def test_the_step_ends_and_then_the_run_stops_without_a_word(tmp_path, way):
    result = interrupted(tmp_path, way, signals=1)
    assert (result.stdout, result.stderr) == ("the step has ended\n", "")


@pytest.mark.parametrize("way", ["SIGTERM", "notebook"])
def test_a_second_interrupt_breaks_into_a_step_that_never_ends(tmp_path, way):
    assert interrupted(tmp_path, way, signals=2).stdout == ""
