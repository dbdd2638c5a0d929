"""The link models that a scenario can choose."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from pydantic import Field

from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.network.delay import DelayNetwork, DelaySettings, IdealSettings
from v2g_mqtt.network.faults import NetworkFault
from v2g_mqtt.network.mesh.settings import MeshSettings
from v2g_mqtt.network.network import Network, Record
from v2g_mqtt.world.geometry import Area

NetworkSettings: TypeAlias = Annotated[
    IdealSettings | DelaySettings | MeshSettings, Field(discriminator="model")
]


def open_network(
    settings: NetworkSettings,
    faults: Sequence[NetworkFault],
    area: Area,
    clock: Clock,
    streams: Streams,
    record: Record,
) -> Network:
    if isinstance(settings, MeshSettings):
        # Here, since it brings in scipy, which takes longer to load than a small run lasts.
        from v2g_mqtt.network.mesh.network import MeshNetwork

        return MeshNetwork(settings, faults, area, clock, streams, record)
    return DelayNetwork(settings, faults, area, clock, streams)
