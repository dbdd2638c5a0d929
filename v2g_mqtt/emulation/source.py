"""Python source, as it was executed."""

import ast
import linecache
from functools import lru_cache


def syntax_of(file: str) -> ast.Module:
    """Empty if the source is not at hand."""
    return _parse("".join(linecache.getlines(file)))


@lru_cache(maxsize=16)
def _parse(source: str) -> ast.Module:
    try:
        return ast.parse(source)
    except SyntaxError:  # The file has been edited since.
        return ast.Module([], [])
