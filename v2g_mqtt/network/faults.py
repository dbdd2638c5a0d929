"""Faults that a scenario schedules in the network."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from v2g_mqtt.errors import InputError
from v2g_mqtt.settings import NonNegative, Positive, Settings
from v2g_mqtt.world.geometry import Position

Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]
# Shell-style patterns, such as "ev-*" or "ev-[1-5]".
Patterns = Annotated[list[str], Field(min_length=1, max_length=10_000)]


class Fault(Settings):
    """Holds from `at_s`, counted from the opening of the market, for `duration_s`."""

    at_s: NonNegative
    duration_s: Positive

    @property
    def end_s(self) -> float:
        return self.at_s + self.duration_s

    def holds(self, at_s: float) -> bool:
        return self.at_s <= at_s < self.end_s


class RouterDown(Fault):
    kind: Literal["router-down"] = "router-down"
    routers: Patterns = Field(default=["*"])


class GatewayDown(Fault):
    kind: Literal["gateway-down"] = "gateway-down"
    gateways: Patterns = Field(default=["*"])


class Jam(Fault):
    """No radio within the circle sends or receives."""

    kind: Literal["jam"] = "jam"
    x_m: Coordinate
    y_m: Coordinate
    radius_m: Positive

    def covers(self, place: Position) -> bool:
        return place.distance_m(Position(self.x_m, self.y_m)) <= self.radius_m


class Traffic(Fault):
    """Each named host sends `load_kbps` of Poisson datagrams, and receives as much."""

    kind: Literal["traffic"] = "traffic"
    hosts: Patterns = Field(default=["*"])
    load_kbps: Annotated[float, Field(ge=0.001, le=100_000)]
    packet_bytes: Annotated[int, Field(ge=28, le=1500)] = 1000

    @property
    def packets_per_s(self) -> float:
        return 1000 * self.load_kbps / (8 * self.packet_bytes)


class Partition(Fault):
    """Nothing passes between the named hosts and the broker."""

    kind: Literal["partition"] = "partition"
    hosts: Patterns


NetworkFault: TypeAlias = RouterDown | GatewayDown | Jam | Traffic | Partition


def refusal(fault: NetworkFault, cause: str) -> InputError:
    return InputError(f"faults: the {fault.kind} fault at {fault.at_s:g} s {cause}")


def select(fault: NetworkFault, patterns: Sequence[str], names: Sequence[str]) -> list[int]:
    """The indices of the names that match. Every pattern must match one at least."""
    index_of = {name: index for index, name in enumerate(names)}
    chosen: set[int] = set()
    for pattern in patterns:
        if pattern in index_of:
            chosen.add(index_of[pattern])
        elif matches := [i for i, name in enumerate(names) if fnmatchcase(name, pattern)]:
            chosen.update(matches)
        else:
            known = ", ".join(names if len(names) <= 4 else [*names[:3], "...", names[-1]])
            raise refusal(fault, f"names {pattern!r}, which matches none of: {known or 'nothing'}")
    return sorted(chosen)
