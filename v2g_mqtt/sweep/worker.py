"""A process that plays a sweep's runs: a line of JSON in, a run's folder and a line out."""

import json
import os
import sys
import tomllib
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import TextIO

import tomli_w

from v2g_mqtt.emulation.loading import Draft
from v2g_mqtt.emulation.running import run_scenario, solve_scenario
from v2g_mqtt.errors import InputError, RunError
from v2g_mqtt.plug_ins import Finder, describe, faults_located
from v2g_mqtt.results.folder import SCENARIO_FILE, SUMMARY_FILE, write_atomically
from v2g_mqtt.sweep.job import Job, releases, stored_at


def play(job: Job, store: Path, folder: Path) -> str | None:
    """Returns the cause if it fails. Nothing that it leaves or says tells where it ran."""
    copies = {file: stored_at(store.resolve(), file, sha) for file, sha in job.files.items()}

    def with_original_paths(text: str) -> str:
        for file, copy in copies.items():
            text = text.replace(str(copy), file)
        return text

    tables = tomllib.loads(job.scenario) | {"seed": job.seed}
    finder = Finder(lambda file: copies.get(file) or Path(file))
    try:
        with faults_located():
            scenario = Draft(tables, job.name).build({}, finder)
            for name, release in releases(finder).items():
                if release != (wanted := job.releases.get(name)):
                    raise RunError(f"{name} is {release} on the worker, and {wanted} in the sweep")
            work = solve_scenario if job.central else run_scenario
            summary = work(scenario, folder, report=False).summary
        warnings = [with_original_paths(warning) for warning in summary.warnings]
        if warnings != summary.warnings:
            summary = summary.model_copy(update={"warnings": warnings})
            write_atomically(folder / SUMMARY_FILE, summary.model_dump_json(indent=2) + "\n")
        if copies:
            write_atomically(folder / SCENARIO_FILE, tomli_w.dumps(tables))
    except (InputError, RunError) as error:
        return with_original_paths(" ".join(str(error).splitlines()))
    except Exception as error:
        return with_original_paths(describe(error))
    return None


def _listen(orders: TextIO, queue: SimpleQueue[str]) -> None:
    for line in orders:
        queue.put(line)
    os._exit(0)  # The parent has gone, so nobody wants the run that is under way.


def main() -> None:
    # The pipes move aside, so that a plug-in's print() or input() cannot get into them.
    orders = os.fdopen(os.dup(0), encoding="utf-8")
    replies = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    queue: SimpleQueue[str] = SimpleQueue()
    Thread(target=_listen, args=(orders, queue), daemon=True).start()
    while True:
        job, store, folder = json.loads(queue.get())
        cause = play(Job(*job), Path(store), Path(folder))
        sys.stdout.flush()
        print(json.dumps(cause), file=replies, flush=True)


if __name__ == "__main__":
    main()
