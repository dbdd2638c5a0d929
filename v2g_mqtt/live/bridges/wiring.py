"""Puts bridges in emulated chargers' places."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.bridges.charger import Bridge
from v2g_mqtt.live.bridges.mqtt.goe import GoE
from v2g_mqtt.live.bridges.mqtt.openevse import OpenEvse
from v2g_mqtt.live.bridges.mqtt.outlet import TopicOutlet
from v2g_mqtt.live.bridges.outlet import Outlet
from v2g_mqtt.live.bridges.settings import BridgeSettings
from v2g_mqtt.live.gateway.carrier import Guest
from v2g_mqtt.network.tcp.link import TcpLink
from v2g_mqtt.pipes import Link, Server


class Bridges(dict[str, Bridge]):
    """A run's bridges, by name."""

    def __init__(
        self, emulator: Emulator, speed: float, tell: Callable[[str], None], *, external: bool
    ) -> None:
        self._emulator = emulator
        self._speed = speed
        self._tell = tell
        self._external = external

    def add(self, emulated: Actor, settings: BridgeSettings, direct: Link, link: Link) -> Link:
        """Takes a link beside the broker and the emulated one, and returns the real charger's.

        The bridge stands beside the broker, so that the emulated link is crossed once, by the
        charger's own protocol. On an external broker only the bridge's end of that can take it.
        """
        name, stage = emulated.name, self._emulator.stage
        outlet = _outlet_type(name, settings)(
            settings, stage.clock, self._speed, lambda news: self._tell(_sentence(name, news))
        )
        self[name] = Bridge(stage, cast(Charger, emulated), outlet)
        self._emulator.join(self[name], direct)
        if not isinstance(outlet, TopicOutlet):
            return replace(cast(TcpLink, link), server=cast(Server, outlet))
        draw = stage.streams.python(f"bridge/{name}").random
        own_link = link if self._external else direct
        outlet.connect(own_link, f"{stage.site}:{name}:bridge", draw, external=self._external)
        return link

    def admit(self, guest: Guest, emulated: Actor, settings: BridgeSettings, direct: Link) -> Guest:
        """The charger gets its maker's topics, and its messages are not the market's."""
        link = self.add(emulated, settings, direct, guest.link)
        outlet = self[guest.name].outlet
        access = outlet if isinstance(outlet, TopicOutlet) else guest.access
        client_id = f"{guest.client_id}:real"  # The bridge has the plain one.
        return Guest(guest.name, access, link, guest.clock, client_id, traffic=None, outlet=outlet)

    def warnings(self) -> list[str]:
        """For the end of the run."""
        sentences = []
        for name, bridge in self.items():
            outlet = bridge.outlet
            sentences += [_sentence(name, predicate) for predicate in outlet.warnings]
            if not outlet.left_safe:
                away = "" if outlet.online else "was not connected at the end, and "
                sentences.append(_sentence(name, f"{away}did not confirm its safe setting"))
        return sentences


def _outlet_type(name: str, settings: BridgeSettings) -> type[Outlet]:
    if settings.protocol != "ocpp":
        return OpenEvse if settings.protocol == "openevse" else GoE
    try:
        from v2g_mqtt.live.bridges.ocpp.outlet import Ocpp16
    except ModuleNotFoundError:
        raise InputError(f"{name} speaks OCPP, which needs: pip install 'v2g-mqtt[ocpp]'") from None
    return Ocpp16


def _sentence(name: str, predicate: str) -> str:
    return f"The real charger {name} {predicate}."
