"""What stands around a run's event loop, in virtual time and in real time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Shared, so that the last run to end restores the first, though stepped runs end in any order.
_thresholds: list[tuple[int, int, int]] = []


@contextmanager
def collector_held_back() -> Iterator[None]:
    """A fleet is millions of lasting objects, and scanning them would take most of the run."""
    _thresholds.append(gc.get_threshold())
    gc.set_threshold(100_000, *_thresholds[-1][1:])
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*_thresholds.pop())


@contextmanager
def first_error() -> Iterator[None]:
    """Raise the first error of a task group as itself. The others only follow from it."""
    try:
        yield
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        raise error from error.__cause__
