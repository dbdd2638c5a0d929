"""The one way to wait: for news, or for a deadline."""

from asyncio import AbstractEventLoop, Future, get_running_loop

from v2g_mqtt.clock.clock import Alarm, Scheduler


class Signal:
    """Wakes one waiting task. A wait costs a future: no task, cancel scope or timer handle."""

    __slots__ = ("_deadline", "_loop", "_waiter")

    def __init__(self, scheduler: Scheduler) -> None:
        self._deadline = Alarm(scheduler, self)
        self._loop: AbstractEventLoop | None = None  # Kept, since looking it up is a system call.
        self._waiter: Future[None] | None = None

    def wait(self, until_s: float) -> Future[None]:
        """Resolves at the next `notify`, or at `until_s`. The caller finds out which."""
        if self._waiter is not None and not self._waiter.done():
            raise RuntimeError("two tasks wait on one signal")
        self._loop = self._loop or get_running_loop()
        self._waiter = Future(loop=self._loop)
        self._deadline.set(until_s)
        return self._waiter

    def notify(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter is not None and not waiter.done():
            waiter.set_result(None)

    on_alarm = notify


async def sleep_until(scheduler: Scheduler, until_s: float) -> None:
    await Signal(scheduler).wait(until_s)
