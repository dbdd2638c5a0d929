"""Tells from its source that a loop, which has long run without yielding, will never end."""

import ast
from collections.abc import Iterable, Iterator
from types import FrameType

from v2g_mqtt.emulation.source import syntax_of

# Calls that are quick, and change nothing that a loop could be waiting for.
_IDLE = {"all", "any", "get", "len", "print", "record", "send", "sleep", "sleep_until"}
_EXITS = (ast.Await, ast.Break, ast.Raise, ast.Return, ast.Try, ast.Yield, ast.YieldFrom)


def in_endless_loops(frames: Iterable[tuple[FrameType, int]]) -> Iterator[tuple[FrameType, int]]:
    """Of a user's frames and lines, from the inside out."""
    for depth, (frame, line) in enumerate(frames):
        nodes = ast.walk(syntax_of(frame.f_code.co_filename))
        loops = (node for node in nodes if isinstance(node, ast.While))
        around = (loop for loop in loops if loop.lineno <= line <= (loop.end_lineno or 0))
        if any(_is_endless(loop, in_a_call=depth > 0) for loop in around):
            yield frame, line


def _is_endless(loop: ast.While, in_a_call: bool = False) -> bool:
    each_turn = [loop.test, *(part for part in loop.body if not isinstance(part, ast.If))]
    if any(isinstance(node, ast.Await) for part in each_turn for node in ast.walk(part)):
        return False
    nodes = list(ast.walk(loop))
    stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del)]
    if not (in_a_call or any(map(_works, nodes))):
        # Each turn is quick, and takes the way that the last took.
        tests = [node.test for node in nodes if isinstance(node, ast.While | ast.If)]
        return not _words(tests) & _words(stored)
    awaits_time = isinstance(loop.test, ast.Compare) and "now_s" in _words([loop.test])
    calls = any(isinstance(node, ast.Call) for node in ast.walk(loop.test))
    return (
        (isinstance(loop.test, ast.Constant) or (awaits_time and not calls))
        and not _words([loop.test]) & _words(stored)
        and not any(isinstance(node, _EXITS) for node in nodes)
    )


def _works(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return getattr(node.func, "attr", getattr(node.func, "id", None)) not in _IDLE
    if isinstance(node, ast.Attribute | ast.Subscript):
        return not isinstance(node.ctx, ast.Load)
    return isinstance(node, ast.For | ast.Try | ast.Yield | ast.YieldFrom)


def _words(trees: Iterable[ast.AST]) -> set[str]:
    """The names and attributes in them."""
    nodes = (node for tree in trees for node in ast.walk(tree))
    return {getattr(node, "attr", getattr(node, "id", "self")) for node in nodes} - {"self"}
