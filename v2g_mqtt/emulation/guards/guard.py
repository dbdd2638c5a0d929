"""Fails a run for what goes wrong beside an actor's `run` and handlers."""

import asyncio
import gc
from functools import partial
from typing import Any

import anyio
from anyio.abc import TaskStatus

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.local import ACTING, LocalClock
from v2g_mqtt.emulation.guards.strays import strays_refused
from v2g_mqtt.emulation.guards.watchdog import Watchdog

_BLAME = "v2g_blame"  # The attribute by which a task's exception carries its actor and its time.


class Guard:
    """An actor may await a task late, and handle its exception then.

    So that exception fails the run only once the task has been dropped, or the run is over.
    """

    def __init__(self, clock: Clock) -> None:
        self.failure: Exception | None = None
        self._clock = clock
        self._some_task_failed = False

    async def serve(self, *, task_status: TaskStatus[None]) -> None:
        self._loop = loop = asyncio.get_running_loop()
        self._failed = anyio.Event()
        loop.set_task_factory(self._new_task)
        loop.set_exception_handler(self._on_unhandled)
        try:
            with strays_refused(self), Watchdog(self, self._clock):
                task_status.started()
                await self._failed.wait()
        finally:
            loop.set_task_factory(None)
            loop.set_exception_handler(partial(self._on_unhandled, over=True))
        self.check()

    def fail(self, failure: Exception) -> None:
        """From any thread. The first failure stands."""
        if self.failure is None:
            self.failure = failure
            self._loop.call_soon_threadsafe(self._failed.set)

    def check(self) -> None:
        """Raise the failure, or else the exception of a task that nobody has asked for it."""
        if self.failure is None and self._some_task_failed:
            # Not the tasks alone, since `gather` moves an exception to a future of its own.
            futures = (one for one in gc.get_objects() if issubclass(type(one), asyncio.Future))
            ignored = (one for one in futures if one._log_traceback and one._loop is self._loop)
            blames = (getattr(one._exception, _BLAME, None) for one in ignored)
            self.failure = next(filter(None, blames), None)
        if self.failure:
            raise self.failure

    def _new_task(
        self, loop: asyncio.AbstractEventLoop, coroutine: Any, /, **options: Any
    ) -> asyncio.Task[Any]:
        task = asyncio.Task(coroutine, loop=loop, **options)
        if owner := ACTING.get():
            task.add_done_callback(partial(self._on_done, owner))
        return task

    def _on_done(self, owner: LocalClock, task: Any) -> None:
        if error := task._exception:  # `exception()` would mark it as handled.
            self._some_task_failed = True
            vars(error).setdefault(_BLAME, owner.blame(error))

    def _on_unhandled(
        self, loop: asyncio.AbstractEventLoop, context: dict[str, Any], over: bool = False
    ) -> None:
        error, handle = context.get("exception"), context.get("handle")
        owner = handle._context.get(ACTING) if handle else None
        blame = owner.blame(error) if owner and error else getattr(error, _BLAME, None)
        if blame is None:
            loop.default_exception_handler(context)
        elif not over:
            self.fail(blame)
