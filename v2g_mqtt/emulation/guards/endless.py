"""Tells from its source that a loop, which has long run without yielding, will never end."""

import ast
from collections.abc import Iterable
from types import FrameType

from v2g_mqtt.emulation.source import syntax_of

# Calls that are quick, and change nothing that a loop could be waiting for.
_IDLE = {"all", "any", "get", "len", "print", "record", "send", "sleep", "sleep_until"}
_EXITS = (ast.Await, ast.Break, ast.Raise, ast.Return, ast.Try, ast.Yield, ast.YieldFrom)


def is_in_endless_loop(frame: FrameType, line: int) -> bool:
    return any(
        isinstance(node, ast.While)
        and node.lineno <= line <= (node.end_lineno or 0)
        and _is_endless(node)
        for node in ast.walk(syntax_of(frame.f_code.co_filename))
    )


def _is_endless(loop: ast.While) -> bool:
    nodes = list(ast.walk(loop))
    stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del)]
    if not any(map(_works, nodes)):  # Each turn is quick, and takes the way that the last took.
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
