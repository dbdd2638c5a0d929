"""The aggregator and the controller, faced with parties that are not the scheme's own."""

import numpy as np
import pytest

from tests.schemes.parking.cases import EVENING
from tests.support import play
from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.actors.metering import Meter, Setpoint
from v2g_mqtt.bus.message import codec_for
from v2g_mqtt.bus.topics import topic
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.schemes.parking.actors.aggregator import Aggregator
from v2g_mqtt.schemes.parking.actors.controller import Controller
from v2g_mqtt.schemes.parking.actors.vehicle import ParkingVehicle
from v2g_mqtt.schemes.parking.messages import (
    Allotment,
    Decision,
    Forecast,
    Horizon,
    Parked,
    Poll,
    Request,
)
from v2g_mqtt.schemes.parking.model.forecast import GammaStays, Queue
from v2g_mqtt.schemes.parking.model.infrastructure import CarPark, build_grid, build_hardware
from v2g_mqtt.schemes.parking.model.occupancy import Occupancy
from v2g_mqtt.schemes.parking.model.planner import Planner
from v2g_mqtt.schemes.parking.model.population import Visit
from v2g_mqtt.schemes.parking.records import StayRow, StepRow
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.geometry import Position
from v2g_mqtt.world.mobility import Fixed

HERE = Position(0, 0)
SCENARIO = load_scenario("parking", EVENING | {"parking.duration_h": 1, "parking.overtime_h": 0})
SETTINGS, HARDWARE = SCENARIO.parking, build_hardware(SCENARIO.parking)


def occupancy(rate_per_s=0.0, chargers=3):
    queue = Queue(np.full(6, rate_per_s), GammaStays(1800.0), 600.0)
    return Occupancy(SETTINGS, HARDWARE, queue, chargers)


def planner(policy="v2g"):
    return Planner(policy, SETTINGS, build_grid(SCENARIO), HARDWARE)


class Outsider(Actor):
    """Sends (time, to, message) in turn, and keeps the setpoints that it gets."""

    def __init__(self, stage, name, script, setpoints):
        super().__init__(stage, name, Fixed(HERE))
        self.script = script
        self.bus.on(Setpoint, lambda _, setpoint: setpoints.append(setpoint))

    async def run(self):
        for at_s, to, message in self.script:
            await self.sleep_until(at_s)
            self.bus.send(message, to)


def play_with(tmp_path, scripts):
    setpoints = []

    def actors(stage):
        yield Controller(stage, HERE, planner(), ["aggregator-1", "aggregator-2"])
        yield Aggregator(stage, "aggregator-1", HERE, ["charger-1"], occupancy())
        for name, script in scripts.items():
            yield Outsider(stage, name, script, setpoints)

    outcome, tables = play(tmp_path, actors)
    return setpoints, outcome.network, tables.read(StepRow)


PLUGGED = {"charger-1": [(10, "aggregator-1", Meter(0, 1, 1, 1, "ev-1", "plugged", 10.0, 0.0))]}


def test_a_charger_that_only_speaks_the_protocol_serves_a_vehicle_that_says_nothing(tmp_path):
    setpoints, _, steps = play_with(tmp_path, PLUGGED)
    assert [(one.round, one.expires_s) for one in setpoints] == [(1, 1200), (2, 1800), (3, 2400)]
    assert setpoints[0].power_kw == pytest.approx(72)
    assert set(steps["silent_lots"]) == {1}


@pytest.mark.parametrize(
    "request_",
    [
        Request(1, 1e15, 0.1, 1e15, 1e15),
        Request(1, 1e15, 1e4, 0, 1e15),
        Request(2**53, 600.0000001, 0.1, 0, 0.1),
        Request(0, -1e15, 50, 40, 0),
    ],
)
def test_absurd_messages_stop_nobody(tmp_path, request_):
    absurd = Parked("ev-9", -1e15, 1e15, 0.1, 1e15, 1e15, 1e15)
    hungry = Parked("ev-8", 0, 1e15, 1e4, 0, 0, 1e15)
    scripts = {
        "ev-1": [
            (10, "aggregator-1", request_),
            (20, "aggregator-1", Decision(1, (Allotment("ev-1", 1e15),))),
            (20, "aggregator-1", Poll(1)),
            (550, "controller", Forecast(1, (), (), 0)),
        ],
        "aggregator-2": [
            (550, "controller", Horizon(1, 2**53)),
            (550, "controller", Forecast(1, (absurd, absurd, hungry), (10_000,) * 900, 1e15)),
            (560, "controller", Forecast(2**53, (), (), 0)),
        ],
    }
    setpoints, network, steps = play_with(tmp_path, PLUGGED | scripts)
    assert all(0 < setpoint.power_kw <= 72 for setpoint in setpoints)
    assert len(steps) == 5
    assert not steps["failed"].any()
    assert network.malformed >= 4


