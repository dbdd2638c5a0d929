"""Values as people type them: `.05` is taken, and `5%` or `100ms` is told its right spelling."""

import re
import tomllib
from typing import Any

# By the end of a key's name. The first match counts.
_UNITS = {
    "_kwh_per_km": "kWh/km", "_per_kwh": "per kWh", "_per_kw": "per kW", "_per_s": "per s",
    "_per_km": "per km", "_rating_a": "A", "_current_a": "A",
    "_bytes": "bytes", "_kbps": "kbit/s", "_kwh": "kWh", "_mps": "m/s", "_dbm": "dBm",
    "_dbi": "dBi", "_min": "min", "_db": "dB", "_kw": "kW", "_kv": "kV", "_km": "km", "_ms": "ms",
    "_pu": "pu", "_h": "h", "_m": "m", "_s": "s",
}  # fmt: skip
# Units that convert into each other, in lower case.
_SCALES = (
    {"": 1.0, "%": 0.01},
    {"us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0},
    {"w": 1e-3, "kw": 1.0, "mw": 1e3},
    {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3},
    {"m": 1.0, "km": 1e3},
    {"v": 1e-3, "kv": 1.0},
    {"m/s": 1.0, "km/h": 1 / 3.6},
    {"bps": 1e-3, "kbps": 1.0, "kbit/s": 1.0, "mbps": 1e3, "mbit/s": 1e3},
)
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([a-z%/]*)", re.ASCII)
_TEXT_OR_BARE_POINT = re.compile(
    r'''"""[\s\S]*?"""|"(?:\\.|[^"\\\n])*"|\'\'\'[\s\S]*?\'\'\'|'[^'\n]*'|#.*'''
    r"|(?<=[=\[,\s])(?P<number>[-+]?(?:\.\d+|\d+\.)(?:[eE][-+]?\d+)?)(?=[\s,\]}#]|\Z)"
)


def split_unit(key: str) -> tuple[str, str]:
    """What the key names, and its unit if it has one."""
    end = next((end for end in _UNITS if key.endswith(end)), "")
    return key.removesuffix("_a" if end.endswith("_a") else end), _UNITS.get(end, "")


def unit_of(key: str) -> str:
    return split_unit(key)[1]


def read_toml(text: str) -> dict[str, Any]:
    """TOML, in which a number may also begin or end with its point."""
    try:
        return tomllib.loads(text)
    except ValueError:
        return tomllib.loads(_TEXT_OR_BARE_POINT.sub(_with_both_digits, text))


def respelling(key: str, typed: str) -> str:
    """The end of a line that refuses `typed` as the key's value. Empty if nothing is known."""
    typed = typed.strip().lower()
    if typed in ("true", "false"):
        return f"; write {typed}"
    if not (quantity := _QUANTITY.fullmatch(typed[:100])):
        return ""
    number, given, unit = float(quantity[1]), quantity[2], unit_of(key)
    in_unit = f", since it is in {unit}" if unit else ""
    if given in ("", unit.lower()):
        return f"; write {number:.12g}{in_unit}"
    for scales in _SCALES:
        if given in scales and unit.lower() in scales:
            return f"; write {number * scales[given] / scales[unit.lower()]:.12g}{in_unit}"
    return f"; write it without a unit{in_unit}"


def _with_both_digits(token: re.Match[str]) -> str:
    return repr(float(token[0])) if token["number"] else token[0]
