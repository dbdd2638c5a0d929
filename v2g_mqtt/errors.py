"""The two ways in which a command can fail."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is at fault. The message is one line that names the place and the cause."""


class RunError(RuntimeError):
    """The input was valid and the run failed: an actor raised, it stalled, or a book is broken."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a line that refuses `word`."""
    choices = sorted(choices)
    if close := get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {close[0]}?"
    return f"choose from {', '.join(choices)}"
