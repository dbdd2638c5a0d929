"""Settings that a file needs, asked for in one error with the flags to paste."""

import json
import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from v2g_mqtt.errors import InputError

_MAX_CHOICES = 20
# What `--set` takes as text without TOML's quotes.
_PLAIN = re.compile(r"(?!(true|false|inf|nan)$)[^\W\d].*|[.,]|0|[1-9]\d*")


class Need(NamedTuple):
    line: int | None
    cause: str
    flag: str


class NeedsError(InputError):
    needs: Sequence[Need] = ()

    @property
    def flags(self) -> str:
        return " ".join(need.flag for need in self.needs)


def needs_error(path: Path, *needs: Need) -> NeedsError:
    needs = tuple({need.flag: need for need in needs}.values())
    causes, line = [], needs[0].line
    for need in needs:
        causes.append(f"line {need.line}: " * (need.line not in (None, line)) + need.cause)
        line = need.line
    place = f"{path}, line {needs[0].line}" if needs[0].line else path
    error = NeedsError()
    error.needs = needs
    error.args = (f"{place}: {'; '.join(causes)}; add {error.flags}",)
    return error


def set_flag(key: str, choices: Iterable[str] = (), wanted: str = "a name") -> str:
    """Several choices stand in angle brackets, so that none is pasted without being chosen."""
    values = list(map(_quoted, choices))
    if len(values) == 1:
        return f"--set {shlex.quote(key)}={values[0]}"
    shown = "|".join(values[:_MAX_CHOICES] + ["..."] * (len(values) > _MAX_CHOICES))
    return f"--set {shlex.quote(key)}=<{shown or wanted}>"


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:_MAX_CHOICES])
    return shown + ", ..." * (len(names) > _MAX_CHOICES)


def _quoted(value: str) -> str:
    value = value[:200]
    is_plain = value.isprintable() and _PLAIN.fullmatch(value)
    return shlex.quote(value if is_plain else json.dumps(value))
