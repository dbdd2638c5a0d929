"""A bridge and a stand-in for its charger, in virtual time."""

import json
from decimal import Decimal
from functools import cache
from importlib.resources import files
from itertools import count
from pathlib import Path
from tempfile import mkdtemp

from jsonschema import Draft4Validator

from tests.live.bridges.ocpp_boxes import OcppBox
from tests.live.bridges.plugs import Shelly, ShellyGen1, Tasmota
from tests.live.bridges.wallboxes import GoE, OpenEvse
from tests.scripted import HERE
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.actors.operator import Operator
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.clock.virtual import MAX_STEPS_PER_INSTANT, run_virtual
from v2g_mqtt.emulation.emulator import Emulator, Timing, collector_held_back, first_error
from v2g_mqtt.live.bridges.ocpp.framing import Deframer, frame
from v2g_mqtt.live.bridges.settings import BridgeSettings
from v2g_mqtt.live.bridges.wiring import Bridges
from v2g_mqtt.mqtt.client import Client
from v2g_mqtt.mqtt.packets import Connect, Publish
from v2g_mqtt.network.hosts import Host
from v2g_mqtt.network.lines.tables import IdealSettings
from v2g_mqtt.network.network import Network
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.schemes.scheme import Scheme
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.mobility import Fixed
from v2g_mqtt.world.station import Station

EPOCH_S = 1_900_000_000.0  # The date at emulated time 0.
BOXES = {"openevse": OpenEvse, "go-e": GoE, "ocpp": OcppBox}
PLUGS = {"tasmota": Tasmota, "shelly": Shelly, "shelly-gen1": ShellyGen1}


def bridge_settings(protocol, **others):
    base = getattr((BOXES | PLUGS).get(protocol), "base", None)
    return {"protocol": protocol, "max_current_a": 16, "phases": 1, "topic": base, **others}


class MqttWire:
    def __init__(self, box, link, clock):
        self.box = box
        will = box.will and Publish(box.will[0], box.will[1].encode(), retain=True)
        self.client = Client(Connect("box", 0, will=will), link, clock, self, lambda: 0.5)
        box.send = self.publish

    def publish(self, topic, text, retain):
        self.client.publish(Publish(topic, text.encode(), retain=retain))

    def connect(self):
        self.client.start(tuple((name, 0) for name in self.box.filters))

    def cut(self):
        self.client.crash()

    def on_ready(self):
        self.box.on_connect()

    def on_message(self, message):
        self.box.on_message(message.topic, message.payload.decode())

    def on_disconnect(self):
        pass


class OcppWire:
    def __init__(self, box, link, clock):
        self.box, self.link, self.pipe = box, link, None
        self.errors, self.answers, self._ids, self._actions = [], [], count(), {}
        box.send = self.call

    def call(self, action, payload):
        self._actions[unique_id := str(next(self._ids))] = action
        self.write(json.dumps([2, unique_id, action, payload]).encode())

    def write(self, data):
        if self.pipe:
            self.pipe.write(frame(data))

    def connect(self):
        self.pipe, self._deframer = self.link.connect(self), Deframer()
        self.write(self.box.version.encode())
        self.box.on_connect()

    def cut(self):
        self.pipe.abort()
        self.pipe = None

    def data_received(self, data):
        for text in self._deframer.feed(data):
            match json.loads(text):
                case [2, unique_id, action, payload]:
                    self._validate(2, action, payload)
                    answer = self.box.on_call(action, payload)
                    if isinstance(answer, str):
                        self.write(json.dumps([4, unique_id, answer, "", {}]).encode())
                    elif answer is not None:
                        self.write(json.dumps([3, unique_id, answer]).encode())
                    self.box.tick()
                case [3, unique_id, answer]:
                    if unique_id in self._actions:
                        self._validate(3, self._actions.pop(unique_id), answer)
                    self.answers.append(answer)
                    self.box.on_answer(answer)
                case [4, _, code, _, _]:
                    self.errors.append(code)

    def _validate(self, kind, action, payload):
        """All that the bridge sends must be right, whatever it is sent."""
        version = getattr(self.box, "speaks", self.box.version)
        _validate(kind, action, version, json.dumps(payload))

    def connection_lost(self):
        self.pipe = None


@cache
def _validate(kind, action, version, text):
    _validator(kind, action, version).validate(json.loads(text, parse_float=Decimal))


@cache
def _validator(kind, action, version):
    """In decimals, since 16 is no multiple of the float 0.1."""
    suffix = "Response" if kind == 3 else "" if version == "1.6" else "Request"
    file = files("ocpp") / f"v{version.replace('.', '')}/schemas/{action}{suffix}.json"
    return Draft4Validator(json.loads(file.read_text("utf-8-sig"), parse_float=Decimal))


