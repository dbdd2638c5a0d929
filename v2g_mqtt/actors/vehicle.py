"""What every vehicle can do with its body: drive to a station, plug in, and feel the power."""

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.actors.metering import Here, Where
from v2g_mqtt.clock.signal import Signal
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.station import Cable, Station


class Vehicle(Actor):
    wired = False

    def __init__(self, stage: Stage, name: str, car: Car) -> None:
        super().__init__(stage, name, car)
        self.car = car
        self.cable: Cable | None = None
        self._plugged_s = 0.0
        stage.books.add_battery(name, car.battery)
        self.bus.on(Where, self._on_where)

    def plug_in(self, station: Station) -> bool:
        """False if every connector is taken."""
        self.cable, self._plugged_s = station.plug(self.name, self.car.battery), self.now_s
        return self.cable is not None

    def unplug(self) -> float:
        """Returns the net energy of the stay, on the grid's side of the charger."""
        cable, self.cable = self.cable, None
        if cable is None:
            return 0.0
        cable.station.unplug(cable, self.now_s)
        return cable.energy_kwh

    async def power_starts(self, until_s: float) -> bool:
        """Wait for the charger to move energy. False if it has not begun by `until_s`."""
        cable = self._plugged_cable()
        before_kwh = cable.energy_kwh
        while not cable.power_kw and cable.energy_kwh == before_kwh:
            if self.now_s >= until_s:
                return False
            await self._power_changes(cable, until_s)
        return True

    async def power_stops(self) -> None:
        """Wait for the flow to end. Every flow has an end."""
        cable = self._plugged_cable()
        while self.now_s < cable.flow_ends_s:
            await self._power_changes(cable, cable.flow_ends_s)
        cable.advance(self.now_s)

    def _on_where(self, operator: str, _: Where) -> None:
        charger = self.cable.station.label if self.cable else None
        self.bus.send(Here(0, charger, self._plugged_s, self.now_s), operator)

    async def _power_changes(self, cable: Cable, until_s: float) -> None:
        signal = Signal(self.clock)
        # By way of the vehicle's own clock, so that the cable cannot wake it from a crash.
        cable.on_power = lambda _: self.clock.call_soon(Signal.notify, signal)
        await signal.wait(until_s)

    def _plugged_cable(self) -> Cable:
        if self.cable is None:
            raise RuntimeError("the vehicle is not plugged in")
        return self.cable
