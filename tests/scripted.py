"""An actor whose `run` is a plain function, for tests."""

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed

HERE = Position(0, 0)


class Scripted(Actor):
    def __init__(self, stage, name, script):
        super().__init__(stage, name, Fixed(HERE))
        self._script = script

    async def run(self):
        await self._script(self)


def sender(stage, name, *timeline):
    """Sends each `(at_s, message, to)`."""

    async def script(actor):
        for at_s, message, to in timeline:
            await actor.sleep_until(at_s)
            actor.bus.send(message, to)

    return Scripted(stage, name, script)
