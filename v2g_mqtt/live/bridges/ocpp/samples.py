"""Reads the sampled values of OCPP 1.6: strings, with optional units and phases."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from v2g_mqtt.live.bridges.gauge import number
from v2g_mqtt.world.station import SECONDS_PER_HOUR

ENERGY, POWER = "Energy.Active.Import.Register", "Power.Active.Import"

_PER_KILO = {ENERGY: {None: 1000, "Wh": 1000, "kWh": 1}, POWER: {None: 1000, "W": 1000, "kW": 1}}
_PHASES = ("L1", "L2", "L3", "L1-N", "L2-N", "L3-N")

Values = Sequence[Mapping[str, str]]


class Sample(NamedTuple):
    timestamp: str
    register_kwh: float | None
    power_kw: float | None


def read_sample(timestamp: str, values: Values) -> Sample:
    return Sample(timestamp, _total(values, ENERGY), _total(values, POWER))


def counts_in_kwh(earlier: Sample, later: Sample) -> bool:
    """Whether the register moved by a thousandth of what a steady power must have brought."""
    if not (earlier.power_kw and later.power_kw and earlier.register_kwh and later.register_kwh):
        return False
    try:
        span = datetime.fromisoformat(later.timestamp) - datetime.fromisoformat(earlier.timestamp)
    except (ValueError, TypeError):
        return False
    power_kw = min(earlier.power_kw, later.power_kw)
    expected_kwh = power_kw * span.total_seconds() / SECONDS_PER_HOUR
    step_wh = 1000 * (later.register_kwh - earlier.register_kwh)
    # A register in whole watt-hours never moves by less than one.
    return power_kw > 1 and expected_kwh / 2 < step_wh < min(2 * expected_kwh, 0.999)


def _total(values: Values, measurand: str) -> float | None:
    """The charger's own total, or else the sum of its phases."""
    by_phase = {}
    for value in values:
        plain = value.get("format") != "SignedData" and value.get("location") != "EV"
        if plain and value.get("measurand", ENERGY) == measurand:
            if (per_kilo := _PER_KILO[measurand].get(value.get("unit"))) is None:
                raise ValueError(f"{measurand} in {value['unit']}")
            by_phase[value.get("phase")] = number(value["value"], least=-1000) / per_kilo
    if None in by_phase:
        return by_phase[None]
    phases = [by_phase[phase] for phase in _PHASES if phase in by_phase]
    return sum(phases) if phases else None
