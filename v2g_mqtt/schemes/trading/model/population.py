"""Draws the micro-grids and the fleet."""

from typing import NamedTuple

from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.inputs.mobility import open_tracks
from v2g_mqtt.schemes.trading.model.driver import Profile
from v2g_mqtt.schemes.trading.settings import TradingScenario
from v2g_mqtt.world.geometry import Position


class Population(NamedTuple):
    grids: dict[str, Position]
    fleet: list[Profile]


def draw_population(scenario: TradingScenario, streams: Streams) -> Population:
    settings, area, names = scenario.trading, scenario.area, scenario.vehicle_names
    uniform = streams.python("grids").uniform
    grids = {
        f"grid-{number}": Position(uniform(0, area.width_m), uniform(0, area.height_m))
        for number in range(1, settings.micro_grids + 1)
    }
    random, fleet = streams.python("fleet"), []
    for name, track in zip(
        names, open_tracks(scenario.mobility, area, names, streams), strict=True
    ):
        capacity_kwh = random.uniform(settings.min_battery_kwh, settings.max_battery_kwh)
        stored_kwh = min(random.uniform(settings.min_stored_kwh, capacity_kwh), capacity_kwh)
        place = track.position(settings.close_s)
        fleet.append(Profile(name, capacity_kwh, stored_kwh, place, random.getrandbits(64)))
    return Population(grids, fleet)
