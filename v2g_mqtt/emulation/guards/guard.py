"""Fails a run for what goes wrong in an actor's `run`, or in a task or callback of its own."""

import asyncio
import gc
from collections.abc import Callable, Coroutine, Iterator
from functools import partial
from inspect import isawaitable
from typing import Any

import anyio
from anyio.abc import TaskStatus

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.local import ACTING, LocalClock
from v2g_mqtt.emulation.guards.strays import strays_refused
from v2g_mqtt.emulation.guards.watchdog import Watchdog
from v2g_mqtt.errors import RunError
from v2g_mqtt.plug_ins import is_users, users_line

Script = Callable[[Actor], Coroutine[Any, Any, None]]

_BLAME = "v2g_blame"  # The attribute by which a task's exception carries its actor and its time.


class Guard:
    """An actor may await a task late, and handle its exception then.

    So that exception fails the run only once the task has been dropped, or the run is over.
    """

    def __init__(self, clock: Clock) -> None:
        self.failure: Exception | None = None
        self.running: dict[str, Coroutine[Any, Any, None]] = {}  # By actor.
        self._clock = clock
        self._some_task_failed = False
        self._waiting: dict[Any, LocalClock] = {}  # The actors' tasks.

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

    async def live(self, actor: Actor, script: Script | None) -> None:
        """Play the actor's `run`, or `script` in its place."""
        if actor.clock.paused:
            await actor.sleep_until(0.0)  # Until it restarts.
        if self.failure:  # Each of a fleet would take its time over the same mistake.
            return
        ACTING.set(actor.clock)
        try:
            self.running[actor.name] = coroutine = script(actor) if script else actor.run()
            if not isawaitable(coroutine):
                raise RunError(f"{type(actor).__name__}.run must be an async def, and not yield")
            await coroutine
        except (Exception, SystemExit) as error:
            raise actor.clock.blame(error)  # noqa: B904
        except asyncio.CancelledError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            raise actor.clock.blame(error)  # noqa: B904  (It awaited a task that was cancelled.)
        del self.running[actor.name]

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

    def warnings(self) -> Iterator[str]:
        """At the end of the run."""
        for task, owner in self._waiting.items():
            frame = getattr(task.get_coro(), "cr_frame", None)
            if frame and is_users(frame.f_globals) and not task.cancelling():
                yield (
                    f"The run ended while a task of {owner.owner} was still waiting"
                    f" ({users_line([(frame, frame.f_lineno)])}). Await it in run, or cancel it"
                    " in close."
                )
                return

    def _new_task(
        self, loop: asyncio.AbstractEventLoop, coroutine: Any, /, **options: Any
    ) -> asyncio.Task[Any]:
        task = asyncio.Task(coroutine, loop=loop, **options)
        if owner := ACTING.get():
            self._waiting[task] = owner
            task.add_done_callback(self._on_done)
        return task

    def _on_done(self, task: Any) -> None:
        owner = self._waiting.pop(task)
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
