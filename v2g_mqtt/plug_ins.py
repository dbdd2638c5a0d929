"""Users' classes, named as `FILE.py:CLASS` or by an installed package's entry point.

Only a `Finder` executes a file, and only the loading of a scenario makes one. So opening results
never runs a file that they name.
"""

import linecache
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from importlib.metadata import entry_points
from pathlib import Path
from traceback import walk_tb
from types import FrameType, ModuleType
from typing import Any, NamedTuple, get_args, get_type_hints

from v2g_mqtt.errors import InputError, RunError, suggest

MAX_FILE_BYTES = 1_000_000

_files: dict[str, ModuleType] = {}  # By path: the newest version that was executed.
_theirs: set[str] = set()  # The top-level modules that plug-ins live in.
_valid: set[type] = set()  # Checked once, since a sweep asks again for each case.


class Socket(NamedTuple):
    """A place where a class plugs in."""

    noun: str
    group: str  # Of entry points.
    base: type
    needs: tuple[str, ...] = ()  # Class variables that the base leaves unset.


class Finder:
    """Finds the files and plug-ins that a scenario names, and notes what it has found."""

    def __init__(self, locate: Callable[[str], Path]) -> None:
        self.files: set[str] = set()
        self.packages: dict[str, str] = {}  # By entry point: the release that provides it.
        self.trusts_files = True
        self._locate = locate

    def __call__(self, file: str) -> Path:
        path = self._locate(file).resolve()
        self.files.add(str(path))
        return path

    def plug_in(self, socket: Socket, reference: str) -> str:
        """Load the class, and return a reference to it that holds in any folder."""
        if is_file(reference):
            file, _, name = reference.rpartition(":")
            if not name.isidentifier() or not file:
                raise InputError(f"name the {socket.noun}'s class too, as in my.py:MyClass")
            if not self.trusts_files:
                raise InputError(f"this would execute {reference!r}; --trust allows it")
            path = self(file)
            _files[str(path)] = _execute(path, _read(path))
            reference = f"{path}:{name}"
        else:
            self.packages[f"{socket.noun} {reference}"] = _installed(socket, reference)[1]
        find(socket, reference)
        return reference


def is_file(reference: str) -> bool:
    return ":" in reference or reference.endswith(".py")


def find(socket: Socket, reference: str) -> type[Any]:
    """An installed class, or one from a file that a `Finder` has executed."""
    found = _in_file(reference) if is_file(reference) else _installed(socket, reference)[0]
    if not (isinstance(found, type) and issubclass(found, socket.base)):
        raise InputError(f"{reference} is not a {socket.noun}: derive it from v2g_mqtt.kit's class")
    lacking = [name for name in socket.needs if not hasattr(found, name)]
    if lacking := lacking + sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{reference} does not define {', '.join(lacking)}")
    if found not in _valid:
        for name in socket.needs:
            setattr(found, name, _validated(socket, name, getattr(found, name), reference))
        _valid.add(found)
    return found


def _validated(socket: Socket, name: str, value: object, reference: str) -> object:
    """A class variable, as the type that the socket's base declares for it."""
    from pydantic import TypeAdapter, ValidationError  # Here, so that `--help` is quick.

    (declared,) = get_args(get_type_hints(socket.base)[name])
    try:
        return TypeAdapter(declared).validate_python(value)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join([name, *(part for part in first["loc"] if isinstance(part, str))])
        cause = f"cannot be {first['input']!r:.80}: {first['msg']}"
        raise InputError(f"{reference}: {place} {cause}") from None


@contextmanager
def faults_located() -> Iterator[None]:
    """An error that has passed through a plug-in becomes one line, with its file and line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        blamed = isinstance(error, RunError)  # It names an actor, and the innermost line.
        place = _place((error.__cause__ or error) if blamed else error)
        if place is None or Path(place).name in str(error):
            raise
        raise RunError(f"{place}: {error if blamed else describe(error)}") from error


def describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".splitlines()).removesuffix(": ")


def is_users(namespace: dict[str, Any]) -> bool:
    """Whether a module's globals are a plug-in's, a script's or a notebook's, and no library's."""
    top, file = namespace.get("__name__", "").partition(".")[0], namespace.get("__file__") or ""
    installed = top in sys.stdlib_module_names or "-packages" in file
    return top in _theirs or not (installed or top == __package__)


def users_line(frames: Iterable[tuple[FrameType, int]]) -> str:
    """Of frames from the inside out, the first line that a user wrote, or else the first."""
    frames = list(frames)
    frame, line = next((one for one in frames if is_users(one[0].f_globals)), frames[0])
    return f"{Path(frame.f_code.co_filename).name}, line {line}"


def _place(error: BaseException) -> str | None:
    """The innermost line of a plug-in that the error came through."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] in _theirs
    ]
    return places[-1] if places else None


@contextmanager
def _importing(module: str, source: object) -> Iterator[None]:
    if (top := module.partition(".")[0]) != __package__:
        _theirs.add(top)
    try:
        yield
    except SyntaxError as error:
        line = f", line {error.lineno}" if error.lineno else ""
        raise InputError(f"{error.filename or source}{line}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(error) or source}: {describe(error)}") from error


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    source = path.read_bytes()
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):  # As PowerShell saves it.
        return source.decode("utf-16", "replace").encode()
    return source


@cache
def _execute(path: Path, source: bytes) -> ModuleType:
    """Once for each version of a file, so that a notebook sees an edit."""
    module = ModuleType(f"v2g_plug_in_{sha256(bytes(path) + source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Annotations are resolved through it.
    with _importing(module.__name__, path):
        code = compile(source, path, "exec")
        # As it was executed, however it was saved and whatever becomes of the file.
        lines = [line.decode("utf-8-sig", "replace") for line in source.splitlines(keepends=True)]
        linecache.cache[str(path)] = len(source), None, lines, str(path)
        exec(code, vars(module))
    return module


def _in_file(reference: str) -> object:
    file, _, name = reference.rpartition(":")
    if file not in _files:
        raise InputError(f"{reference} is in a Python file that has not been loaded")
    module = _files[file]
    if not hasattr(module, name):
        own = [
            key
            for key, value in vars(module).items()
            if isinstance(value, type) and value.__module__ == module.__name__
        ]
        raise InputError(f"{file} has no class {name}" + (f"; {suggest(name, own)}" if own else ""))
    return getattr(module, name)


@cache
def _installed(socket: Socket, name: str) -> tuple[object, str]:
    """The class, and its release. The hash tells an edit that the version does not."""
    installed = entry_points(group=socket.group)
    if name not in installed.names:
        hint = suggest(name, installed.names) if installed.names else "write FILE.py:CLASS"
        raise InputError(f"there is no {socket.noun} {name!r}; {hint}")
    entry = installed[name]
    with _importing(entry.module, entry.value):
        found = entry.load()
    release = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value
    module = sys.modules.get(getattr(found, "__module__", ""))
    file = Path(getattr(module, "__file__", None) or "")
    if entry.module.partition(".")[0] in _theirs and file.is_file():
        release += f" ({sha256(file.read_bytes()).hexdigest()[:8]})"
    return found, release
