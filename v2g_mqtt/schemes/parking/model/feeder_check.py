"""The feeder is judged by AC power flow on each lot's metered mean power in each period."""

from collections.abc import Mapping
from math import ceil, inf
from typing import Self

import numpy as np
import polars as pl

from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.parking.model.feeder import Grid
from v2g_mqtt.schemes.parking.records import LotRow, PeriodRow, VoltageRow
from v2g_mqtt.schemes.parking.settings import ParkingSettings
from v2g_mqtt.world.feeder_judge import ROUNDING


class Draws:
    """The energy that each lot drew in each period, or else each of some number of `places`."""

    def __init__(self, settings: ParkingSettings, places: int | None = None) -> None:
        self.settings = settings
        self.energy_kwh = np.zeros((settings.periods, places or len(settings.lots)))

    @classmethod
    def metered(
        cls,
        readings: pl.DataFrame,
        lot_of: Mapping[str, int],
        most_kwh: float,
        settings: ParkingSettings,
    ) -> Self:
        """From every reading that the chargers took, whether or not it reached an aggregator.

        `most_kwh` is what one charger can move in a period. Any more must have flowed earlier,
        whatever time a real charger gives for it.
        """
        draws, read_s = cls(settings, len(lot_of)), dict.fromkeys(lot_of, 0.0)
        place = {charger: index for index, charger in enumerate(lot_of)}
        columns = "charger", "event", "round", "time_s", "energy_kwh"
        for charger, event, period, time_s, energy_kwh in readings.select(columns).iter_rows():
            if event == "setpoint":
                draws.add_setpoint(place[charger], period, energy_kwh)
            elif event == "safe":
                expired_s = (period + 1) * settings.period_s if period else 0.0
                draws.add_safe(place[charger], max(read_s[charger], expired_s), time_s, energy_kwh)
            read_s[charger] = time_s
        lots, earlier_kwh = cls(settings), np.zeros(len(place))
        for period in reversed(range(settings.periods)):
            wanted_kwh = draws.energy_kwh[period] + earlier_kwh
            moved_kwh = wanted_kwh.clip(-most_kwh, most_kwh)
            earlier_kwh = wanted_kwh - moved_kwh
            np.add.at(lots.energy_kwh[period], list(lot_of.values()), moved_kwh)
        return lots

    def add_setpoint(self, place: int, period: int, energy_kwh: float) -> None:
        self.energy_kwh[period : period + 1, place] += energy_kwh

    def add_safe(self, place: int, start_s: float, end_s: float, energy_kwh: float) -> None:
        """A reading does not say when the battery filled up, so take the earliest it could."""
        settings = self.settings
        if not energy_kwh:
            return
        start_s, end_s = (min(max(time_s, 0.0), settings.end_s) for time_s in (start_s, end_s))
        if settings.safe_power_kw:
            end_s = min(end_s, start_s + 3600 * abs(energy_kwh) / settings.safe_power_kw)
        first = min(int(min(start_s, end_s) // settings.period_s), settings.periods)
        last = min(max(ceil(end_s / settings.period_s), first + 1), settings.periods)
        ends_s = settings.period_s * np.arange(first + 1, last + 1)
        done = np.clip((ends_s - min(start_s, end_s)) / max(end_s - start_s, ROUNDING), 0, 1)
        self.energy_kwh[first:last, place] += energy_kwh * np.diff(done, prepend=0)


def check_feeder(
    draws: Draws, grid: Grid, policy: str, tables: Tables, until_s: float = inf
) -> None:
    """Write the periods' rows, and for the scenario's own policy those of each lot and bus.

    A run that was stopped has only the periods that had ended by `until_s`.
    """
    settings, feeder = draws.settings, grid.power_flow.feeder
    ended = pl.col("time_s") + settings.period_s <= until_s
    periods = np.arange(settings.periods)
    time_s, lots_kw = periods * settings.period_s, draws.energy_kwh * 3600 / settings.period_s
    flows = grid.flows(periods, lots_kw)
    columns = {
        "policy": policy,
        "time_s": time_s,
        "price_per_kwh": grid.price_per_kwh,
        "regular_kw": grid.regular_kw,
        "generation_kw": sum(
            grid.generation_kw.values(), np.full(len(periods), feeder.generation_kw)
        ),
        "lots_kw": lots_kw.sum(axis=1),
        **grid.limits.judge(flows, grid.idle),
    }
    tables.extend(PeriodRow, pl.DataFrame(columns).filter(ended))
    if policy != settings.policy:
        return
    for lot, bus in enumerate(grid.lot_buses):
        lot_columns = {"time_s": time_s, "lot": lot + 1, "bus": bus, "power_kw": lots_kw[:, lot]}
        tables.extend(LotRow, pl.DataFrame(lot_columns).filter(ended))
    bus_columns = {
        "time_s": time_s.repeat(len(feeder.buses)),
        "bus": np.tile(feeder.buses, len(periods)),
        "voltage_pu": np.nan_to_num(flows.voltage_pu).ravel(),
    }
    tables.extend(VoltageRow, pl.DataFrame(bus_columns).filter(ended))
