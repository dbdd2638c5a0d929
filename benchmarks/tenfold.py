"""Each scheme at its shipped fleet and at ten times that, on a 20 ms link.

    python -m benchmarks.tenfold [SCHEME]...

The bus's CPU time includes what the actors compute, also in turns that send nothing. So it stands
beside both the messages and the fleet. `parking` grows its lots and feeder too, and plays `fcfs`:
`benchmarks.parking_speed` has its optimiser's growth.
"""

import sys
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

from benchmarks.measuring import in_a_process, peak_mb
from benchmarks.parking_speed import larger_lots, stronger
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import record_run

SCHEMES = ("roaming", "trading", "auction", "pricing", "parking")


def changes_for(name: str, scale: int) -> dict[str, Any]:
    shipped = load_scenario(name)
    changes = {"fleet.vehicles": scale * shipped.fleet.vehicles, "network.model": "delay"}
    if name == "auction":
        changes["auction.aggregators"] = scale * shipped.auction.aggregators
    if name == "parking":
        changes |= larger_lots(scale)
    return changes


def measure(name: str, scale: int) -> str:
    scenario, marks_s = load_scenario(name, changes_for(name, scale)), []

    def prepare(scheme, tables):
        emulator = Emulator(scheme, tables)

        def play():
            marks_s.append(process_time())
            outcome = emulator.run()
            marks_s.append(process_time())
            return outcome

        marks_s.append(process_time())
        return nullcontext(play)

    with TemporaryDirectory() as folder, stronger(scale):
        messages = record_run(scenario, Path(folder), prepare, False).summary.network.delivered
    solve_s, bus_s = marks_s[1] - marks_s[0], marks_s[2] - marks_s[1]
    vehicles = scenario.fleet.vehicles
    return (
        f"| `{name}` | {vehicles:,} | {messages:,} | {bus_s:.1f} | {1e6 * bus_s / messages:.0f}"
        f" | {1e3 * bus_s / vehicles:.1f} | {solve_s:.2f} | {peak_mb():.0f} |"
    )


if __name__ == "__main__":
    print(
        "| Scheme | Vehicles | Messages | Bus (s) | µs a message | ms a vehicle | Reference (s)"
        " | Peak MB |"
    )
    for name in sys.argv[1:] or SCHEMES:
        for scale in (1, 10):
            print(in_a_process(measure, name, scale), flush=True)
