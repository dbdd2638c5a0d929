"""Puts bridges in emulated chargers' places."""

from collections.abc import Callable
from dataclasses import replace
from time import time
from typing import cast

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.bridges.charger import Bridge
from v2g_mqtt.live.bridges.mqtt.goe import GoE
from v2g_mqtt.live.bridges.mqtt.mapped import MappedOutlet
from v2g_mqtt.live.bridges.mqtt.openevse import OpenEvse
from v2g_mqtt.live.bridges.mqtt.outlet import MqttOutlet
from v2g_mqtt.live.bridges.outlet import Outlet
from v2g_mqtt.live.bridges.settings import BridgeSettings
from v2g_mqtt.network.tcp.link import TcpLink
from v2g_mqtt.pipes import Link

_MAKERS: dict[str, type[MqttOutlet]] = {"openevse": OpenEvse, "go-e": GoE}


class Bridges(dict[str, Bridge]):
    """A run's bridges, by name.

    A bridge stands beside the broker, so that the emulated link is crossed once, by the charger's
    own protocol. On an external broker only the bridge's end of that can take it.
    """

    def __init__(
        self,
        emulator: Emulator,
        speed: float,
        tell: Callable[[str], None],
        *,
        external: bool,
        utc_s: Callable[[], float] = time,
    ) -> None:
        self._emulator = emulator
        self._speed = speed
        self._tell = tell
        self._external = external
        self._utc_s = utc_s

    def listen(self, name: str, settings: BridgeSettings, direct: Link) -> Outlet:
        """An outlet that hears the charger and leaves it alone. `direct` leads to the broker."""

        def tell(predicate: str) -> None:
            self._tell(_sentence(name, predicate))

        common = settings, self._emulator.clock, self._speed, tell
        if settings.protocol == "ocpp":
            try:
                from v2g_mqtt.live.bridges.ocpp.outlet import OcppOutlet
            except ModuleNotFoundError:
                cure = "pip install 'v2g-mqtt[ocpp]'"
                raise InputError(f"{name} speaks OCPP, which needs: {cure}") from None
            return OcppOutlet(*common, self._utc_s)
        outlet = _MAKERS.get(settings.protocol, MappedOutlet)(*common)
        if not self._external:
            self._connect(name, outlet, direct)
        return outlet

    def add(self, emulated: Actor, outlet: Outlet, direct: Link, link: Link) -> Link:
        """Takes a link beside the broker and the emulated one, and returns the real charger's."""
        name = emulated.name
        self[name] = Bridge(self._emulator.stage, cast(Charger, emulated), outlet)
        self._emulator.join(self[name], direct)
        if self._external and isinstance(outlet, MqttOutlet):
            self._connect(name, outlet, link)
        return replace(cast(TcpLink, link), server=outlet.server) if outlet.server else link

    def warnings(self) -> list[str]:
        """For the end of the run."""
        return [_sentence(name, one) for name, bridge in self.items() for one in bridge.findings()]

    def _connect(self, name: str, outlet: MqttOutlet, link: Link) -> None:
        stage = self._emulator.stage
        draw = stage.streams.python(f"bridge/{name}").random
        outlet.connect(link, f"{stage.site}:{name}:bridge", draw, external=self._external)


def _sentence(name: str, predicate: str) -> str:
    return f"The real charger {name} {predicate}."
