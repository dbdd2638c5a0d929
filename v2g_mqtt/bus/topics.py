"""Topic names: `v2g/<site>/<kind>/<to>/<from>`."""

import re
from typing import Annotated

from pydantic import Field

EVERYONE = "all"
# Short and plain, so that a name can neither bend a topic nor push a packet past 256 bytes.
_NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,23}"
Name = Annotated[str, Field(pattern=f"^{_NAME}$")]


def check_name(name: str) -> str:
    if not re.fullmatch(_NAME, name) or name == EVERYONE:
        raise ValueError(
            f"{name!r} cannot be a name: use up to 24 letters, digits, '_', '.' and '-',"
            f" and not {EVERYONE!r}"
        )
    return name


def topic(site: str, kind: str, to: str, sender: str) -> str:
    return f"v2g/{site}/{kind}/{to}/{sender}"
