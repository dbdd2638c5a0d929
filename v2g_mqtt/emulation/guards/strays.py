"""Work that an actor sets up and the run would never see: a coroutine that nobody awaits, and
in virtual time a thread, for which the clock does not wait.

Python has no hook for either, so three of its functions are wrapped. The wrappers do nothing
outside an actor's code.
"""

import asyncio
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from threading import Thread, local
from traceback import walk_stack
from types import FrameType
from typing import TYPE_CHECKING, Any

from v2g_mqtt.clock.local import ACTING, LocalClock
from v2g_mqtt.clock.virtual import VirtualLoop
from v2g_mqtt.plug_ins import is_users, users_line

if TYPE_CHECKING:
    from v2g_mqtt.emulation.guards.guard import Guard

_THREAD = (
    "virtual time does not wait for a thread or an executor;"
    " use await self.compute(function, duration_s)"
)

_run = local()  # Has a `guard` in a thread that plays a run.


@contextmanager
def strays_refused(guard: "Guard") -> Iterator[None]:
    _wrap_once()
    _run.guard = guard
    try:
        yield
    finally:
        del _run.guard


@cache
def _wrap_once() -> None:
    _wrap(warnings, "_warn_unawaited_coroutine", _on_unawaited)
    _wrap(Thread, "start", _on_thread)
    _wrap(Future, "__init__", _on_job)


def _wrap(holder: object, name: str, hook: Callable[[LocalClock, FrameType, Any], bool]) -> None:
    """`hook` gets the actor, the calling frame and the argument, and says whether to go on."""
    original = getattr(holder, name)

    @wraps(original)
    def wrapper(subject: object) -> None:
        owner = ACTING.get() if hasattr(_run, "guard") else None
        if owner is None or hook(owner, sys._getframe(1), subject):
            original(subject)

    setattr(holder, name, wrapper)


def _on_unawaited(owner: LocalClock, caller: FrameType, coroutine: Any) -> bool:
    if _run.guard.failure:
        return False
    code = coroutine.cr_code
    if is_users(caller.f_globals):
        cure, place = "put await before the call", users_line(walk_stack(caller))
    else:
        cure = "a handler or a hook must be a plain def"
        place = f"{Path(code.co_filename).name}, line {code.co_firstlineno}"
    _run.guard.fail(owner.failure(f"{code.co_qualname} was never awaited; {cure}", place))
    return False


def _on_thread(owner: LocalClock, caller: FrameType, thread: Thread) -> bool:
    """A library's threads are its own affair: a pool's wait for jobs, and `_on_job` sees those."""
    if caller.f_globals["__name__"].startswith("anyio.") and _in_virtual_time():
        raise owner.failure(_THREAD, users_line(walk_stack(caller)))
    if is_users(caller.f_globals):
        _require_done(owner, caller, lambda: not thread.is_alive())
    return True


def _on_job(owner: LocalClock, caller: FrameType, job: Future[Any]) -> bool:
    _require_done(owner, caller, job.done)
    return True


def _require_done(owner: LocalClock, caller: FrameType, is_done: Callable[[], bool]) -> None:
    """Work that the actor waits for before it yields takes no emulated time, and so repeats."""
    if _in_virtual_time():
        fail, failure = _run.guard.fail, owner.failure(_THREAD, users_line(walk_stack(caller)))
        asyncio.get_running_loop().call_soon(lambda: is_done() or fail(failure))


def _in_virtual_time() -> bool:
    return isinstance(asyncio.get_running_loop(), VirtualLoop)
