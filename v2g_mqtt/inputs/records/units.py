"""Units, as the names of columns give them."""

import re

from v2g_mqtt.inputs.table import words

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}  # Also from Wh to kWh, and so on.
PER_KWH = {"per_MWh": 1e-3, "per_kWh": 1.0, "cents_per_kWh": 1e-2}

# Without a prefix, a W must stand alone. A power for each square metre or installed kW is none.
_POWER = re.compile(r"(?:([kmg])|\b)w(h?)\b(?! (per )?(m ?2|kwp))|([kmg])w(h)")
_MONEY_PER_ENERGY = re.compile(
    r"([€$£¢]|(?<![a-z])(euros?|eur|usd|aud|gbp|chf|pln|[nsd][oek]k|ct|c|cents?|p|[oøö]re|per))"
    r"[\W_]{0,3}[km] ?wh|(price|preis|prix|cost)\w* ?/ ?[km]wh",
    re.IGNORECASE,
)
_RELATIVE = re.compile(r"%|wh?[\W_]{1,2}(per.)?(m\^?2|kwp)", re.IGNORECASE)
_CENTS = re.compile(r"\b(c|ct|cts|(euro?)?cents?|p|pence|gbp?x|[oøö]re|rp)\b")
_SECONDS = {
    r"hh ?mm( ?ss)?|days?|d": 86_400.0,  # A spreadsheet turns 1:30:00 into a share of a day.
    r"h|hrs?|hours?|std|stunden|heures?": 3600.0,
    r"min|mins|minutes?|minuten": 60.0,
    r"s|secs?|seconde?s?|sek|sekunden": 1.0,
}


def is_money_per_energy(name: str) -> bool:
    return _MONEY_PER_ENERGY.search(name[:200]) is not None


def is_relative(name: str) -> bool:
    return _RELATIVE.search(name[:200]) is not None


def power_unit(name: str) -> str | None:
    """A key of `KILO`, with an `h` after it for an energy."""
    found = _POWER.search(_unit_words(name))
    if found is None or is_relative(name):
        return None
    power = f"{found[1] or found[5] or ''}w"
    return next(unit for unit in KILO if unit.lower() == power) + (found[2] or found[6] or "")


def price_unit(name: str) -> str | None:
    """A key of `PER_KWH`."""
    cents = "¢" in name or _CENTS.search(words(name))
    if "mwh" in _unit_words(name):
        return None if cents else "per_MWh"
    if "kwh" in _unit_words(name):
        return "cents_per_kWh" if cents else "per_kWh"
    return None


def seconds_per_unit(name: str) -> float | None:
    spaced = words(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    units = (seconds for unit, seconds in _SECONDS.items() if re.search(rf"\b({unit})\b", spaced))
    return next(units, None)


def _unit_words(name: str) -> str:
    """A program that puts names in words makes `K Wh` of kWh."""
    return re.sub(r"(?<=\b[kmg]) (?=wh?\b)|(?<=w) (?=h\b)", "", words(name))
