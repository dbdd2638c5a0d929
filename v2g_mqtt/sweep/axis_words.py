"""A setting's key as an axis names it: in words, with its unit."""

import re

_KNOWN = {
    "network.delay_ms": "Delay to the broker, one way (ms)",
    "network.loss": "Share of packets lost",
    "network.preset": "Kind of link",
    "fleet.vehicles": "Number of vehicles",
    "mqtt.qos": "MQTT quality of service",
}
# By a key's ending. Longer endings come first.
_UNITS = {
    "kwh_per_km": "kWh/km", "per_kwh": "per kWh", "per_kw": "per kW", "per_km": "per km",
    "per_s": "per s", "kwh": "kWh", "kw": "kW", "kbps": "kbit/s", "mps": "m/s", "ms": "ms",
    "min": "min", "dbm": "dBm", "dbi": "dBi", "db": "dB", "pu": "pu", "s": "s", "h": "h", "m": "m",
}  # fmt: skip


def in_words(key: str) -> str:
    if key in _KNOWN:
        return _KNOWN[key]
    ending = next((ending for ending in _UNITS if key.endswith(f"_{ending}")), None)
    words = re.sub(r"[._]", " ", key.removesuffix(f"_{ending}")).strip()
    return words[:1].upper() + words[1:] + (f" ({_UNITS[ending]})" if ending else "")
