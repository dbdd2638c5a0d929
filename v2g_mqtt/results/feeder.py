"""The table and the metrics of a run that has a `[feeder]`."""

from math import fsum
from typing import NamedTuple

import numpy as np
import polars as pl

from v2g_mqtt.results.summary import Metric

FEEDER_METRICS = {
    "feeder_min_voltage_pu": Metric("Lowest voltage on the feeder", "pu", "higher"),
    "feeder_max_voltage_pu": Metric("Highest voltage on the feeder", "pu"),
    "feeder_max_loading": Metric("Highest current in a rated line", "%", "lower"),
    "feeder_peak_kw": Metric("Peak of the feeder's load, with the chargers", "kW", "lower"),
    "feeder_added_loss_kwh": Metric("Line losses that the chargers add", "kWh", "lower"),
    "feeder_violation_s": Metric("Time past a limit of the feeder", "s", "lower"),
}


class FeederPeriodRow(NamedTuple):
    time_s: float
    duration_s: float
    load_kw: float  # All but the chargers', less what the feeder generates.
    chargers_kw: float
    loss_kw: float
    idle_loss_kw: float
    min_voltage_pu: float  # 0 in a collapse.
    max_voltage_pu: float
    max_loading: float  # As a share of the rating; 0 if no line has one.
    violated: bool


def feeder_metrics(periods: pl.DataFrame) -> dict[str, float]:
    at = {name: periods[name].to_numpy() for name in periods.columns}
    added_kw = at["loss_kw"] - at["idle_loss_kw"]
    metrics = {
        "feeder_min_voltage_pu": at["min_voltage_pu"].min(),
        "feeder_max_voltage_pu": at["max_voltage_pu"].max(),
        **(
            {"feeder_max_loading": 100 * at["max_loading"].max()} if at["max_loading"].any() else {}
        ),
        "feeder_peak_kw": np.max(at["load_kw"] + at["chargers_kw"]),
        "feeder_added_loss_kwh": fsum(added_kw * at["duration_s"]) / 3600,
        "feeder_violation_s": fsum(at["duration_s"][at["violated"]]),
    }
    return {name: float(value) for name, value in metrics.items()}
