"""From a study to a finished folder."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from importlib.util import find_spec
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

from v2g_mqtt.errors import InputError
from v2g_mqtt.sweep.crew import Crew, Workers, usable_cores
from v2g_mqtt.sweep.folder import Workplace, claim, is_done, misfit
from v2g_mqtt.sweep.job import Job
from v2g_mqtt.sweep.manifest import Manifest
from v2g_mqtt.sweep.plan import make_plan
from v2g_mqtt.sweep.results import SweepResults
from v2g_mqtt.sweep.study import Study

MAX_SLOTS = 1024


class Status(NamedTuple):
    folder: Path
    size: int
    kept: int  # Found finished in the folder.
    ended: int  # Since, whether finished or failed.
    slots: int


def run_study(
    study: Study,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Status], None] = lambda _: None,
) -> SweepResults:
    """Play the runs that the folder lacks, and write its tables and its report."""
    _check_workers(workers, scheduler)
    with make_plan(study) as plan:
        manifest = plan.manifest
        folder = out or _default_folder(manifest)
        with claim(folder, manifest) as workplace:
            kept = sum(is_done(folder, name) for name, _, _ in manifest.runs())
            status = Status(folder, manifest.size, kept, ended=0, slots=0)
            progress(status)
            if kept < manifest.size:
                workplace.keep_inputs(manifest.files)
                jobs = (job for job in plan.jobs() if not is_done(folder, job.name))
                hired = _hire(workers, scheduler, workplace.store, manifest)
                _play_all(
                    jobs,
                    hired,
                    workplace,
                    lambda ended, slots: progress(status._replace(ended=ended, slots=slots)),
                )
            return report_sweep(folder)


def report_sweep(folder: Path) -> SweepResults:
    """The caller holds the folder's lock."""
    from v2g_mqtt.sweep.report import write_results  # matplotlib is slow to import.

    results = SweepResults(folder)
    write_results(results)
    return results


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("choose workers or a scheduler, not both")
    if workers is not None and not 1 <= workers <= MAX_SLOTS:
        raise InputError(f"workers is {workers}, but should be from 1 to {MAX_SLOTS:,}")
    if scheduler is not None and not re.fullmatch(r"(\w+://)?\S+:\d+", scheduler):
        raise InputError(f"scheduler is {scheduler!r}, but should be like tcp://HOST:8786")
    if scheduler is not None and find_spec("distributed") is None:
        raise InputError("a scheduler needs Dask: pip install 'v2g-mqtt[cluster]'")


def _default_folder(manifest: Manifest) -> Path:
    """Named after the sweep, so that the same command resumes it. Fewer seeds get the next name."""
    stem = re.sub(r"[^\w-]", "_", manifest.name[:50]) + f"-sweep-{manifest.fingerprint[:8]}"
    folders = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(folder for folder in folders if not misfit(folder, manifest))


def _hire(workers: int | None, scheduler: str | None, store: Path, manifest: Manifest) -> Workers:
    if scheduler is None:
        return Crew(store, workers or min(usable_cores(), MAX_SLOTS))
    from v2g_mqtt.sweep.cluster import Cluster

    return Cluster(scheduler, store, manifest.files)


def _play_all(
    jobs: Iterator[Job], workers: Workers, workplace: Workplace, tell: Callable[[int, int], None]
) -> None:
    """Only the jobs that are under way are in memory."""

    def play(job: Job) -> None:
        scratch = workplace.scratch()
        workplace.record(job.name, scratch, workers.play(job, scratch))

    under_way: set[Future[None]] = set()
    ended = 0
    # The workers close first, which frees the threads that wait for them.
    with ThreadPoolExecutor(MAX_SLOTS) as threads, closing(workers):
        while True:
            slots = min(workers.slots(), MAX_SLOTS)
            # One even with no worker, since a cluster may grow only when it sees work.
            room = max(max(slots, 1) - len(under_way), 0)
            under_way |= {threads.submit(play, job) for job in islice(jobs, room)}
            tell(ended, slots)
            if not under_way:
                return
            done, under_way = wait(under_way, timeout=1, return_when=FIRST_COMPLETED)
            for future in done:
                future.result()
            ended += len(done)
