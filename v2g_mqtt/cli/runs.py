"""`v2g run`, `v2g solve` and `v2g report`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from v2g_mqtt.cli.options import Changes, Out, Seed, Source, load, results_folder


def run(
    source: Source,
    changes: Changes = None,
    seed: Seed = None,
    broker: Annotated[
        Literal["memory", "amqtt"] | None, typer.Option(help="The embedded broker.")
    ] = None,
    out: Out = None,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the traffic for Wireshark.")
    ] = None,
) -> None:
    """Play a scenario over MQTT in virtual time, and write its report."""
    from v2g_mqtt.cli.display import progress_bar, show_results
    from v2g_mqtt.emulation.running import run_scenario

    scenario = load(source, changes, {"seed": seed, "mqtt.broker": broker})
    with results_folder(out, scenario.name) as folder, progress_bar(scenario.name) as progress:
        finished = run_scenario(scenario, folder, progress=progress, pcap=pcap)
    show_results(finished)


def solve(source: Source, changes: Changes = None, seed: Seed = None, out: Out = None) -> None:
    """Solve a scenario centrally, with no network: the reference alone."""
    from v2g_mqtt.cli.display import show_results
    from v2g_mqtt.emulation.running import solve_scenario

    scenario = load(source, changes, {"seed": seed})
    with results_folder(out, scenario.name) as folder:
        show_results(solve_scenario(scenario, folder))


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Show a finished run's results, and draw its report again."""
    from v2g_mqtt.cli.display import show_results
    from v2g_mqtt.emulation.running import report_run
    from v2g_mqtt.results.folder import Run

    finished = Run.open(folder)
    report_run(finished)
    show_results(finished)
