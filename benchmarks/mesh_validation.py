"""The medium-access model beside ns-3 and Bianchi's model, as Markdown tables.

python -m benchmarks.mesh_validation              the stored reference tables
python -m benchmarks.mesh_validation --fresh 40   random cases, run in ns-3 (g++, libns3-dev)
"""

import argparse
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from tests.network.references import LIMITS, bianchi_error, bianchi_mbps, errors, ns3_cases
from v2g_mqtt.network.mesh.probe import RATES, Experiment, ProbeResult, measure

NS3_MODULES = ("core", "network", "internet", "mobility", "propagation", "wifi")
BIANCHI_FRAMES = 20_000


def compare(cases: Iterable[tuple[Experiment, ProbeResult]]) -> None:
    print("| Shape | n | Mbit/s | Bytes | Packets/s | Goodput (kbit/s) | Mean (ms) | 95% (ms) |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    found: dict[str, list[float]] = {name: [] for name in LIMITS}
    for case, theirs in cases:
        numbers = case.n, case.rate.mbps, case.payload_bytes, case.packets_per_s
        cells = [case.shape, *(f"{number:g}" for number in numbers)]
        case_errors = errors(measure(case), theirs)
        for name in LIMITS:
            if name in case_errors:
                found[name].append(abs(case_errors[name]))
                cells.append(f"{getattr(theirs, name):g} ({case_errors[name]:+.1%})")
            else:
                cells.append("")
        print("|", " | ".join(cells), "|", flush=True)
    for name, sizes in found.items():
        if sizes:
            within = sum(size <= LIMITS[name] for size in sizes)
            print(
                f"{name}: {within} of {len(sizes)} within {LIMITS[name]:.0%}; "
                f"mean error {sum(sizes) / len(sizes):.1%}, largest {max(sizes):.1%}"
            )


def compare_with_bianchi() -> None:
    print("| Mbit/s | Under the table's assumptions | Under the probe's rules |\n|--:|--:|--:|")
    for mbps in RATES:
        stations = [n for rate, n in bianchi_mbps() if rate == mbps]
        spans = []
        for own_rules in (False, True):
            found = [bianchi_error(mbps, n, BIANCHI_FRAMES, own_rules) for n in stations]
            spans.append(f"{min(found):+.1%} to {max(found):+.1%}")
        print(f"| {mbps:g} | {spans[0]} | {spans[1]} |", flush=True)


def draw_case(random: Random) -> Experiment:
    """The load is 5% to 150% of a rough capacity, in which a chain's hops share by threes."""
    chain = random.random() < 0.5
    n = random.randint(1, 8) if chain else random.randint(2, 40)
    rate, payload_bytes = random.choice(list(RATES.values())), random.randint(20, 1400)
    capacity_pps = 1 / (rate.airtime_s(payload_bytes + 64) + rate.ack_s + 370e-6)
    pps = random.uniform(0.05, 1.5) * capacity_pps / (min(n, 3) if chain else n)
    return Experiment("chain" if chain else "star", n, rate, payload_bytes, round(pps, 1))


def run_in_ns3(cases: Iterable[Experiment]) -> Iterator[tuple[Experiment, ProbeResult]]:
    with TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("mesh_ns3.cc"), Path(folder) / "mesh_ns3"
        libraries = [f"-lns3-{module}" for module in NS3_MODULES]
        subprocess.run(["g++", "-std=c++17", "-O1", source, "-o", program, *libraries], check=True)
        for case in cases:
            flags = {
                "shape": case.shape,
                "n": case.n,
                "rate": f"{case.rate.mbps:g}",  # It becomes part of a name, as in DsssRate2Mbps.
                "bytes": case.payload_bytes,
                "pps": case.packets_per_s,
            }
            command = [program, *(f"--{name}={value}" for name, value in flags.items())]
            line = subprocess.check_output(command, text=True)
            yield case, ProbeResult(*map(float, line.split(",")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", type=int, metavar="CASES")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.fresh:
        random = Random(arguments.seed)
        compare(run_in_ns3(draw_case(random) for _ in range(arguments.fresh)))
    else:
        compare(ns3_cases())
        compare_with_bianchi()


if __name__ == "__main__":
    main()
