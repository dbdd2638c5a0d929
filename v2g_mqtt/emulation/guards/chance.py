"""Finds a scheme's draws that the scenario's seed does not decide."""

import ast
import pickle
import random
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from v2g_mqtt.emulation.source import syntax_of
from v2g_mqtt.plug_ins import is_users

_SHARED: dict[Any, str] = {
    vars(random)["_inst"]: "Python's global random",
    np.random.mtrand._rand: "numpy's global random",
}
_MAKERS = (random.Random, np.random.default_rng, np.random.RandomState)


class Chance:
    """Make it before the scheme, and ask it afterwards."""

    def __init__(self, scheme_type: type) -> None:
        module = sys.modules.get(scheme_type.__module__)
        self._namespace = vars(module) if module and is_users(vars(module)) else {}
        self._states = {generator: pickle.dumps(generator) for generator in _SHARED}

    def warnings(self) -> list[str]:
        """There are none if the scheme's runs repeat."""
        sources = [_SHARED[one] for one, was in self._states.items() if pickle.dumps(one) != was]
        return [
            f"The scheme draws from {source}, so its runs will not repeat. Draw from self.random"
            " in an actor, or from self.streams in the scheme."
            for source in dict.fromkeys([*sources, *self._in_source()])
        ]

    def _in_source(self) -> Iterator[str]:
        """What leaves no trace in a run: draws at import, and generators of the scheme's own."""
        file = self._namespace.get("__file__") or ""
        seeded = False
        for call, at_import in _calls(syntax_of(file)):
            function = self._resolve(call.func)
            shared = [name for one, name in _SHARED.items() if one is _owner(function)]
            seeded |= at_import and getattr(function, "__name__", "") == "seed"
            if at_import and not seeded:
                yield from shared
            if any(function is maker for maker in _MAKERS) and not (call.args or call.keywords):
                yield f"a generator with no seed ({Path(file).name}, line {call.lineno})"

    def _resolve(self, node: ast.expr) -> object:
        if isinstance(node, ast.Attribute):
            holder = self._resolve(node.value)
            return getattr(holder, node.attr, None) if isinstance(holder, ModuleType) else None
        return self._namespace.get(getattr(node, "id", ""))


def _owner(method: object) -> object:
    return getattr(method, "__self__", None)


def _calls(node: ast.AST, at_import: bool = True) -> Iterator[tuple[ast.Call, bool]]:
    """In the order of the source, each with whether it is outside every function."""
    if isinstance(node, ast.Call):
        yield node, at_import
    at_import &= not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda)
    for child in ast.iter_child_nodes(node):
        yield from _calls(child, at_import)
