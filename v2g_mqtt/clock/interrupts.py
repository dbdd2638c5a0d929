"""Interrupts a virtual loop between two of its steps.

Raised within a step, KeyboardInterrupt can lose a task's wake-up, so that the run cannot be
cancelled cleanly. asyncio guards against that for Ctrl-C in the main thread alone.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import get_ident

CallSoon = Callable[[Callable[[], None]], object]

_loops: dict[int, CallSoon] = {}  # By thread.


@contextmanager
def interruptible(call_soon: CallSoon) -> Iterator[None]:
    _loops[get_ident()] = call_soon
    try:
        yield
    finally:
        _loops.pop(get_ident(), None)


def interrupt_loop(thread: int) -> bool:
    """False if the thread runs no loop, or is still in the step in which it was last asked."""
    if call_soon := _loops.pop(thread, None):
        call_soon(_interrupt)
    return call_soon is not None


def raise_in(thread: int, error: type[BaseException]) -> None:
    """Within a step, as soon as that thread runs Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


def _interrupt() -> None:
    raise KeyboardInterrupt
