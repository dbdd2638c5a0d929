"""Measured delays: the output of ping, or a table of times and delays."""

from pathlib import Path

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.delays.measurement import Measurement, Unit
from v2g_mqtt.inputs.delays.ping import is_ping, read_ping
from v2g_mqtt.inputs.delays.tabulated import read_tabulated

_INTERVALS_S = (1e-6, 86_400)


def read_measurement(
    path: Path, column: str | None = None, unit: Unit | None = None, interval_s: float | None = None
) -> Measurement:
    """The options are the settings `trace_column`, `trace_unit` and `trace_interval_s`."""
    least_s, most_s = _INTERVALS_S
    if interval_s is not None and not least_s <= interval_s <= most_s:
        raise InputError(f"{path}: trace_interval_s must be from {least_s:f} to {most_s:,.0f}")
    if not is_ping(path):
        return read_tabulated(path, column, unit, interval_s)
    for key, value in (("trace_column", column), ("trace_unit", unit)):
        if value is not None:
            raise InputError(f"{path}: is the output of ping, so {key} has no effect")
    return read_ping(path, interval_s)
