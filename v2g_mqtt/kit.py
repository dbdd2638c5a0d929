"""What a user's scheme or strategy imports. docs/tutorial.md lists the members that stay."""

from typing import TYPE_CHECKING

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.actors.metering import Meter
from v2g_mqtt.actors.operator import Operator
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.bus.message import Amount, Count, Message, Real
from v2g_mqtt.bus.rounds import Board, Inbox
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.inputs.mobility import MobilitySettings, open_tracks
from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.summary import Metric
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.roaming.model.strategy import RoamingNeed, RoamingOffer, RoamingStrategy
from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.schemes.scheme import Scheme
from v2g_mqtt.settings import Fraction, InputFile, NonNegative, Positive, Settings
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed, GaussMarkovSettings, Track
from v2g_mqtt.world.station import Station

if TYPE_CHECKING:
    from v2g_mqtt.results.panel import Panel, new_figure

__all__ = [
    "Actor", "Amount", "Battery", "Board", "Car", "Charger", "Count", "Fixed", "Fraction", "Inbox",
    "InputFile", "Message", "Meter", "Metric", "MobileScenario", "NonNegative", "Operator", "Panel",
    "Position", "Positive", "Real", "RoamingNeed", "RoamingOffer", "RoamingStrategy", "Run",
    "Scenario", "Scheme", "Settings", "Stage", "Station", "Tables", "Vehicle", "new_figure",
]  # fmt: skip


class MobileScenario(Scenario):
    """A scenario whose vehicles move, as its `[mobility]` table says."""

    mobility: MobilitySettings = GaussMarkovSettings()

    def tracks(self) -> dict[str, Track]:
        """By vehicle. A track only goes forward in time, so each call starts them anew."""
        names = self.vehicle_names
        tracks = open_tracks(self.mobility, self.area, names, Streams(self.seed))
        return dict(zip(names, tracks, strict=True))


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from v2g_mqtt.results import panel  # matplotlib is slow to import.

        return getattr(panel, name)
