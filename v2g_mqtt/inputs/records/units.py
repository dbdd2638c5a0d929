"""Units, as the names of columns give them."""

import re

from v2g_mqtt.inputs.table import words

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}  # Also from Wh to kWh, and so on.
PER_KWH = {"per_MWh": 1e-3, "per_kWh": 1.0, "cents_per_kWh": 1e-2}

_POWER = re.compile(r"\b([kmg]?w) ?(h?)\b(?! (per )?(m2|m²|m 2|kwp))|([kmg]w)(h)|(kw)$")
_CENTS = re.compile(r"\b(c|ct|cts|(euro?)?cents?|p|pence|gbp?x|[oøö]re|rp)\b")
_SECONDS = {
    r"hh ?mm( ?ss)?|days?|d": 86_400.0,  # A spreadsheet turns 1:30:00 into a share of a day.
    r"h|hrs?|hours?": 3600.0,
    r"min|mins|minutes?": 60.0,
    r"s|secs?|seconds?": 1.0,
}


def power_unit(name: str) -> str | None:
    """A key of `KILO`, with an `h` after it for an energy."""
    found = _POWER.search(words(name))
    if found is None:
        return None
    power = found[1] or found[5] or found[7]
    return next(unit for unit in KILO if unit.lower() == power) + (found[2] or found[6] or "")


def price_unit(name: str) -> str | None:
    """A key of `PER_KWH`."""
    cents = "¢" in name or _CENTS.search(words(name))
    if "mwh" in words(name):
        return None if cents else "per_MWh"
    if "kwh" in words(name):
        return "cents_per_kWh" if cents else "per_kWh"
    return None


def seconds_per_unit(name: str) -> float | None:
    spaced = words(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    units = (seconds for unit, seconds in _SECONDS.items() if re.search(rf"\b({unit})\b", spaced))
    return next(units, None)
