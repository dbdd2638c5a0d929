"""From a scenario file and `--set` changes to checked settings, and back to text."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from pydantic import ValidationError

from v2g_mqtt.emulation.catalogue import find_scenario, find_scheme, scheme_socket
from v2g_mqtt.emulation.diagnosis import explain
from v2g_mqtt.emulation.keys import default_models
from v2g_mqtt.emulation.spelling import read_toml, respelling
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import read_text
from v2g_mqtt.network.settings import LINE_CHOICES, outdated_keys
from v2g_mqtt.plug_ins import Finder
from v2g_mqtt.schemes.feeder import with_feeder
from v2g_mqtt.schemes.scenario import Scenario

MAX_SCENARIO_BYTES = 4_000_000
MAX_KEY_DEPTH = 8

_default_models = cache(default_models)


class Draft(NamedTuple):
    """A scenario's tables, not yet changed or checked."""

    tables: dict[str, Any]
    label: str  # For errors.
    folder: Path = Path()  # From which its relative paths count.

    def finder(self, typed: Mapping[str, Path]) -> Finder:
        """`typed` holds the folder of each path that was written somewhere else."""
        return Finder(lambda file: typed.get(file, self.folder) / Path(file).expanduser())

    def scenario_type(self, changes: Mapping[str, Any], finder: Finder) -> type[Scenario]:
        return with_feeder(find_scheme(self._scheme(changes, finder)).scenario_type)

    def build(self, changes: Mapping[str, Any], finder: Finder) -> Scenario:
        tables, scheme = deepcopy(self.tables), self._scheme(changes, finder)
        scenario_type = find_scheme(scheme).scenario_type
        for key, model in _default_models(scenario_type).items():
            _default_model(tables, key.split("."), model)
        for key in sorted(changes, key=_order_of_change):
            _change(tables, key, deepcopy(changes[key]))
        if "feeder" in tables:  # Only then, since a type that is made here cannot be pickled.
            scenario_type = with_feeder(scenario_type)
        try:
            return scenario_type.model_validate(tables | {"scheme": scheme}, context=finder)
        except ValidationError as error:
            key, cause = explain(error, with_feeder(scenario_type), tables | {"scheme": scheme})
            changed = any(f"{changed}.".startswith(f"{key}.") for changed in changes) or any(
                key.startswith(f"{changed}.") for changed in changes
            )
            raise InputError(cause if changed else f"{self.label}: {cause}") from None

    def _scheme(self, changes: Mapping[str, Any], finder: Finder) -> str:
        scheme = changes.get("scheme", self.tables.get("scheme"))
        try:
            if not isinstance(scheme, str):
                raise InputError('needs a line such as scheme = "roaming" above its first table')
            return finder.plug_in(scheme_socket(), scheme)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from error.__cause__


def load_scenario(
    source: str | Path | Scenario, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """`source` is a shipped name, a TOML file or a scenario; `changes` holds values by dotted key.

    This executes the plug-in files that the scenario names.
    """
    draft, changes = read_draft(source), changes or {}
    return draft.build(changes, draft.finder(dict.fromkeys(paths_in(changes), Path())))


def read_draft(source: str | Path | Scenario) -> Draft:
    if isinstance(source, Scenario):
        return Draft(source.model_dump(exclude_none=True), source.name)
    path = find_scenario(source)
    if is_study(tables := read_tables(path)):
        raise InputError(f"{source} is a study, which only v2g sweep takes")
    return Draft({"name": path.stem[:100]} | tables, str(source), path.parent)


def is_study(tables: Mapping[str, Any]) -> bool:
    return "scheme" not in tables and bool(tables.keys() & {"scenario", "vary"})


def paths_in(value: object) -> Iterator[str]:
    """Each text in a value that may turn out to name a file."""
    if isinstance(value, str):
        yield from (value, value.rpartition(":")[0])
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from paths_in(item)


def flatten(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value with its dotted key. A list is one value."""
    for name, value in tables.items():
        if isinstance(value, dict) and value and prefix.count(".") < MAX_KEY_DEPTH:
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def dump_scenario(scenario: Scenario) -> str:
    """TOML with every setting resolved, which loads as the same scenario."""
    return tomli_w.dumps(scenario.model_dump(exclude_none=True))


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        changes[key.strip()] = parse_value(text.strip())
    return changes


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that a word needs no quotes."""
    try:
        return read_toml(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(f"{text[:80]!r} is not a TOML array or inline table") from None
        return text


def read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_SCENARIO_BYTES)
    try:
        return read_toml(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: arrays or tables are nested too deeply") from None


def _hint(text: str, error: str) -> str:
    """For the mistakes that cannot be seen, that Windows invites, or that a unit makes."""
    found = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1 if found else -1].partition("#")[0]
    if odd := re.search("[\u00a0\u2000-\u200f\u2018-\u201f\u202f\ufeff]", line):
        return f"; the line holds a {unicodedata.name(odd[0]).lower()}"
    for key, value in re.findall(
        r"(\w{1,100}) ?= ?([-+.\d][^,}]*[a-zA-Z%]|True|False)", line[:1000]
    ):
        return respelling(key, value)
    return "; put a path with \\ in 'single quotes'" if "\\" in line else ""


def _default_model(table: Any, levels: list[str], model: str) -> None:
    for level in levels:
        if isinstance(table, dict):
            table = table.setdefault(level, {})
    if isinstance(table, dict):
        table.setdefault("model", model)


def _change(tables: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if len(parents) >= MAX_KEY_DEPTH:
        raise InputError(f"{key[:80]} has more than {MAX_KEY_DEPTH} levels")
    holder: Any = tables
    for level in parents:
        slot = _slot(holder, level, key)
        holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    slot = _slot(holder, last, key)
    if parents and isinstance(holder, dict):
        for outdated in _outdated_keys(holder, parents[0], last, value):
            del holder[outdated]
    holder[slot] = value


def _order_of_change(key: str) -> tuple[int, bool, bool]:
    """Choices go first, since they drop keys that the other changes may give again."""
    last = key.rpartition(".")[2]
    return key.count("."), last != "model", last not in LINE_CHOICES


def _outdated_keys(table: dict[str, Any], top: str, key: str, value: Any) -> list[str]:
    if top == "network":
        return outdated_keys(table, key, value)
    return list(table) if key == "model" and table.get(key) != value else []


def _slot(holder: object, level: str, key: str) -> str | int:
    if isinstance(holder, dict):
        return level
    if not isinstance(holder, list):
        raise InputError(f"{key} is not a setting: what stands before {level!r} is not a table")
    if not level.isdecimal() or int(level) >= len(holder):
        raise InputError(f"{key}: the list has {len(holder)} entries, numbered from 0")
    return int(level)
