"""A setting's key as an axis names it: in words, with its unit."""

import re

from v2g_mqtt.emulation.spelling import split_unit

_KNOWN = {
    "network.delay_ms": "Delay to the broker, one way (ms)",
    "network.loss": "Share of packets lost",
    "network.preset": "Kind of link",
    "fleet.vehicles": "Number of vehicles",
    "mqtt.qos": "MQTT quality of service",
}


def in_words(key: str) -> str:
    if key in _KNOWN:
        return _KNOWN[key]
    named, unit = split_unit(key)
    words = re.sub(r"[._]", " ", named).strip()
    return words[:1].upper() + words[1:] + (f" ({unit})" if unit else "")
