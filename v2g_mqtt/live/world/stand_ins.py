"""What stays emulated of an actor whose place a real device has taken: its physical side."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import inf

from v2g_mqtt.actors.books import Books
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.bus.message import Message
from v2g_mqtt.clock.local import LocalClock
from v2g_mqtt.live.world.messages import Body, Flow, Leave, Plug, Visit
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.station import Cable, Station

Send = Callable[[Message], None]

VISIT_SPEED_MPS = 10.0


class StandIn(ABC):
    @property
    @abstractmethod
    def power_kw(self) -> float: ...

    @abstractmethod
    def obey(self, message: Flow | Visit | Leave) -> bool:
        """False if the message is not for this kind of device."""

    @abstractmethod
    def on_status(self, online: bool) -> None: ...

    def tick(self) -> None:  # noqa: B027
        """A second of the wall clock has passed."""

    @abstractmethod
    def close(self) -> None: ...


class ChargerStandIn(StandIn):
    """Tells a real charger who plugs in, and lets their batteries follow its power."""

    def __init__(
        self, charger: Charger, clock: LocalClock, books: Books, send: Send, until_s: float
    ) -> None:
        """No flow outlasts `until_s`, so that a trickle cannot hold a vehicle for ever."""
        self._until_s = until_s
        self._charger = charger
        self._clock = clock
        self._books = books
        self._send = send
        self._cables: dict[int, Cable] = {}
        self._plugs: dict[int, Plug] = {}
        self._changes = 0
        self._closed = False
        charger.station.on_plug, charger.station.on_unplug = self._on_plug, self._on_unplug

    @property
    def power_kw(self) -> float:
        now_s = self._clock.now_s
        return sum(cable.power_kw for cable in self._cables.values() if now_s < cable.flow_ends_s)

    def obey(self, message: Flow | Visit | Leave) -> bool:
        if not isinstance(message, Flow):
            return False
        if cable := self._cables.get(message.connector):
            limit_kwh = inf if message.limit_kwh is None else message.limit_kwh
            cable.start(self._clock.now_s, message.power_kw, self._until_s, limit_kwh)
        return True

    def on_status(self, online: bool) -> None:
        if online:
            for plug in self._plugs.values():
                self._send(plug)
        else:
            for cable in self._cables.values():
                cable.stop(self._clock.now_s)

    def close(self) -> None:
        for cable in list(self._cables.values()):
            cable.stop(self._clock.now_s)
            self._on_unplug(cable)
        self._closed = True

    def _on_plug(self, cable: Cable) -> None:
        if not self._closed:
            self._cables[cable.connector] = cable
            self._books.mirror(cable.vehicle, 0.0)
            self._tell(cable.connector, cable.vehicle)

    def _on_unplug(self, cable: Cable) -> None:
        if self._cables.pop(cable.connector, None):
            self._books.mirror(cable.vehicle, cable.energy_kwh)
            self._tell(cable.connector, None)

    def _tell(self, connector: int, vehicle: str | None) -> None:
        charger = self._charger
        self._changes += 1
        ratings_kw = charger.station.max_power_kw, charger.safe_power_kw
        plug = Plug(self._changes, connector, vehicle, charger.operator, *ratings_kw)
        self._plugs[connector] = plug
        self._send(plug)


class VehicleStandIn(StandIn):
    """A real vehicle's body, which goes where it is told and says what it feels."""

    def __init__(
        self, vehicle: Vehicle, stations: Sequence[Station], clock: LocalClock, send: Send
    ) -> None:
        self._vehicle = vehicle
        self._stations = stations
        self._clock = clock
        self._send = send
        self._reports = 0
        self._goal: Position | None = None

    @property
    def power_kw(self) -> float:
        cable = self._vehicle.cable
        return cable.power_kw if cable and self._clock.now_s < cable.flow_ends_s else 0.0

    def obey(self, message: Flow | Visit | Leave) -> bool:
        if isinstance(message, Flow):
            return False
        now_s, car = self._clock.now_s, self._vehicle.car
        self._vehicle.unplug()
        if isinstance(message, Visit) and self._stations:
            wish = Position(message.x_m, message.y_m)
            places = (station.place for station in self._stations)
            self._goal = goal = Position(*min(places, key=wish.distance_m))
            self._clock.call_at(car.drive_to(goal, now_s, VISIT_SPEED_MPS), self._arrive, goal)
        elif self._goal is not None:
            self._goal = None
            car.rejoin_track(now_s)
        self.tick()
        return True

    def on_status(self, online: bool) -> None:
        if online:
            self.tick()

    def tick(self, _: object = None) -> None:
        now_s, car, cable = self._clock.now_s, self._vehicle.car, self._vehicle.cable
        car.update_battery(now_s)
        if cable:
            cable.advance(now_s)
        self._reports += 1
        battery = car.battery
        self._send(
            Body(
                self._reports,
                *car.position(now_s),
                VISIT_SPEED_MPS,
                battery.stored_kwh,
                battery.reserve_kwh,
                battery.capacity_kwh,
                plugged=cable is not None,
                power_kw=self.power_kw,
                session_kwh=cable.energy_kwh if cable else 0.0,
            )
        )

    def close(self) -> None:
        self._goal = None

    def _arrive(self, goal: Position) -> None:
        if goal is not self._goal:
            return  # It was sent elsewhere on the way.
        here = (station for station in self._stations if station.place == goal)
        if any(map(self._vehicle.plug_in, here)) and (cable := self._vehicle.cable):
            cable.on_power = lambda _: self._clock.call_soon(self.tick, None)
        self.tick()
