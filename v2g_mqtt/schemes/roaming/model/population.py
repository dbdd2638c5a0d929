"""Draws the micro-grids and the fleet. Each call gives the same ones, in their starting state."""

from math import ceil
from random import Random

import numpy as np

from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.inputs.mobility import open_tracks
from v2g_mqtt.schemes.roaming.model import equations
from v2g_mqtt.schemes.roaming.model.driver import Driver
from v2g_mqtt.schemes.roaming.model.micro_grid import Seller
from v2g_mqtt.schemes.roaming.model.strategy import find_strategy
from v2g_mqtt.schemes.roaming.settings import RoamingScenario, RoamingSettings, WaveSupply

_SIZE_SPREAD = 0.3  # Micro-grids' solar and residential sizes differ by up to this share.


def draw_population(
    scenario: RoamingScenario, streams: Streams
) -> tuple[list[Seller], list[Driver]]:
    settings, names = scenario.roaming, scenario.vehicle_names
    members: dict[str, set[str]] = {f"grid-{n + 1}": set() for n in range(settings.micro_grids)}
    grids, drivers = list(members), []
    tracks = open_tracks(scenario.mobility, scenario.area, names, streams)
    strategy_type = find_strategy(settings.strategy)
    for name, track in zip(names, tracks, strict=True):
        random = streams.python(f"driver/{name}")
        home = grids[int(random.random() * len(grids))]
        members[home].add(name)
        strategy = strategy_type(name, streams.python(f"strategy/{name}"))
        drivers.append(Driver(name, home, track, settings, random, strategy))
    sellers = []
    for index, (grid, place) in enumerate(
        zip(grids, scenario.area.spread(len(grids)), strict=True)
    ):
        surplus_kwh = _surplus_kwh(settings, streams.python(grid))
        phase = settings.stagger_share * index / len(grids)
        sellers.append(Seller(grid, place, members[grid], surplus_kwh, settings, phase))
    return sellers, drivers


def _surplus_kwh(settings: RoamingSettings, random: Random) -> equations.Floats:
    supply = settings.supply
    times_s = (
        np.arange(ceil(settings.duration_s / settings.round_s), dtype=float) * settings.round_s
    )
    if isinstance(supply, WaveSupply):
        return equations.wave_surplus_kwh(
            times_s, supply.mean_kwh, supply.swing_kwh, supply.period_s, random.random()
        )
    sun, homes = (1 + random.uniform(-_SIZE_SPREAD, _SIZE_SPREAD) for _ in range(2))
    return equations.solar_surplus_kwh(
        times_s,
        supply.firm_kw,
        sun * supply.solar_peak_kw,
        homes * supply.residential_peak_kw,
        supply.window_h,
    )
