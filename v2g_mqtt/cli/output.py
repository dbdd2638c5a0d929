"""Standard output as users have it: in any encoding, and read by a pipe that may close."""

import codecs
import io
import os
import sys

_IN_ASCII = {"−": "-", "×": "x", "±": "+/-", "¢": "c", "¥": "CNY", "…": "..."}


def say(text: str, end: str = "\n") -> None:
    """Print the result of work that is done, so a reader who has left fails nothing."""
    try:
        print(text, end=end, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def tolerate_any_encoding() -> None:
    codecs.register_error("v2g", _respell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="v2g")


def _respell(error: UnicodeError) -> tuple[str, int]:
    """A question mark would not do, since it could stand for a minus sign."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _IN_ASCII.get(character, ascii(character)[1:-1]), error.start + 1
