"""Does `pricing` converge as its population grows? Only `fleet.vehicles` changes.

python -m benchmarks.pricing_scale [USERS ...] [--set KEY=VALUE ...]
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from v2g_mqtt.emulation.loading import load_scenario, parse_changes
from v2g_mqtt.emulation.running import run_scenario

LINK = {"network.model": "delay", "network.delay_ms": 20, "network.jitter_ms": 10}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("users", type=int, nargs="*", default=[20, 200, 2000])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    changes = parse_changes(arguments.set)
    if "network.model" not in changes:
        changes = LINK | changes
    print("| Users | Converged | Rounds | Negotiation (s) | Profit's gap | Deliveries | CPU (s) |")
    print("|---|---|---|---|---|---|---|")
    converged = True
    for users in arguments.users:
        scenario = load_scenario("pricing", {"fleet.vehicles": users // 2, **changes})
        with TemporaryDirectory() as folder:
            start_s = process_time()
            run = run_scenario(scenario, Path(folder), report=False)
            cpu_s = process_time() - start_s
        metrics = run.summary.metrics
        gap = metrics["profit"] / run.summary.reference["profit"] - 1
        converged &= bool(metrics["converged"])
        print(
            f"| {users:,} | {'yes' if metrics['converged'] else 'no'} | {metrics['rounds']:.1f}"
            f" | {metrics['negotiation_s']:.1f} | {gap:.0e}"
            f" | {run.summary.network.delivered:,} | {cpu_s:.1f} |",
            flush=True,
        )
    sys.exit(0 if converged else "A population did not converge.")


if __name__ == "__main__":
    main()
