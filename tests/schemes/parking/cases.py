"""Small days and single steps on the 38-bus feeder."""

import numpy as np

from tests.support import IDEAL
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.schemes.parking.model.demand import Cohorts, Step, Vehicles
from v2g_mqtt.schemes.parking.model.infrastructure import build_grid, build_hardware

# Few vehicles with large chargers, at the evening peak: as congested as `parking`, and quick.
EVENING = {
    **IDEAL,
    "fleet.vehicles": 40,
    "parking.compare": [],
    "parking.lots": [
        {"bus": 29, "chargers": 14, "mean_stay_min": 90},
        {"bus": 36, "chargers": 8, "mean_stay_min": 60},
    ],
    "parking.start_h": 20,
    "parking.duration_h": 3,
    "parking.overtime_h": 1,
    "parking.charger_kw": 72,
    "parking.battery_kwh": 80,
    "parking.margin_kw": 72,
}


def site(**settings):
    changes = EVENING | {f"parking.{key}": value for key, value in settings.items()}
    scenario = load_scenario("parking", changes)
    return build_grid(scenario), build_hardware(scenario.parking)


def step(vehicles, periods, cohorts=(), peak_kw=3715.0, heard=(True, True), period=12):
    """Vehicles are (lot, stay_h, capacity, stored, floor, target), and cohorts are as `Cohorts`."""
    lot, *others = np.array(vehicles, float).T
    *counts, need_kwh = np.array(cohorts, float).reshape(-1, 5).T
    predicted = Cohorts(*(column.astype(int) for column in counts), need_kwh)
    connected = Vehicles(lot.astype(int), *others)
    return Step(period, periods, connected, predicted, peak_kw, np.array(heard))
