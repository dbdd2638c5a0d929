"""An asyncio event loop whose clock jumps to the next event when nothing is runnable."""

import asyncio
import sys
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextvars import Context
from math import inf
from typing import Any, TypeVar

import anyio

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.interrupts import interruptible
from v2g_mqtt.errors import RunError

T = TypeVar("T")

MAX_STEPS_PER_INSTANT = 2_000_000
_STEPS_PER_BATCH = 1000


class StallError(RunError):
    """Emulated time cannot move on."""


class VirtualLoop(asyncio.BaseEventLoop):
    """Runs tasks until all of them wait, then the clock's next event. It has no sockets."""

    _ready: deque[asyncio.Handle]
    _stopping: bool
    # Never. Each future and each handle asks, and `bool()` answers without a Python call.
    get_debug = staticmethod(bool)

    def __init__(
        self,
        clock: Clock | None = None,
        max_steps_per_instant: int = MAX_STEPS_PER_INSTANT,
        stalled: Callable[[str], StallError] = StallError,
    ) -> None:
        super().__init__()
        self._stalled = stalled
        self.clock = clock or Clock()
        self._max_steps_per_instant = max_steps_per_instant
        self._steps_this_instant = 0
        self.asked_to_stop = self._interrupted = False

    def time(self) -> float:
        return self.clock.now_s

    def run_forever(self) -> None:
        try:
            super().run_forever()
        except KeyboardInterrupt:
            self._interrupted = True
            raise

    def interrupt_soon(self) -> None:
        """From any thread."""
        self.asked_to_stop = True
        self.call_soon(self._interrupt)

    def _interrupt(self) -> None:
        # polars raises Ctrl-C by itself as well, and a second one would break off the clean-up.
        if not self._interrupted:
            raise KeyboardInterrupt

    def call_soon(  # type: ignore[override]
        self, callback: Callable[..., object], *args: Any, context: Context | None = None
    ) -> asyncio.Handle:
        """Without asyncio's checks for other threads and debugging: every wake-up comes here."""
        handle = asyncio.Handle(callback, args, self, context)
        self._ready.append(handle)
        return handle

    def call_at(  # type: ignore[override]
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        if when < inf:
            self.clock.call_at(float(when), self._ready.append, timer)
        return timer

    def run_in_executor(  # type: ignore[override]
        self, executor: Executor | None, func: Callable[..., T], *args: Any
    ) -> asyncio.Future[T]:
        """Done before time moves on, since the clock would not wait for another thread."""

        async def job() -> T:
            return executor.submit(func, *args).result() if executor else func(*args)

        return self.create_task(job())

    def _run_once(self) -> None:
        ready, run_events = self._ready, self.clock.step_while_empty
        batch_start_s, left = self.clock.now_s, _STEPS_PER_BATCH
        while left:
            if ready:
                left -= 1
                handle = ready.popleft()
                if not handle._cancelled:
                    handle._run()
                if self._stopping:
                    return
            elif steps := run_events(ready, left):
                left -= steps
            else:
                raise self._stalled("every task waits and no event is left")
        self._check_progress(batch_start_s)

    def _check_progress(self, batch_start_s: float) -> None:
        if self.clock.now_s > batch_start_s:
            self._steps_this_instant = 0
            return
        self._steps_this_instant += _STEPS_PER_BATCH
        if self._steps_this_instant > self._max_steps_per_instant:
            self._steps_this_instant = 0  # Leaves room to cancel the tasks.
            raise self._stalled(f"{self._max_steps_per_instant:,} steps ran and no time passed")

    def _write_to_self(self) -> None:
        """There is no selector to wake."""


def run_virtual(
    clock: Clock,
    main: Callable[[], Awaitable[T]],
    max_steps_per_instant: int = MAX_STEPS_PER_INSTANT,
    stalled: Callable[[str], StallError] = StallError,
) -> T:
    """Run `main` under anyio, in the clock's time. An error in a clock event ends the run.

    `stalled` makes the error for a stall from its cause, while the tasks still wait.
    """
    loop = VirtualLoop(clock, max_steps_per_instant, stalled)
    try:
        with interruptible(loop.interrupt_soon):
            return anyio.run(main, backend_options={"loop_factory": lambda: loop, "debug": False})
    finally:
        if loop.asked_to_stop and not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt from None  # It came as the loop was ending.
