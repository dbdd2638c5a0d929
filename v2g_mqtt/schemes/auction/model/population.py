"""Draws the fleet and the day's demand. Each call gives the same ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.errors import InputError
from v2g_mqtt.schemes.auction.model.load import assumed_load_kw
from v2g_mqtt.schemes.auction.model.tariff import Floats, Indices
from v2g_mqtt.schemes.auction.settings import AuctionScenario, AuctionSettings, FixedDemand


@dataclass(frozen=True)
class Population:
    settings: AuctionSettings
    streams: Streams
    load_kw: Floats  # By slot.
    deficit_kwh: Floats
    bounds: Indices  # Aggregator j has the vehicles from bounds[j] up to bounds[j + 1].
    spare_kwh: Floats  # By vehicle.
    power_kw: Floats
    unreliable: NDArray[np.bool_]

    def asks_kwh(self, slot: int) -> Floats:
        """Each slot is an auction of its own, with a new Q for every vehicle."""
        random = self.streams.numpy(f"asks/{slot}")
        return random.uniform(0, self.settings.max_ask_kwh, len(self.spare_kwh))


def draw_population(scenario: AuctionScenario, streams: Streams) -> Population:
    settings, count = scenario.auction, scenario.fleet.vehicles
    return Population(
        settings,
        streams,
        *_demand(scenario),
        _bounds(count, settings, streams.numpy("groups")),
        streams.numpy("spare").uniform(settings.min_spare_kwh, settings.max_spare_kwh, count),
        streams.numpy("power").uniform(settings.min_power_kw, settings.max_power_kw, count),
        streams.numpy("unreliable").random(count) < settings.unreliable_share,
    )


def _bounds(vehicles: int, settings: AuctionSettings, random: np.random.Generator) -> Indices:
    """Table II's normal group sizes, scaled to add up to the fleet."""
    mean = vehicles / settings.aggregators
    totals = abs(random.normal(mean, settings.group_deviation, settings.aggregators)).cumsum()
    return np.append(0, totals / totals[-1] * vehicles).round().astype(np.intp)


def _demand(scenario: AuctionScenario) -> tuple[Floats, Floats]:
    settings, demand = scenario.auction, scenario.auction.demand
    if isinstance(demand, FixedDemand):
        deficit_kwh = np.full(settings.slots, demand.deficit_kwh)
        return deficit_kwh / settings.slot_h, deficit_kwh
    load_kw = scenario.inputs.load_kw(settings.slot_s, settings.slots)
    if load_kw is None:
        load_kw = assumed_load_kw((np.arange(settings.slots, dtype=float) + 0.5) * settings.slot_s)
    if load_kw.max() <= 0:
        raise InputError(f"{scenario.inputs.load}: the load is never above 0 in the run's slots")
    if demand.peak_kw is not None:
        load_kw = load_kw / load_kw.max() * demand.peak_kw
    return load_kw, np.maximum(load_kw - demand.supply_share * load_kw.max(), 0) * settings.slot_h
