"""Chooses which of a charger's samples speak of our connector, now, and gives them to the gauge."""

from collections.abc import Callable
from contextlib import suppress

from v2g_mqtt.live.bridges.gauge import EXPORT, IMPORT, Gauge
from v2g_mqtt.live.bridges.ocpp.samples import ENERGY, ENERGY_OUT, Sample, counts_in_kwh

_SIGNS = {ENERGY: IMPORT, ENERGY_OUT: EXPORT}


class Meter:
    def __init__(self, gauge: Gauge, warn: Callable[[str], None]) -> None:
        self._gauge = gauge
        self._warn = warn
        self._own: set[str] = set()  # The measurands that the connector itself has given.
        self._borrowed: set[str] = set()  # Those taken from the main meter.
        self._start: dict[str, float] = {}
        self._last = Sample(None, {})
        self._first: tuple[float, float] | None = None  # A reading, and the total by then.
        self._scale = 1.0  # For a register that is not in the unit that it names.

    def select(self, sample: Sample, *, main: bool) -> Sample:
        """The `main` meter, at connector 0, stands in for what the connector does not measure."""
        values = sample.values
        if sample.at_start:
            values, self._start = {} if values == self._start else values, values
        if main:
            values = {name: value for name, value in values.items() if name not in self._own}
            self._borrowed.update(values)
        else:
            for name in _SIGNS.keys() & self._borrowed & values.keys() - self._own:
                self._gauge.registers[_SIGNS[name]].count_from(None)
            self._own.update(values)
        return sample._replace(values=values)

    def take(self, sample: Sample, *, final: bool) -> None:
        if sample.labelled:
            self._find_scale(sample)
        scale = self._scale if sample.labelled else 1.0
        for name, sign in _SIGNS.items():
            if name in sample.values:
                self._gauge.read(sample.values[name] * scale, sign, final=final)
        if sample.power_kw is not None:
            with suppress(ValueError):  # Phases that are each possible, and their sum is not.
                self._gauge.measure(sample.power_kw)

    def _find_scale(self, sample: Sample) -> None:
        if ENERGY not in sample.values or self._scale != 1:
            return
        register = self._gauge.registers[IMPORT]
        self._first = first_kwh, total_kwh = self._first or (
            sample.values[ENERGY],
            register.total_kwh,
        )
        if counts_in_kwh(self._last, sample):
            self._warn("labels its energy Wh and counts it in kWh, which is how it was read")
            self._scale = 1000.0
            register.count_from(first_kwh * self._scale + register.total_kwh - total_kwh)
        self._last = sample
