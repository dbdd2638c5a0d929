"""A vehicle, a charger and an operator, over the bus."""

import pytest

from tests.scripted import HERE, sender
from tests.support import fault, play
from v2g_mqtt.actors.books import Books
from v2g_mqtt.actors.charger import Charger
from v2g_mqtt.actors.metering import Meter, Setpoint
from v2g_mqtt.actors.operator import Operator
from v2g_mqtt.actors.vehicle import Vehicle
from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.errors import RunError
from v2g_mqtt.world.battery import Battery
from v2g_mqtt.world.car import Car
from v2g_mqtt.world.mobility import Fixed
from v2g_mqtt.world.station import Cable, Station

HOUR_S = 3600
PRICE = 10


class Parked(Vehicle):
    def __init__(self, stage, station, stays):
        super().__init__(stage, "ev", Car(Fixed(HERE), Battery(60, 30, reserve_kwh=12)))
        self.station, self.stays = station, stays

    async def run(self):
        for arrive_s, leave_s in self.stays:
            await self.sleep_until(arrive_s)
            self.plug_in(self.station)
            await self.sleep_until(leave_s)
            self.unplug()


class Commander(Operator):
    def __init__(self, stage, orders):
        super().__init__(stage, "grid", Fixed(HERE), ["charger"])
        self.orders, self.readings = orders, []

    async def run(self):
        for at_s, *order in self.orders:
            await self.sleep_until(at_s)
            self.set_power("ev", *order)

    def on_metered(self, charger, reading):
        self.readings.append((reading.event, reading.round, round(reading.energy_kwh, 9)))
        if reading.event == "setpoint":
            self.settle(charger, reading, PRICE)


def charge(tmp_path, orders, stays=((0, 9 * HOUR_S),), safe_kw=0, extra=None, **options):
    """Each order is `(at_s, round, power_kw, expires_s, limit_kwh)`."""
    cast = {}
    station = Station(HERE, max_power_kw=10, efficiency=options.pop("efficiency", 1))
    operator_type = options.pop("operator_type", Commander)

    def actors(stage):
        cast.update(ev=Parked(stage, station, stays), grid=operator_type(stage, orders))
        yield from (*cast.values(), Charger(stage, "charger", station, "grid", safe_kw))
        if extra:
            yield extra(stage)

    outcome, _ = play(tmp_path, actors, **options)
    return cast["grid"].readings, round(cast["ev"].car.battery.stored_kwh, 9), outcome.network


@pytest.mark.parametrize(
    ("order", "metered_kwh", "stored_kwh"),
    [
        ((5, 60 + HOUR_S, None), 5, 34),  # Until it expires.
        ((5, 8 * HOUR_S, 2), 2, 31.6),  # Until its limit.
        ((50, 60 + HOUR_S, None), 10, 38),  # At the connector's rating.
        ((10, 8 * HOUR_S, None), 37.5, 60),  # Until the battery is full.
        ((-10, 8 * HOUR_S, None), -14.4, 12),  # Down to the reserve.
        ((0, HOUR_S, None), 0, 30),
    ],
)
def test_a_setpoint_moves_what_its_limits_allow(tmp_path, order, metered_kwh, stored_kwh):
    readings, stored, _ = charge(tmp_path, [(60, 1, *order)], efficiency=0.8)
    assert (readings, stored) == ([("setpoint", 1, metered_kwh)], stored_kwh)


def test_a_newer_setpoint_replaces_and_an_older_or_expired_one_is_late(tmp_path):
    orders = [
        (360, 2, 10, HOUR_S, None),
        (720, 4, -5, 1440, None),
        (800, 3, 10, HOUR_S, None),
        (800, 4, 10, HOUR_S, None),
        (2000, 5, 10, 1999, None),
    ]
    readings, stored, network = charge(tmp_path, orders)
    assert (readings, stored, network.late) == ([("setpoint", 2, 1), ("setpoint", 4, -1)], 30, 2)


def test_the_safe_power_holds_before_a_setpoint_and_after_it_expires(tmp_path):
    readings, stored, _ = charge(
        tmp_path, [(HOUR_S, 1, 0, 2 * HOUR_S, None)], stays=[(0, 4 * HOUR_S)], safe_kw=2
    )
    assert (readings, stored) == ([("safe", 0, 2), ("setpoint", 1, 0), ("safe", 1, 4)], 36)


def test_a_delayed_setpoint_cannot_reach_the_next_session(tmp_path):
    readings, stored, network = charge(
        tmp_path,
        [(99, 1, 10, HOUR_S, None)],
        stays=[(0, 100), (101, 500)],
        network={"model": "delay", "delay_ms": 2000},
    )
    assert (readings, stored, network.late) == ([], 30, 1)


def test_only_the_operator_commands(tmp_path):
    order = (60, Setpoint(1, session=1, power_kw=10, expires_s=999, limit_kwh=None), "charger")
    _, stored, network = charge(tmp_path, [], extra=lambda stage: sender(stage, "ev-2", order))
    assert (stored, network.malformed) == (30, 1)


