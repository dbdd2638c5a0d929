"""Compiles the modules that every message passes through, with mypyc, when a wheel is built.

They stay plain Python and give the same results either way. So the wheel goes without if there is
no C compiler, if the install is editable, or if V2G_COMPILE=0. V2G_COMPILE=1 insists.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Capped like the type checker, since mypyc compiles only what that accepts.
TOOLS = ["mypy>=2.4,<2.6", "setuptools>=77"]

_SETUP = """
import os
from mypyc.build import mypycify
from setuptools import setup

checks = ["--config-file=", "--no-site-packages", "--ignore-missing-imports"]
extensions = mypycify(
    [*checks, "--follow-imports=silent", *{sources!r}],
    opt_level="1",
    debug_level="0",
    group_name="v2g_mqtt.engine",
)
if os.name != "nt":
    flags = ["-ffp-contract=off", "-Wno-error"]  # A fused multiply-add would round unlike Python.
    for extension in extensions:
        extension.extra_compile_args = [*extension.extra_compile_args, *flags]
command = ["build_ext", "--inplace", "--parallel", "2"]  # The library, and its small loaders.
setup(name="engine", packages=[], ext_modules=extensions, script_args=command)
"""


class CompileHook(BuildHookInterface[Any]):
    _scratch: Path | None = None

    def dependencies(self) -> list[str]:
        return TOOLS if _wanted() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable" or not _wanted():
            return
        self._scratch = scratch = Path(mkdtemp())
        shutil.copytree(Path(self.root, "v2g_mqtt"), scratch / "v2g_mqtt")
        try:
            libraries = compile_in(scratch, self.config["modules"])
        except subprocess.CalledProcessError:
            if os.environ.get("V2G_COMPILE") == "1":
                raise
            self.app.display_warning("Compiling failed, so v2g-mqtt will run as plain Python.")
            return
        build_data |= {"pure_python": False, "infer_tag": True}
        for library in libraries:
            build_data["force_include"][str(library)] = library.relative_to(scratch).as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)


def compile_in(folder: Path, patterns: list[str]) -> list[Path]:
    """Gives the libraries, each of which lies beside its source."""
    package = folder / "v2g_mqtt"
    found = (path for pattern in patterns for path in sorted(package.glob(pattern)))
    sources = [path.relative_to(folder).as_posix() for path in found if path.stem != "__init__"]
    subprocess.run([sys.executable, "-c", _SETUP.format(sources=sources)], cwd=folder, check=True)
    return sorted(package.rglob(f"*{sysconfig.get_config_var('EXT_SUFFIX')}"))


def _wanted() -> bool:
    if choice := os.environ.get("V2G_COMPILE"):
        return choice != "0"
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    return bool(compiler and shutil.which(shlex.split(compiler)[0]))
