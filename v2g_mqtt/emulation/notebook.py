"""A run has an event loop of its own, and a notebook's thread is already running one."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from threading import get_ident
from typing import TypeVar

from v2g_mqtt.clock.interrupts import interrupt_loop, raise_in

T = TypeVar("T")


def outside_event_loop(work: Callable[[], T]) -> T:
    """Block until `work` is done, in a thread if need be. An interrupt reaches it there too."""
    if not _loop_is_running():
        return work()
    with ThreadPoolExecutor(1) as thread:
        ident = thread.submit(get_ident).result()
        future = thread.submit(work)
        try:
            _wait_for(future)
        except BaseException:  # Python hands signals to the main thread alone.
            if interrupt_loop(ident):
                with suppress(KeyboardInterrupt):  # A second one does not wait for the step's end.
                    _wait_for(future)
            if not future.done():  # A solver has no point at which it could be asked to stop.
                raise_in(ident, KeyboardInterrupt)
            raise
        return future.result()


def _wait_for(future: Future[T]) -> None:
    while not future.done():
        wait([future], timeout=0.1)  # On Windows, an endless wait ignores Ctrl-C.


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
