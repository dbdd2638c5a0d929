"""How a vehicle chooses among micro-grids. A user's own strategy replaces the paper's."""

from collections.abc import Iterable
from random import Random
from typing import NamedTuple

from pydantic import ValidationInfo

from v2g_mqtt.plug_ins import Finder, Socket, find

PAPERS = "cheapest"


class RoamingNeed(NamedTuple):
    energy_kwh: float  # Negative to discharge.
    stored_kwh: float
    left_s: float  # Until the vehicle gives up.


class RoamingOffer(NamedTuple):
    """A micro-grid in range whose price has arrived and still holds, and that would trade."""

    grid: str
    at_home: bool
    price: float
    distance_m: float
    cost: float  # With the trip: eq. 21 or, to discharge, the negative of the gain.


class RoamingStrategy:
    """Algorithm 2. Each vehicle has an instance, and another one in the reference."""

    def __init__(self, vehicle: str, random: Random) -> None:
        self.vehicle = vehicle
        self.random = random

    def rank(self, need: RoamingNeed, offers: list[RoamingOffer]) -> Iterable[RoamingOffer]:
        """The offers to try in this round, in order. They are given cheapest first."""
        return [offer for offer in offers if need.energy_kwh > 0 or offer.cost < 0]


_SOCKET = Socket("roaming strategy", "v2g_mqtt.roaming_strategies", RoamingStrategy)


def load_strategy(reference: str, info: ValidationInfo) -> str:
    if reference != PAPERS and isinstance(info.context, Finder):
        return info.context.plug_in(_SOCKET, reference)
    return reference


def find_strategy(reference: str) -> type[RoamingStrategy]:
    return RoamingStrategy if reference == PAPERS else find(_SOCKET, reference)