class Bench:
    """Plays `scheme` with a bridge for charger-1. Set events with `at`, and then `play`."""

    def __init__(
        self, tmp_path, scheme, protocol, box_type=None, speed=1, external=False, **settings
    ):
        self.tables = Tables(Path(mkdtemp(dir=tmp_path)))
        timing = Timing(warm_up_s=30 * speed, wind_down_s=10 * speed)
        self.emulator = emulator = Emulator(scheme, self.tables, timing=timing)
        self.clock, self.speed = emulator.clock, speed
        cast = {actor.name: actor for actor in scheme.cast(emulator.stage)}
        emulated = cast.pop("charger-1")
        host = Host(emulated.name, emulated.place, emulated.wired)
        (link,) = emulator.connect(list(cast.values()), emulator.broker, [host])
        wires = Network(IdealSettings(), [], scheme.scenario.area, self.clock, scheme.streams)
        (direct,) = wires.attach([host], emulator.broker)
        emulator.stage.books.expect_hardware([])
        self.told = []
        self.bridges = Bridges(
            emulator,
            speed,
            self.told.append,
            external=external,
            utc_s=lambda: EPOCH_S + self.clock.now_s / speed,
        )
        settings = BridgeSettings(**bridge_settings(protocol, **settings))
        self.outlet = self.bridges.listen(emulated.name, settings, direct)
        link = self.bridges.add(emulated, self.outlet, direct, link)
        self.box = (box_type or (BOXES | PLUGS)[protocol])(lambda: self.clock.now_s / speed)
        self.box.epoch_s = EPOCH_S
        self.wire = (OcppWire if protocol == "ocpp" else MqttWire)(self.box, link, self.clock)
        self.joins_s = -20 * speed

    def at(self, at_s, action):
        self.clock.call_at(at_s, lambda _: action(), None)

    def play(self):
        self.at(self.joins_s, self.wire.connect)
        self._tick()
        with collector_held_back(), first_error():
            outcome = run_virtual(
                self.clock, self.emulator.play, MAX_STEPS_PER_INSTANT, RuntimeError
            )
        assert all(outcome.checks.values()), outcome.warnings
        self.malformed = outcome.network.malformed
        self.warnings = " ".join(self.bridges.warnings())
        return self

    def said(self, words):
        """How often the terminal has said them."""
        return sum(words in line for line in self.told)

    def _tick(self):
        self.box.tick()
        self.at(self.clock.now_s + self.speed, self._tick)


class Parked(Vehicle):
    def __init__(self, stage, name, station, stay, room_kwh):
        super().__init__(stage, name, Car(Fixed(HERE), Battery(500, 500 - room_kwh)))
        self._station, self._stay = station, stay

    async def run(self):
        await self.sleep_until(self._stay[0])
        self.plug_in(self._station)
        await self.sleep_until(self._stay[1])
        self.unplug()


class Commander(Operator):
    def __init__(self, stage, orders, end_s):
        super().__init__(stage, "grid", Fixed(HERE), ["charger-1"])
        self._orders, self._end_s, self.readings = orders, end_s, []

    async def run(self):
        for round, (at_s, *order) in enumerate(self._orders, 1):
            await self.sleep_until(at_s)
            for vehicle in list(self.plugged):
                self.set_power(vehicle, round, *order)
        await self.sleep_until(self._end_s)

    def on_metered(self, charger, reading):
        self.readings.append(reading)
        if reading.event == "setpoint":
            self.settle(charger, reading, 1.0)


class Garage(Scheme):
    """Each order is `(at_s, power_kw, expires_s[, limit_kwh])`, for every vehicle there."""

    duration_s = 86_400.0
    solve = measure = None

    def __init__(self, orders, end_s=600, stays=None, safe_kw=0, room_kwh=400, **scenario):
        network = {"model": "delay", "delay_ms": 50.0}
        settings = {"name": "test", "scheme": "test", "network": network, **scenario}
        super().__init__(Scenario.model_validate(settings))
        self._plan = orders, end_s, stays or [(0, end_s)], safe_kw, room_kwh

    def cast(self, stage):
        orders, end_s, stays, safe_kw, room_kwh = self._plan
        station = Station(HERE, max_power_kw=50)
        self.grid = Commander(stage, orders, end_s)
        self.vehicles = [
            Parked(stage, f"ev-{number}", station, stay, room_kwh)
            for number, stay in enumerate(stays, 1)
        ]
        return [self.grid, *self.vehicles, Charger(stage, "charger-1", station, "grid", safe_kw)]

    @property
    def energies_kwh(self):
        return [reading.energy_kwh for reading in self.grid.readings]

    @property
    def metered_wh(self):
        return 1000 * sum(self.energies_kwh)


def twice(tmp_path, box_type, protocol="ocpp", **settings):
    """16 A from 10 to 44 s and from 70 to 104 s, each with two seconds' handover: 73.6 Wh."""
    garage = Garage([(10, 3.68, 44), (70, 3.68, 104)], end_s=130)
    return garage, Bench(tmp_path, garage, protocol, box_type, **settings)


def variant(box_type, **members):
    return type("Variant", (box_type,), members)


def charging(tmp_path, protocol, box_type=None, limit_kwh=None, garage=None, **settings):
    """16 A for six minutes, and two seconds' handover: 370 Wh."""
    garage = garage or Garage([(10, 3.68, 370, limit_kwh)])
    return garage, Bench(tmp_path, garage, protocol, box_type, **settings)
