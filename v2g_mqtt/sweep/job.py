"""One run of a sweep, in the form in which it travels to a worker."""

from hashlib import file_digest
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from v2g_mqtt.plug_ins import Finder
from v2g_mqtt.version import our_version


class Job(NamedTuple):
    name: str
    scenario: str  # TOML, with the coordinator's paths.
    seed: int
    files: dict[str, str]  # SHA-256 by the coordinator's path.
    releases: dict[str, str]
    central: bool = False  # The reference alone.


def stored_at(store: Path, file: str, digest: str) -> Path:
    """Where a worker finds its copy. The name is kept, since it may tell the format."""
    return store / digest / PureWindowsPath(file).name  # This reads either kind of slash.


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def releases(finder: Finder) -> dict[str, str]:
    return {"v2g-mqtt": our_version()} | dict(sorted(finder.packages.items()))


def distributions(releases: dict[str, str]) -> dict[str, str]:
    """Their versions by name. A plug-in's release is its distribution's name and version."""
    parts = ((name, *release.rpartition(" ")[::2]) for name, release in releases.items())
    return {distribution or name: version for name, distribution, version in parts}