@pytest.mark.parametrize("broker", ["memory", "amqtt"])
@pytest.mark.parametrize(
    "trouble",
    [
        fault("broker-restart", 400, 300),
        fault("crash", 400, 300, actors=["grid"]),
        fault("crash", 100, 600, actors=["charger"]),
        fault("duplicates", 0, 999),
    ],
    ids=lambda trouble: trouble["kind"],
)
def test_a_reading_is_settled_exactly_once_through_a_fault(tmp_path, trouble, broker):
    readings, stored, _ = charge(
        tmp_path,
        [(60, 1, 10, 420, None)],
        stays=[(0, 450)],
        faults=[trouble],
        mqtt={"broker": broker},
    )
    assert (readings, stored) == ([("setpoint", 1, 1)], 31)


def test_a_stay_that_a_crashed_charger_missed_is_never_reported(tmp_path):
    class Prompt(Commander):
        """Serves a vehicle once, as soon as it plugs in."""

        served = False

        def on_plugged(self, vehicle):
            if not self.served:
                self.served = self.set_power(vehicle, 1, 10, HOUR_S, 1)

    readings, stored, _ = charge(
        tmp_path,
        [],
        stays=[(20, 30), (40, HOUR_S)],
        operator_type=Prompt,
        faults=[fault("crash", 10, 90, actors=["charger"])],
    )
    assert (readings, stored) == ([("setpoint", 1, 1)], 31)


def test_a_replug_during_a_crash_ends_one_session_and_begins_another(tmp_path):
    readings, stored, _ = charge(
        tmp_path,
        [(60, 1, 10, HOUR_S, None), (1000, 2, 10, 1720, None)],
        stays=[(0, 420), (500, HOUR_S)],
        faults=[fault("crash", 100, 600, actors=["charger"])],
    )
    assert (readings, stored) == ([("setpoint", 1, 1), ("setpoint", 2, 2)], 33)


def test_late_news_from_its_last_charger_does_not_unplug_a_vehicle(tmp_path):
    operators = []

    def reading(at_s, serial, event, taken_s):
        return at_s, Meter(0, serial, 1, 1, "ev", event, taken_s, 0.0), "grid"

    def actors(stage):
        operators.append(Operator(stage, "grid", Fixed(HERE), ["first", "second"]))
        late = reading(70, 1, "plugged", 10), reading(80, 2, "unplugged", 20)
        yield from (*operators, sender(stage, "first", *late))
        yield sender(stage, "second", reading(30, 1, "plugged", 30))

    play(tmp_path, actors)
    assert operators[0].plugged["ev"].charger == "second"


ONE_KWH = [(60, 1, 10, 420, None)]


def test_a_double_settlement_breaks_the_books(tmp_path):
    class Greedy(Commander):
        def on_metered(self, charger, reading):
            self.settle(charger, reading, PRICE)
            self.settle(charger, reading, PRICE)

    with pytest.raises(RunError, match=r"settlement book broke at 420\.000 s: reading 2 of"):
        charge(tmp_path, ONE_KWH, operator_type=Greedy)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (("ev", "grid", 1, 1, -9), "is -9 for 1 kWh to one side, and -10 for 1 kWh"),
        (("ev", "grid", 1, 2, -10), "is -10 for 2 kWh"),
        (("grid", "ev", 1, -1, 10), "was paid twice"),
    ],
)
def test_accounts_that_do_not_mirror_break_the_books(tmp_path, entry, cause):
    class Careless(Commander):
        def on_metered(self, charger, reading):
            super().on_metered(charger, reading)
            self.books.post(*entry)

    with pytest.raises(RunError, match=f"payments book broke.*{cause}"):
        charge(tmp_path, ONE_KWH, operator_type=Careless)


def test_a_deal_that_both_sides_have_closed_cannot_be_paid_again():
    books = Books(Clock(), lambda _: None)
    for deal in range(3000):
        books.post("ev", "grid", deal, 1, -10)
        books.post("grid", "ev", deal, -1, 10)
    with pytest.raises(RunError, match="deal 7 between grid and ev was paid twice"):
        books.post("grid", "ev", 7, -1, 10)


def test_energy_from_nowhere_breaks_the_books(tmp_path, monkeypatch):
    exchange = Battery.exchange
    monkeypatch.setattr(Battery, "exchange", lambda self, kwh: exchange(self, 1.01 * kwh))
    with pytest.raises(RunError, match=r"energy book broke.*passed 1\.0+ kWh.*gained 1\.01"):
        charge(tmp_path, ONE_KWH)


def test_an_overfilled_battery_breaks_the_books(tmp_path, monkeypatch):
    start = Cable.start

    def misjudge_the_room(cable, now_s, *arguments):
        cable.advance(now_s)
        cable.battery.capacity_kwh += 5
        start(cable, now_s, *arguments)
        cable.battery.capacity_kwh -= 5

    monkeypatch.setattr(Cable, "start", misjudge_the_room)
    with pytest.raises(RunError, match=r"limits book broke.*ev went past"):
        charge(tmp_path, [(60, 1, 10, 8 * HOUR_S, None)])
