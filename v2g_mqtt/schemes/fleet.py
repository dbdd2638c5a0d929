"""A fleet of several types of vehicle."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from v2g_mqtt.schemes.scenario import Fleet
from v2g_mqtt.settings import Fraction, Positive, Settings
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.station import Station

MAX_TYPES = 1000


class VehicleType(Settings):
    share: Positive = 1.0
    """The weight of this type in the fleet. The weights need not add up to 1."""
    battery_kwh: Positive = 60.0
    """The capacity of its battery."""
    charger_kw: Positive = 11.0
    """The most power that its charger moves, either way."""
    efficiency: Annotated[float, Field(ge=0.5, le=1)] = 0.92
    """The efficiency of its charger, each way."""
    min_soc: Fraction = 0.3
    """The lowest state of charge at the start. Each vehicle's is drawn evenly."""
    max_soc: Fraction = 0.8
    """The highest state of charge at the start."""
    reserve_soc: Fraction = 0.2
    """The state of charge below which it gives no energy to the grid."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_soc > self.max_soc:
            raise ValueError("min_soc is above max_soc")
        return self


class Equipment(NamedTuple):
    """One vehicle's. Each call makes new hardware, so a reference cannot use up a run's."""

    battery_kwh: float
    stored_kwh: float
    reserve_kwh: float
    charger_kw: float
    efficiency: float

    def battery(self) -> Battery:
        return Battery(self.battery_kwh, self.stored_kwh, self.reserve_kwh)

    def station(self, place: Position) -> Station:
        return Station(place, self.charger_kw, self.efficiency, connectors=1)


_ASSUMED_TYPES = [
    VehicleType(battery_kwh=40, charger_kw=7.4),
    VehicleType(share=2),
    VehicleType(battery_kwh=90, charger_kw=22),
]


class MixedFleet(Fleet):
    types: list[VehicleType] = Field(default=_ASSUMED_TYPES, min_length=1, max_length=MAX_TYPES)
    """The types of vehicle, each with its battery and its charger."""

    def equip(self, names: Sequence[str], random: np.random.Generator) -> dict[str, Equipment]:
        """By vehicle. Each type gets its share to the nearest vehicle, in a random order."""
        edges = np.cumsum([one.share for one in self.types])
        places = (random.permutation(len(names)) + 0.5) / len(names) * edges[-1]
        types = [self.types[index] for index in np.searchsorted(edges, places)]
        return {
            name: Equipment(
                one.battery_kwh,
                one.battery_kwh * random.uniform(one.min_soc, one.max_soc),
                one.battery_kwh * one.reserve_soc,
                one.charger_kw,
                one.efficiency,
            )
            for name, one in zip(names, types, strict=True)
        }
