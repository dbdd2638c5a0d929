"""`v2g sweep`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from v2g_mqtt.cli.options import Changes, at_home
from v2g_mqtt.cli.output import say
from v2g_mqtt.errors import RunError


def sweep(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A scenario or a study: a shipped name (see `v2g list`) or a TOML file.",
        ),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Try these values. Repeat it to cross settings."),
    ] = None,
    changes: Changes = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", help="Runs of each case, from the scenario's seed up."),
    ] = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="Judge by this; else by the scheme's first.")
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The share of it that may be lost; 0.05 by default."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            callback=at_home,
            help="The folder to fill or resume; under runs/ by default.",
        ),
    ] = None,
) -> None:
    """Run every combination of settings with several seeds, and report what the scheme stands."""
    from v2g_mqtt.cli.sweep_display import show_sweep
    from v2g_mqtt.emulation.loading import parse_changes
    from v2g_mqtt.sweep.progress import progress_bar
    from v2g_mqtt.sweep.running import Status, run_study
    from v2g_mqtt.sweep.study import parse_varied, read_study

    flags = {"set": parse_changes(changes or []), "vary": parse_varied(vary or [])}
    study = read_study(source, flags | {"seeds": seeds, "metric": metric, "tolerance": tolerance})
    announced = False

    def progress(status: Status) -> None:
        nonlocal announced
        if not announced:
            announced, left = True, status.size - status.kept
            say(f"{left:,} of {status.size:,} runs to do in {status.folder}")
        bar(status)

    try:
        with progress_bar() as bar:
            results = run_study(study, out, workers, scheduler, progress)
    except KeyboardInterrupt:
        print("Stopped. Finished runs are kept, and the same command resumes.", file=sys.stderr)
        raise
    show_sweep(results)
    if failures := results.failures:
        name, cause = next(iter(failures.items()))
        raise RunError(f"{len(failures):,} of {len(results.runs):,} runs failed; {name}: {cause}")