def test_the_ledger_trusts_a_running_setpoint_and_then_only_the_meter():
    lot = occupancy()
    lot.plug("ev-1", 5.0)
    lot.requests["ev-1"] = Request(1, 3000.0, 80, 20, 35)
    (order,) = lot.orders(Decision(1, (Allotment("ev-1", 9), Allotment("ev-2", 9))))
    assert order == ("ev-1", pytest.approx(60), pytest.approx(10))
    assert [lot.forecast(period, 0).parked[0].stored_kwh for period in (2, 3)] == [29, 20]
    lot.meter("ev-1", 5.0, 1)
    assert lot.forecast(2, 0).parked[0].stored_kwh == 24.5
    (order,) = lot.orders(Decision(2, (Allotment("ev-1", -99),)))
    assert order.limit_kwh == pytest.approx(4.5 * 0.9)
    assert lot.horizon(2) == 3


def test_no_more_are_predicted_than_there_are_free_chargers():
    lot = occupancy(rate_per_s=1.0)
    lot.plug("ev-1", 100.0)  # Taken to stay until 1,900 s.
    assert lot.forecast(1, 4).newcomers == (2, 2, 3, 3)


def test_an_old_forecast_is_planned_on_until_its_vehicles_are_served():
    forecast = Forecast(1, (Parked("ev-1", 0, 3600, 80, 20, 20, 35),), (), 1800)
    mind = planner("fcfs")
    given = [dict(mind.decide(period, [forecast, None])[0][0].allotments) for period in (1, 2, 3)]
    assert given == [{"ev-1": pytest.approx(10.8)}, {"ev-1": pytest.approx(4.2)}, {}]


def test_the_peak_moves_up_with_what_was_decided():
    mind, grid = planner("fcfs"), build_grid(SCENARIO)
    parked = tuple(Parked(f"ev-{n}", 0, 3600, 80, 20, 20, 30.8) for n in range(3))
    mind.decide(1, [Forecast(1, parked, (), 1800), None])
    step, _ = mind.step(2, [Forecast(2, (), (), 0)] * 2)
    assert step.peak_kw == pytest.approx(grid.regular_kw[1] + 3 * 72)


def test_a_request_fits_in_256_bytes():
    payload = codec_for(Request).encode(Request(2**53, 0.1, 0.1, 0.1, 0.1))
    assert len(payload) + len(topic("s" * 24, Request.kind, "a" * 24, "v" * 24)) + 7 <= 256


def test_vehicles_pass_a_bay_while_a_real_vehicle_stands_in_it(tmp_path):
    car_park, plugged = CarPark(HERE, 2, HARDWARE), []
    real = car_park.stations[0].plug("ev-9", Battery(30, 10))
    for bay, station in enumerate(car_park.stations):
        station.on_plug = lambda cable, bay=bay: plugged.append((cable.vehicle, bay))

    def actors(stage):
        stage.clock.call_at(25, lambda cable: cable.station.unplug(cable, 25), real)
        for number in (1, 2, 3):
            visit = Visit(f"ev-{number}", 0, 10.0 * number, 100.0, Request(1, 100, 30, 10, 20), 10)
            car = Car(Fixed(HERE), visit.battery(HARDWARE))
            yield ParkingVehicle(stage, visit, car, car_park, "aggregator-1", "fcfs")

    _, tables = play(tmp_path, actors)
    assert plugged == [("ev-1", 1), ("ev-3", 0)]
    assert tables.read(StayRow).filter(admitted=False)["vehicle"].to_list() == ["ev-2"]
