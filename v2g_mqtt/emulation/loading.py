"""From a scenario file and `--set` changes to checked settings, and back to text."""

import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from v2g_mqtt.emulation.catalogue import find_scenario, find_scheme
from v2g_mqtt.emulation.diagnosis import explain
from v2g_mqtt.emulation.keys import default_models
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import read_text
from v2g_mqtt.schemes.scenario import Scenario

MAX_SCENARIO_BYTES = 4_000_000
MAX_KEY_DEPTH = 8


def load_scenario(source: str | Path, changes: Mapping[str, Any] | None = None) -> Scenario:
    """`source` is a shipped name or a TOML file, and `changes` holds values by dotted key."""
    path, changes = find_scenario(source), changes or {}
    tables = _read_tables(path)
    tables.setdefault("name", path.stem[:100])
    scenario_type = _scenario_type(changes.get("scheme", tables.get("scheme")), source)
    for key, model in default_models(scenario_type).items():
        _default_model(tables, key.split("."), model)
    # A table's model goes first, since choosing another one empties the table.
    for key in sorted(changes, key=lambda key: (key.count("."), not key.endswith(".model"))):
        _change(tables, key, deepcopy(changes[key]))

    def locate(file: str) -> Path:
        typed = any(file == value for value in changes.values())
        return (Path() if typed else path.parent) / Path(file).expanduser()

    try:
        return scenario_type.model_validate(tables, context=locate)
    except ValidationError as error:
        key, cause = explain(error, scenario_type, tables)
        changed = any(f"{changed}.".startswith(f"{key}.") for changed in changes) or any(
            key.startswith(f"{changed}.") for changed in changes
        )
        raise InputError(cause if changed else f"{source}: {cause}") from None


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
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(f"{text[:80]!r} is not a TOML array or inline table") from None
        return text


def _read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_SCENARIO_BYTES)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: arrays or tables are nested too deeply") from None


def _scenario_type(scheme: object, source: str | Path) -> type[Scenario]:
    if not isinstance(scheme, str):
        raise InputError(f'{source}: needs a line such as scheme = "roaming" above its first table')
    try:
        return find_scheme(scheme).scenario_type
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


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
    if parents and last == "model" and holder.get("model") != value:
        holder.clear()
    holder[slot] = value


def _slot(holder: object, level: str, key: str) -> str | int:
    if isinstance(holder, dict):
        return level
    if not isinstance(holder, list):
        raise InputError(f"{key} is not a setting: what stands before {level!r} is not a table")
    if not level.isdecimal() or int(level) >= len(holder):
        raise InputError(f"{key}: the list has {len(holder)} entries, numbered from 0")
    return int(level)
