"""The schemes, and the shipped scenarios and studies."""

from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from v2g_mqtt.errors import InputError, suggest
from v2g_mqtt.plug_ins import Socket, find

if TYPE_CHECKING:
    from v2g_mqtt.results.summary import Metric
    from v2g_mqtt.schemes.scheme import Scheme

SCHEME_GROUP = "v2g_mqtt.schemes"


def scheme_socket() -> Socket:
    from v2g_mqtt.schemes.scheme import Scheme  # Here, so that `v2g list` needs no numpy.

    return Socket("scheme", SCHEME_GROUP, Scheme, ("title", "scenario_type", "metrics"))


def find_scheme(name: str) -> "type[Scheme[Any]]":
    """Executes no file: a scheme in one is found only once its scenario has been loaded."""
    return find(scheme_socket(), name)


def installed_schemes() -> "dict[str, type[Scheme[Any]]]":
    """Those that can be loaded."""
    schemes = {}
    for name in sorted(entry_points(group=SCHEME_GROUP).names):
        with suppress(InputError):
            schemes[name] = find_scheme(name)
    return schemes


def known_metrics(scheme: str) -> "Mapping[str, Metric]":
    """Labels and units for showing results. A scheme's are missing if it is not at hand."""
    from v2g_mqtt.results.feeder import FEEDER_METRICS

    try:
        own = find_scheme(scheme).metrics
    except InputError:
        own = {}
    return {**own, **{name: one for name, one in FEEDER_METRICS.items() if name not in own}}


def shipped_scenarios() -> dict[str, Path]:
    return _shipped("*.toml")


def shipped_studies() -> dict[str, Path]:
    return _shipped("studies/*.toml")


def shipped_files() -> dict[str, Path]:
    return shipped_scenarios() | shipped_studies()


def _shipped(pattern: str) -> dict[str, Path]:
    # A wheel holds the folder inside the package, and a checkout beside it.
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return dict(sorted((path.stem, path) for path in folder.glob(pattern)))


def find_scenario(name_or_path: str | Path) -> Path:
    """A shipped name wins over a file, so that it means the same everywhere."""
    shipped, path = shipped_files(), Path(name_or_path)
    if isinstance(name_or_path, str) and name_or_path in shipped:
        return shipped[name_or_path]
    if path.suffix or len(path.parts) > 1 or path.exists():
        return path
    raise InputError(f"there is no scenario or file {str(path)!r}; {suggest(path.name, shipped)}")
