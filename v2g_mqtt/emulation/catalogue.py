"""The installed schemes and the shipped scenarios."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from v2g_mqtt.errors import InputError

if TYPE_CHECKING:
    from v2g_mqtt.schemes.scheme import Scheme

SCHEME_GROUP = "v2g_mqtt.schemes"


def find_scheme(name: str) -> "type[Scheme[Any]]":
    installed = entry_points(group=SCHEME_GROUP)
    if name not in installed.names:
        raise InputError(f"there is no scheme {name!r}; {suggest(name, installed.names)}")
    scheme: type[Scheme[Any]] = installed[name].load()
    return scheme


def shipped_scenarios() -> dict[str, Path]:
    # A wheel holds the folder inside the package, and a checkout beside it.
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def find_shipped(name: str) -> Path:
    shipped = shipped_scenarios()
    if name not in shipped:
        raise InputError(f"there is no shipped scenario {name!r}; {suggest(name, shipped)}")
    return shipped[name]


def find_scenario(name_or_path: str | Path) -> Path:
    """A shipped name wins over a file, so that it means the same everywhere."""
    shipped, path = shipped_scenarios(), Path(name_or_path)
    if isinstance(name_or_path, str) and name_or_path in shipped:
        return shipped[name_or_path]
    if path.suffix or len(path.parts) > 1 or path.exists():
        return path
    raise InputError(f"there is no scenario or file {str(path)!r}; {suggest(path.name, shipped)}")


def suggest(word: str, choices: Iterable[str]) -> str:
    choices = sorted(choices)
    if close := get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {close[0]}?"
    return f"choose from {', '.join(choices)}"
