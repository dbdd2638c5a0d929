"""A vehicle, household or charger whose place is taken by a device that sends anything valid."""

import re
from dataclasses import fields
from types import NoneType, UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints

import polars as pl

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.actors.audit import Nameplate
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.actors.metering import Meter, Setpoint
from v2g_mqtt.bus.message import MalformedError, Message, codec_for, unpack
from v2g_mqtt.schemes.auction import records as auction
from v2g_mqtt.schemes.parking import records as parking
from v2g_mqtt.schemes.pricing import records as pricing
from v2g_mqtt.schemes.roaming import records as roaming
from v2g_mqtt.schemes.trading import records as trading

MESSAGES = 300
SIZES = [0, 1e-9, 0.5, 10, 30, 59, 1e3, 1e4, 1e5, 1e10, 1e15]


class Rogue(Actor):
    def __init__(self, stage, honest, names, kinds, random, duration_s):
        super().__init__(stage, honest.name, honest.place)
        self.names, self.kinds, self.draw, self.duration_s = names, kinds, random, duration_s
        self.wired = honest.wired
        self.serial = 0
        self.bus.on(Setpoint, self.answer)

    async def run(self):
        masters = [name for name in self.names if re.match("grid|aggregator|controller", name)]
        for at_s in sorted(self.duration_s * self.draw.random() ** 2 for _ in range(MESSAGES)):
            await self.sleep_until(at_s)
            kind = self.draw.choice(self.kinds)
            hints = get_type_hints(kind)
            values = {field.name: self.value(hints[field.name]) for field in fields(kind)}
            if kind is Meter:
                values |= {
                    "serial": self.next_serial(),
                    "time_s": self.draw.choice([at_s, 0, 1e15]),
                }
            self.say(kind(**values), self.draw.choice(self.draw.choice([masters, self.names])))

    def answer(self, operator, setpoint):
        """Readings that name a real setpoint get further than wild ones."""
        for vehicle in self.draw.sample(self.names, min(5, len(self.names))):
            terms = self.next_serial(), setpoint.session, 1, vehicle, "setpoint", self.now_s
            self.say(Meter(setpoint.round, *terms, self.value(float)), operator)

    def next_serial(self):
        self.serial += 1
        return self.serial

    def say(self, message, to):
        codec = codec_for(type(message))
        try:
            codec.build(unpack(codec.encode(message)))
        except (MalformedError, ValueError):
            return
        self.bus.send(message, to)

    def value(self, hint):
        pick, origin, arguments = self.draw.choice, get_origin(hint), get_args(hint)
        if origin is Literal:
            return pick(arguments)
        if origin in (Union, UnionType):
            return self.value(pick(arguments))
        if origin is tuple:
            parts = [arguments[0]] * pick([0, 1, 2]) if arguments[-1] is ... else arguments
            return tuple(map(self.value, parts))
        if issubclass(hint, tuple):
            return hint(*map(self.value, get_type_hints(hint).values()))
        now = int(self.now_s // pick([3, 10, 600, 1800])) + pick([0, 1])
        return {
            NoneType: None,
            bool: pick([False, True]),
            int: pick([0, 1, 1, 2, now, now, now, 10**6, 2**53]),
            float: float(pick(SIZES) * pick([1, 1, 1, -1])),
            str: pick(self.names),
        }[hint]


def plant_rogue(scheme, random, planted):
    """Replace one device in the scheme's cast, and add its name to `planted`."""
    cast, package = scheme.cast, type(scheme).__module__
    homes = package, f"{package}.messages", "v2g_mqtt.actors.metering"
    kinds = [kind for kind in Message.__subclasses__() if kind.__module__ in homes]
    kinds = sorted(kinds, key=lambda kind: kind.code) + [Meter] * 4

    def with_rogue(stage):
        actors = {actor.name: actor for actor in cast(stage)}
        role = random.choice(["ev|house", "charger"])
        honest = actors[random.choice([name for name in actors if re.match(role, name)])]
        if isinstance(honest, Charger):
            honest.station.on_plug = honest.station.on_unplug = lambda _: None
        stage.books.expect_hardware([honest.name])
        planted.append(honest.name)
        actors[honest.name] = Rogue(stage, honest, list(actors), kinds, random, scheme.duration_s)
        return actors.values()

    scheme.cast = with_rogue


def check_harm(scenario, run, rogue):
    """Only the rogue is blamed, and it moves no figure by more than one participant could."""
    blamed = [one.split()[0] for one in run.summary.warnings if "cannot be true" in one]
    assert blamed in ([], [rogue]), run.summary.warnings
    vehicles = scenario.fleet.vehicles

    def within(rows, value, most):
        largest = run.table(rows).select(value.abs().max()).item() or 0
        assert largest <= most + 1e-6, f"{value} of {rows.__name__} is {largest:g}, above {most:g}"

    match scenario.scheme:
        case "roaming":
            fleet_kwh, supply = vehicles * scenario.roaming.battery_kwh, scenario.roaming.supply
            within(
                roaming.PriceRow,
                pl.col("home_demand_kwh") + pl.col("foreign_demand_kwh"),
                fleet_kwh + 60,
            )
            within(
                roaming.PriceRow,
                pl.col("supply_kwh"),
                supply.mean_kwh + supply.swing_kwh + fleet_kwh + 60,
            )
        case "trading":
            within(trading.GrantRow, pl.col("energy_kwh"), scenario.trading.max_battery_kwh)
        case "auction":
            slot_kwh = scenario.auction.max_power_kw * scenario.auction.slot_h
            within(auction.SlotRow, pl.col("contracted_kwh"), vehicles * slot_kwh)
            within(
                auction.SaleRow, pl.col("energy_kwh"), 1.1 * 4 * slot_kwh + 1
            )  # The whole run's.
        case "pricing":
            house_kwh, charger_kwh, _ = scenario.pricing.limits
            most_kwh = (vehicles + scenario.households + 1) * max(house_kwh, charger_kwh, 40)
            within(pricing.SaleRow, pl.col("price"), 8 + 0.3 * 2 * most_kwh)
        case "parking":
            settings = scenario.parking
            one_kw = Nameplate(settings.charger_kw, 1).most_kwh(settings.period_s) * 6
            within(parking.LotRow, pl.col("power_kw"), 3 * settings.charger_kw + one_kw)
        case "regulation":
            ratings_kw = sum(stated.charger_kw for stated in scenario.fleet.types)
            assert run.summary.metrics["error_kw"] <= 2 * vehicles * ratings_kw
