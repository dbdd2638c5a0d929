"""Workers on a Dask cluster. They share no disk with the coordinator.

Each Dask thread hands its job to a `Crew`, so that threads scale as processes do, and a run can
neither starve a worker's heartbeat nor take it down.
"""

import shutil
from concurrent.futures import CancelledError
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from socket import gethostname
from tempfile import TemporaryDirectory, mkdtemp
from time import monotonic
from typing import Any, cast

from distributed import Client, Future, KilledWorker, Worker, WorkerPlugin, get_worker

from v2g_mqtt.errors import InputError, RunError
from v2g_mqtt.plug_ins import describe
from v2g_mqtt.sweep.crew import Crew
from v2g_mqtt.sweep.job import Job, stored_at

MAX_SHIPPED_BYTES = 1_000_000_000
CONNECT_S = 10
NO_WORKER_S = 600


class _Outpost(WorkerPlugin):
    """Brings the input files to each worker, also to one that joins later."""

    def __init__(self, files: dict[tuple[str, str], bytes]) -> None:
        self._files = files

    def setup(self, worker: Worker) -> None:
        self.store = Path(mkdtemp(prefix="v2g-", dir=worker.local_directory))
        self.crew = Crew(self.store)
        while self._files:
            (file, digest), content = self._files.popitem()
            copy = stored_at(self.store, file, digest)
            copy.parent.mkdir(exist_ok=True)
            copy.write_bytes(content)

    def teardown(self, worker: Worker) -> None:
        self.crew.close()
        shutil.rmtree(self.store, ignore_errors=True)


def _play(outpost_name: str, job: Job) -> str | dict[str, bytes]:
    """On a worker: the cause of a failure, or the run's files."""
    outpost = cast(_Outpost, get_worker().plugins[outpost_name])
    with TemporaryDirectory(dir=outpost.store, ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, job.name)
        cause = outpost.crew.play(job, folder)
        return cause or {path.name: path.read_bytes() for path in folder.iterdir()}


class Cluster:
    def __init__(self, address: str, store: Path, files: dict[str, str]) -> None:
        copies = {entry: stored_at(store, *entry) for entry in files.items()}
        if (size := sum(copy.stat().st_size for copy in copies.values())) > MAX_SHIPPED_BYTES:
            raise InputError(
                f"the input files have {size:,} bytes, and a cluster is sent at most"
                f" {MAX_SHIPPED_BYTES:,}"
            )
        self._address = address
        # Named after the folder, so that a resumed sweep replaces what a killed one has left.
        self._name = "v2g-" + sha256(gethostname().encode() + bytes(store.resolve())).hexdigest()
        self._threads, self._counted_s, self._staffed_s = 0, 0.0, monotonic()
        try:
            self._client: Any = cast(Any, Client)(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            outpost = _Outpost({entry: copy.read_bytes() for entry, copy in copies.items()})
            self._client.register_plugin(outpost, name=self._name)
        except Exception as error:
            self.close()
            raise RunError(
                f"the cluster cannot take the sweep ({describe(error)}); its scheduler and workers"
                " need this release of v2g-mqtt"
            ) from error

    def slots(self) -> int:
        """Two for each thread, so that the next job is there when one ends."""
        if (now_s := monotonic()) > self._counted_s + 1:
            try:
                self._threads, self._counted_s = sum(self._client.nthreads().values()), now_s
            except Exception as error:
                raise self._lost() from error
        if self._threads:
            self._staffed_s = now_s
        elif now_s > self._staffed_s + NO_WORKER_S:
            raise RunError(f"the cluster at {self._address} has had no worker for {NO_WORKER_S} s")
        return 2 * self._threads

    def play(self, job: Job, folder: Path) -> str | None:
        try:
            # A worker that shuts down stops its crew, and the retry goes to another.
            result = self._client.submit(_play, self._name, job, pure=False, retries=3).result()
        except KilledWorker:
            return "each Dask worker that took it died; it may be out of memory"
        except (Exception, CancelledError) as error:
            if self._client.status != "running" or isinstance(error, CancelledError):
                raise self._lost() from error
            return describe(error)
        if isinstance(result, str):
            return result
        folder.mkdir()
        for name, content in result.items():
            (folder / Path(name).name).write_bytes(content)
        return None

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be what has gone.
            self._client.cancel([Future(key, self._client) for key in list(self._client.futures)])
            self._client.unregister_worker_plugin(self._name)
        self._client.close()

    def _lost(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}")
