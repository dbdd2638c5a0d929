"""A vehicle parks, states its needs and leaves."""

from v2g_mqtt.actors.actor import Stage
from v2g_mqtt.actors.books import TOLERANCE
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.schemes.parking.model.infrastructure import CarPark
from v2g_mqtt.schemes.parking.model.population import Visit
from v2g_mqtt.world.car import Car


class ParkingVehicle(Vehicle):
    def __init__(
        self, stage: Stage, visit: Visit, car: Car, car_park: CarPark, aggregator: str, policy: str
    ) -> None:
        """`policy` only labels its row."""
        super().__init__(stage, visit.vehicle, car)
        self._visit = visit
        self._car_park = car_park
        self._aggregator = aggregator
        self._policy = policy

    async def run(self) -> None:
        visit, battery = self._visit, self.car.battery
        await self.sleep_until(visit.arrives_s)
        if (bay := self._park()) is None:
            self.record(visit.row(self._policy, self.now_s, None))
            return
        self.bus.send(visit.request, self._aggregator)
        await self.sleep_until(visit.leaves_s)
        self.unplug()
        self._car_park.vacate(bay)
        kept = battery.stored_kwh >= battery.initial_kwh - TOLERANCE
        self.books.check("arrival charge", kept, f"{self.name} left with less than it came with")
        self.record(visit.row(self._policy, self.now_s, battery))

    def _park(self) -> int | None:
        """Plug in at the first free bay. A real vehicle may stand in one that it never took."""
        car_park, occupied = self._car_park, []
        while (bay := car_park.take()) is not None and not self.plug_in(car_park.stations[bay]):
            occupied.append(bay)
        for passed in occupied:
            car_park.vacate(passed)
        return bay
