"""The paper's metrics (eq. 17, 20 and 30), from the rows of a run or of its reference."""

from collections.abc import Mapping
from math import fsum

import polars as pl

from v2g_mqtt.results.summary import Metric
from v2g_mqtt.schemes.measuring import Read, mean, share
from v2g_mqtt.schemes.parking.records import PeriodRow, StayRow, StepRow
from v2g_mqtt.schemes.parking.settings import ParkingSettings

METRICS = {
    "service": Metric("Share of the energy asked for that came within limits", better="higher"),
    "success_factor": Metric("Success factor (eq. 30)", better="higher"),
    "success_factor_stayed": Metric(
        "Success factor of those who stayed as stated", better="higher"
    ),
    "required_kwh": Metric("Energy required", "kWh"),
    "delivered_kwh": Metric("Energy delivered", "kWh", "higher"),
    "min_voltage_pu": Metric("Lowest voltage", "pu", "higher"),
    "max_loading": Metric("Highest line current over its rating", better="lower"),
    "violations": Metric("Periods past a voltage or thermal limit", better="lower"),
    "loss_cost": Metric("Cost of the feeder's losses (eq. 17)", better="lower"),
    "added_loss_cost": Metric("Cost of the losses that the lots add", better="lower"),
    "peak_cost": Metric("Peak demand charge (eq. 20)", better="lower"),
    "turned_away": Metric("Vehicles that found their lot full"),
    "discharge_steps": Metric("Steps decided by the discharging unit"),
    "stale_steps": Metric("Steps planned without a lot's forecast", better="lower"),
    "failed_solves": Metric("Steps that fell back on FCFS", better="lower"),
    "slowest_solve_s": Metric("Slowest step, on the wall clock", "s", "lower", repeats=False),
}


def served(read: Read, policy: str) -> pl.DataFrame:
    """The vehicles that got a charger and asked for energy, each with its `success`."""
    required = pl.col("required_kwh")
    stays = read(StayRow).filter("admitted", required > 0, policy=policy)
    return stays.with_columns(success=(pl.col("delivered_kwh") / required).clip(0, 1))


def service(read: Read, policy: str, asked_kwh: Mapping[str, float], overload_kwh: float) -> float:
    """`overload_kwh` came only by taking the feeder past a limit, and so does not count."""
    stays = read(StayRow).filter(policy=policy).select("vehicle", "delivered_kwh")
    met_kwh = fsum(min(kwh, asked_kwh.get(vehicle, 0.0)) for vehicle, kwh in stays.iter_rows())
    return share(max(0.0, met_kwh - overload_kwh), fsum(asked_kwh.values()))


def measure(
    read: Read, policy: str, settings: ParkingSettings, regular_peak_kw: float
) -> dict[str, float]:
    """All but `service`. `regular_peak_kw` is that of the whole scenario, even in a stopped run."""
    stays = served(read, policy)
    periods, steps = (read(rows).filter(policy=policy) for rows in (PeriodRow, StepRow))
    return {
        "success_factor": mean(stays["success"]),
        "success_factor_stayed": mean(stays.filter(left_early=False)["success"]),
        "required_kwh": fsum(stays["required_kwh"]),
        "delivered_kwh": fsum(stays["delivered_kwh"]),
        **(_of_the_feeder(periods, settings, regular_peak_kw) if len(periods) else {}),
        "turned_away": len(read(StayRow).filter(policy=policy, admitted=False)),
        "discharge_steps": fsum(steps["unit"].is_in(["v2v", "v2g"])),
        "stale_steps": fsum(steps["silent_lots"] > 0),
        "failed_solves": fsum(steps["failed"]),
        "slowest_solve_s": max(steps["solve_s"], default=0.0),
    }


def _of_the_feeder(
    periods: pl.DataFrame, settings: ParkingSettings, regular_peak_kw: float
) -> dict[str, float]:
    cost_per_kw = periods["price_per_kwh"] * settings.period_min / 60
    peak_kw = max(periods["regular_kw"] + periods["lots_kw"])
    return {
        "min_voltage_pu": min(periods["min_voltage_pu"]),
        "max_loading": max(periods["max_loading"]),
        "violations": fsum(periods["violated"]),
        "loss_cost": fsum(cost_per_kw * periods["loss_kw"]),
        "added_loss_cost": fsum(cost_per_kw * (periods["loss_kw"] - periods["idle_loss_kw"])),
        "peak_cost": settings.peak_price_per_kw * max(0.0, peak_kw - regular_peak_kw),
    }
