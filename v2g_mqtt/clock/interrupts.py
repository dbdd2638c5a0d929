"""Interrupts a virtual loop between two of its steps.

Raised within a step, KeyboardInterrupt can lose a task's wake-up, so that the run cannot be
cancelled cleanly. asyncio guards against that for Ctrl-C in the main thread alone.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import get_ident

_loops: dict[int, Callable[[], None]] = {}  # By thread: how to ask its loop.


@contextmanager
def interruptible(ask: Callable[[], None]) -> Iterator[None]:
    _loops[get_ident()] = ask
    try:
        yield
    finally:
        _loops.pop(get_ident(), None)


def interrupt_loop(thread: int) -> bool:
    """False if the thread runs no loop, or if that loop has been asked before."""
    if ask := _loops.pop(thread, None):
        ask()
    return ask is not None


def raise_in(thread: int, error: type[BaseException]) -> None:
    """Within a step, as soon as that thread runs Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))
