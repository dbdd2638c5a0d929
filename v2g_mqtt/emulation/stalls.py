"""Says who waits for what when a run does not end."""

from collections.abc import Coroutine, Mapping
from pathlib import Path
from typing import Any

_MOST_NAMED = 3


def describe_waits(running: Mapping[str, Coroutine[Any, Any, None]]) -> str:
    """One clause for each place in the code at which actors wait."""
    waiting: dict[str, list[str]] = {}
    for name, coroutine in running.items():
        waiting.setdefault(_place(coroutine), []).append(name)
    clauses = [f"{name_some(names)} in {place}" for place, names in waiting.items()]
    return "waiting: " + "; ".join(clauses) if clauses else "no actor is waiting"


def name_some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _place(coroutine: Any) -> str:
    calls = []
    while frame := getattr(coroutine, "cr_frame", None):
        code = frame.f_code
        calls.append(f"{code.co_qualname} ({Path(code.co_filename).name}:{frame.f_lineno})")
        coroutine = coroutine.cr_await
    return " > ".join(calls)
