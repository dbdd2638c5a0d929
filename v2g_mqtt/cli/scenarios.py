"""`v2g list` and `v2g init`."""

import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from v2g_mqtt.cli.output import say
from v2g_mqtt.emulation.catalogue import find_shipped, shipped_scenarios
from v2g_mqtt.errors import InputError


def list_scenarios() -> None:
    """List the shipped scenarios."""
    shipped = shipped_scenarios()
    width = max(map(len, shipped))
    for name, path in shipped.items():
        say(f"{name:{width}}  {tomllib.loads(path.read_text(encoding='utf-8'))['description']}")


def init(
    name: Annotated[str, typer.Argument(help="A shipped scenario.")],
    file: Annotated[Path | None, typer.Argument(help="Where to; NAME.toml by default.")] = None,
) -> None:
    """Copy a shipped scenario, to edit."""
    text = find_shipped(name).read_bytes()
    file = file or Path()
    if file.is_dir():
        file /= f"{name}.toml"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as copy:
            copy.write(text)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    say(f"Wrote {file}. Edit it, then: v2g run {shlex.quote(str(file))}")
