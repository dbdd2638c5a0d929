"""The link models that a scenario can choose."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from pydantic import Field

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.network.delay import DelayNetwork, DelaySettings, IdealSettings
from v2g_mqtt.network.faults import NetworkFault
from v2g_mqtt.network.network import Network, Record
from v2g_mqtt.world.geometry import Area

NetworkSettings: TypeAlias = Annotated[IdealSettings | DelaySettings, Field(discriminator="model")]


def open_network(
    settings: NetworkSettings,
    faults: Sequence[NetworkFault],
    area: Area,
    clock: Clock,
    streams: Streams,
    record: Record,
) -> Network:
    return DelayNetwork(settings, faults, area, clock, streams)
