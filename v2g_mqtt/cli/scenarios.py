"""`v2g list` and `v2g init`."""

import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from v2g_mqtt.cli.options import at_home
from v2g_mqtt.cli.output import say
from v2g_mqtt.emulation.catalogue import shipped_files, shipped_scenarios, shipped_studies
from v2g_mqtt.errors import InputError, suggest


def list_scenarios() -> None:
    """List the shipped scenarios and studies."""
    scenarios, studies = shipped_scenarios(), shipped_studies()
    width = max(map(len, scenarios | studies))
    for heading, shipped in (("Scenarios:", scenarios), ("\nStudies, for v2g sweep:", studies)):
        say(heading)
        for name, path in shipped.items():
            description = tomllib.loads(path.read_text(encoding="utf-8"))["description"]
            say(f"  {name:{width}}  {description}")


def init(
    name: Annotated[str, typer.Argument(help="A shipped scenario or study.")],
    file: Annotated[Path | None, typer.Argument(help="Where to; NAME.toml by default.")] = None,
) -> None:
    """Copy a shipped scenario or study, to edit."""
    shipped = shipped_files()
    if name not in shipped:
        raise InputError(f"no scenario or study is shipped as {name!r}; {suggest(name, shipped)}")
    text = shipped[name].read_bytes()
    file = at_home(file) or Path()
    if file.is_dir():
        file /= f"{name}.toml"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as copy:
            copy.write(text)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    command = "sweep" if name in shipped_studies() else "run"
    say(f"Wrote {file}. Edit it, then: v2g {command} {shlex.quote(str(file))}")
