from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.bus.rounds import Inbox
from v2g_mqtt.schemes.echo.messages import Ping, Pong
from v2g_mqtt.schemes.echo.model import EchoRow
from v2g_mqtt.schemes.echo.settings import EchoSettings
from v2g_mqtt.world.mobility import Placed

GRID = "grid-1"


class EchoVehicle(Actor):
    wired = False

    def __init__(self, stage: Stage, name: str, place: Placed, settings: EchoSettings) -> None:
        super().__init__(stage, name, place)
        self._settings = settings
        self._pongs = Inbox(self.bus, Pong)

    async def run(self) -> None:
        start_s, replies = self.now_s, 0
        for round in range(self._settings.rounds):
            self.bus.send(Ping(round), GRID)
            if await self._pongs.reply(round, GRID, self.now_s + self._settings.timeout_s):
                replies += 1
        timeouts = self._settings.rounds - replies
        self.record(EchoRow(self.name, replies, timeouts, self.now_s - start_s))


class EchoGrid(Actor):
    def __init__(self, stage: Stage, place: Placed) -> None:
        super().__init__(stage, GRID, place)
        self.bus.on(Ping, self._answer)

    def _answer(self, vehicle: str, ping: Ping) -> None:
        self.bus.send(Pong(ping.round), vehicle)
