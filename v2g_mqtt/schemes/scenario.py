"""The settings that every scenario has. A scheme's own scenario adds its tables to these."""

from typing import Annotated, Literal

from pydantic import Field

from v2g_mqtt.bus.topics import Name
from v2g_mqtt.mqtt.brokers import MqttSettings
from v2g_mqtt.network.faults import Fault, NetworkFault
from v2g_mqtt.network.lines.tables import IdealSettings
from v2g_mqtt.network.settings import NetworkSettings
from v2g_mqtt.settings import Settings
from v2g_mqtt.world.geometry import Area

MAX_VEHICLES = 10_000_000
MAX_FAULTS = 10_000


class Fleet(Settings):
    vehicles: Annotated[int, Field(ge=1, le=MAX_VEHICLES)] = 50
    """The number of vehicles."""


class Crash(Fault):
    """Every actor whose name matches a pattern such as `grid-*` stops, and later restarts."""

    kind: Literal["crash"] = "crash"
    actors: Annotated[list[str], Field(min_length=1)]
    """Patterns for the names of the actors that crash."""


class BrokerRestart(Fault):
    """The broker stops, and comes back with no sessions and no retained messages."""

    kind: Literal["broker-restart"] = "broker-restart"


class Duplicates(Fault):
    """Clients publish this share of their messages twice."""

    kind: Literal["duplicates"] = "duplicates"
    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of messages that is published twice."""


AnyFault = Annotated[NetworkFault | Crash | BrokerRestart | Duplicates, Field(discriminator="kind")]


class Scenario(Settings):
    format: Literal[1] = 1
    """The version of the file's format."""
    name: Annotated[str, Field(min_length=1, max_length=100)]
    """The name of the results."""
    description: Annotated[str, Field(max_length=2000)] = ""
    """A sentence for the report."""
    scheme: str
    """The scheme to play: an installed one by its name, or FILE.py:CLASS."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """Decides every random draw."""
    site: Name = "main"
    """The second level of every topic."""
    fleet: Fleet = Fleet()
    area: Area = Area()
    network: NetworkSettings = IdealSettings()
    mqtt: MqttSettings = MqttSettings()
    faults: list[AnyFault] = Field([], max_length=MAX_FAULTS)
    """What goes wrong during the run, each with a kind, a start and a duration."""

    @property
    def vehicle_names(self) -> list[str]:
        return [f"ev-{number}" for number in range(1, self.fleet.vehicles + 1)]
