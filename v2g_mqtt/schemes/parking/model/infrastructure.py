"""The feeder, its loads and prices over the run, and the lots' hardware, from a scenario."""

from collections.abc import Callable
from dataclasses import replace
from heapq import heappop, heappush
from math import exp

import numpy as np

from v2g_mqtt.errors import InputError
from v2g_mqtt.schemes.parking.model.demand import Hardware
from v2g_mqtt.schemes.parking.model.feeder import Grid
from v2g_mqtt.schemes.parking.model.forecast import Floats
from v2g_mqtt.schemes.parking.settings import ParkingScenario, ParkingSettings
from v2g_mqtt.world.battery import ChargingCurve
from v2g_mqtt.world.feeder import Feeder
from v2g_mqtt.world.feeder_judge import FeederLimits
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.power_flow import PowerFlow
from v2g_mqtt.world.station import Station

MAX_PRICE_PER_KWH = 1e5

# Assumed, for the middle of each hour from midnight. The load has the peaks and troughs that the
# paper's text names, and the price follows it.
_LOAD = (80, 66, 58, 55, 55, 58, 66, 76, 84, 86, 84, 80)
_LOAD_AFTER_NOON = (85, 89, 92, 94, 88, 82, 86, 93, 97, 99, 100, 92)
_CENTS = (7, 5, 4, 4, 4, 5, 6, 8, 9, 9, 8, 7, 9, 10, 11, 12, 10, 8, 9, 12, 13, 14, 14, 10)
_SUN = np.maximum(np.sin(np.pi * (np.arange(24) - 5.5) / 12), 0)
_FORECAST_MEMORY_H = 3.0  # Assumed: a load forecast's error fades to 1/e in this time.
_BAY_M = 3.0
_BAYS_PER_ROW = 25


class CarPark:
    """One lot's chargers, as drivers find them."""

    def __init__(self, place: Position, chargers: int, hardware: Hardware) -> None:
        self.place = place
        self.stations = [
            Station(self._bay(index), hardware.charger_kw, hardware.efficiency, connectors=1)
            for index in range(chargers)
        ]
        self._free = list(range(chargers))

    def take(self) -> int | None:
        """The first free bay, if there is one."""
        return heappop(self._free) if self._free else None

    def vacate(self, bay: int) -> None:
        heappush(self._free, bay)

    def _bay(self, index: int) -> Position:
        row, column = divmod(index, _BAYS_PER_ROW)
        return Position(self.place.x_m + _BAY_M * column, self.place.y_m + _BAY_M * row)


def car_parks(scenario: ParkingScenario, hardware: Hardware) -> list[CarPark]:
    lots = scenario.parking.lots
    places = scenario.area.spread(len(lots))
    return [CarPark(place, lot.chargers, hardware) for place, lot in zip(places, lots, strict=True)]


def build_hardware(settings: ParkingSettings) -> Hardware:
    full_kw = settings.charger_kw * settings.charger_efficiency
    curve = ChargingCurve(full_kw, settings.knee_soc, settings.end_power_share)
    return Hardware(
        settings.charger_kw, settings.charger_efficiency, curve, settings.period_min / 60
    )


def build_grid(scenario: ParkingScenario) -> Grid:
    settings, inputs = scenario.parking, scenario.inputs
    feeder = inputs.read_feeder()
    _check_buses(settings, feeder)
    hourly_load = np.array(settings.hourly_load or _LOAD + _LOAD_AFTER_NOON, float)
    load_share = _shape(inputs.load_kw, hourly_load, settings, "load")
    if settings.peak_load_kw is not None:
        if feeder.load_kw <= 0:
            raise InputError("parking.peak_load_kw has no effect on a feeder that has no load")
        load_share *= settings.peak_load_kw / feeder.load_kw
    sun = _shape(inputs.solar_kw, _SUN, settings, "solar")
    generation_kw: dict[int, Floats] = {}
    for generator in settings.generators:
        generation_kw[generator.bus] = generation_kw.get(generator.bus, 0) + generator.peak_kw * sun
    grid = Grid(
        PowerFlow(feeder),
        [lot.bus for lot in settings.lots],
        load_share,
        generation_kw,
        _series(inputs.prices_per_kwh, np.array(_CENTS) / 100, settings)[_run(settings)],
        settings.peak_price_per_kw,
        FeederLimits.of(
            feeder, settings.min_voltage_pu, settings.max_voltage_pu, settings.line_rating_a
        ),
        settings.margin_kw,
    )
    if not grid.converges:
        raise InputError(
            "the feeder's power flow does not converge even with empty lots:"
            " check inputs.feeder, parking.peak_load_kw, parking.generators and parking.margin_kw"
        )
    if np.abs(grid.price_per_kwh).max() > MAX_PRICE_PER_KWH:
        raise InputError(f"{inputs.prices}: a price is beyond {MAX_PRICE_PER_KWH:,.0f} a kWh")
    return grid


def forecast_grid(grid: Grid, settings: ParkingSettings, random: np.random.Generator) -> Grid:
    """The feeder as the controller expects it. Its error in the regular load drifts, as AR(1)."""
    if not settings.load_forecast_error:
        return grid
    memory = exp(-settings.period_min / 60 / _FORECAST_MEMORY_H)
    errors = random.normal(0, settings.load_forecast_error, settings.periods)
    for period in range(1, settings.periods):
        errors[period] = memory * errors[period - 1] + (1 - memory**2) ** 0.5 * errors[period]
    forecast = replace(grid, load_share=grid.load_share * np.maximum(1 + errors, 0))
    if not forecast.converges:
        raise InputError("parking.load_forecast_error makes a load that the feeder cannot carry")
    return forecast


def _check_buses(settings: ParkingSettings, feeder: Feeder) -> None:
    lots, generators = [lot.bus for lot in settings.lots], [one.bus for one in settings.generators]
    for key, buses in (("lots", lots), ("generators", generators)):
        for index, bus in enumerate(buses):
            if bus not in feeder.buses:
                raise InputError(
                    f"parking.{key}.{index}.bus is {bus}, and the feeder has no such bus:"
                    f" its buses run from {feeder.buses[0]} to {feeder.buses[-1]}"
                )


_Reader = Callable[[float, int], Floats | None]


def _run(settings: ParkingSettings) -> slice:
    """The run's periods, among those from midnight."""
    first = settings.start_h * 60 // settings.period_min
    return slice(first, first + settings.periods)


def _series(read: _Reader, assumed: Floats, settings: ParkingSettings) -> Floats:
    """The user's file or else the assumed day, from midnight, for a day at least."""
    periods = max(_run(settings).stop, 24 * 60 // settings.period_min)
    if (values := read(settings.period_s, periods)) is not None:
        return values
    hours = (np.arange(periods) + 0.5) * settings.period_min / 60
    return np.interp(hours, np.arange(24) + 0.5, assumed, period=24)


def _shape(read: _Reader, assumed: Floats, settings: ParkingSettings, key: str) -> Floats:
    """A series over the run, as a share of its peak."""
    values = _series(read, assumed, settings)
    if values.max() <= 0:
        raise InputError(f"inputs.{key} is never above 0 on its day, so it gives no shape")
    return values[_run(settings)] / float(values.max())
