"""What is booked is what flowed in this run, at our connector, or the run says otherwise."""

import pytest

from tests.live.bridges.bench import Bench, Garage, twice, variant
from tests.live.bridges.ocpp_boxes import POWER, OcppBox


def also(extra):
    """A charger that follows each of its samples with `extra(box)`."""

    def send_samples(box, *arguments, **others):
        OcppBox.send_samples(box, *arguments, **others)
        extra(box, lambda *values, **keys: OcppBox.send_samples(box, list(values), **keys))

    return variant(OcppBox, send_samples=send_samples)


class PerSession(OcppBox):
    """Its register counts from 0 in each transaction, and each pause ends one."""

    start_wh = 0.0

    def register_wh(self):
        return round(self.drawn_wh - self.start_wh)

    def start(self, id_tag):
        self.start_wh = self.drawn_wh
        super().start(id_tag)

    def report(self, changed, due):
        if self.started and changed and not self.drawn_a:
            self.stop("Other")
        super().report(changed, due)


class MainMeterOnly(OcppBox):
    def send_samples(self, samples):
        super().send_samples(samples, connectorId=0)


class Unconfigurable(OcppBox):
    """It samples once a minute, and never on a change."""

    def handle(self, action, payload):
        if action == "ChangeConfiguration":
            return {"status": "Rejected"}
        return super().handle(action, payload)

    def report(self, changed, due):
        super().report(changed, due and not changed)


def per_phase(box):
    phases = "L1", "L2", "L3"
    energies = [{"value": str(box.lifetime_wh / 3), "phase": phase} for phase in phases]
    return energies + [
        {"value": str(box.watts / 3), "measurand": POWER, "phase": p} for p in phases
    ]


BEGIN = {"value": "1234000", "context": "Transaction.Begin"}
# Each with what the run says of it, if anything.
METERS = {
    "the start in each sample": (
        variant(OcppBox, samples=lambda b: [*OcppBox.samples(b), BEGIN]),
        "",
    ),
    "the start after each sample": (also(lambda _, send: send(BEGIN)), ""),
    "the main meter alone": (MainMeterOnly, ""),
    "a main meter beside": (
        also(lambda b, send: send({"value": str(9 * b.now())}, connectorId=0)),
        "",
    ),
    "another connector": (
        also(lambda b, send: send({"value": str(9 * b.now())}, connectorId=2)),
        "",
    ),
    "a dead transaction": (also(lambda b, send: send({"value": "1234040"}, transactionId=7)), ""),
    "old samples between": (also(lambda _, send: send({"value": "1233990"}, ago_s=600)), ""),
    "energy alone": (variant(OcppBox, samples=lambda box: OcppBox.samples(box)[:1]), ""),
    "phases alone": (variant(OcppBox, samples=per_phase), ""),
    "no time zone": (variant(OcppBox, stamp=lambda b, ago_s=0: OcppBox.stamp(b, ago_s)[:-6]), ""),
    "no time at all": (variant(OcppBox, stamp=lambda *_: ""), ""),
    "a register for each transaction": (PerSession, ""),
    "a lifetime register that drops out": (also(lambda _, send: send({"value": "0"})), "stray"),
    "a register that spikes": (
        also(lambda b, send: send({"value": str(b.lifetime_wh + 300)})),
        "stray",
    ),
    "a fixed interval": (Unconfigurable, "did not change MeterValueSampleInterval ('Rejected')"),
    "a slow clock": (variant(OcppBox, clock_ahead_s=-7200), "clock that is 120 minutes slow"),
    "a fast clock": (variant(OcppBox, clock_ahead_s=3600), "clock that is 60 minutes fast"),
    "a clock that stands": (variant(OcppBox, stamp=lambda *_: "2000-01-01T00:00:00Z"), "clock"),
}


@pytest.mark.parametrize("kind", METERS)
def test_what_was_delivered_is_booked(tmp_path, kind):
    box_type, words = METERS[kind]
    garage, bench = twice(tmp_path, box_type)
    bench.joins_s = -20
    bench.play()
    assert bench.box.drawn_wh > 55
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1.1)
    assert words in bench.warnings if words else bench.warnings == ""


def test_a_transactions_register_that_drops_out_is_not_counted_twice(tmp_path):
    class DropsOut(PerSession):
        def send_samples(self, samples):
            super().send_samples(samples)
            super().send_samples([{"value": "0", "context": "Sample.Clock"}], transactionId=0)

    garage, bench = twice(tmp_path, DropsOut)
    assert bench.play().box.drawn_wh > 70
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1.1)


@pytest.mark.parametrize(
    ("ago_s", "spacing_s", "transaction"),
    [(7200, 5, 77), (7200, 5, 0), (600, 5, 77), (7200, 1, 0), (0, 0, 77)],
    ids=["old", "of no transaction", "up to now", "one a second", "stamped as they are sent"],
)
def test_samples_queued_before_the_run_are_not_booked(tmp_path, ago_s, spacing_s, transaction):
    """Ten minutes of them, from a charger that joins when its vehicle is there already."""
    garage = Garage([(30, 3.68, 64)], end_s=90)
    bench = Bench(tmp_path, garage, "ocpp")
    bench.joins_s, box = 5, bench.box
    for n in range(120):
        sample = [{"value": str(box.register_wh() - 15 * (120 - n))}]
        age_s = ago_s + (0.1 - spacing_s) * n * bool(ago_s)
        bench.at(
            5.5 + 0.1 * n,
            lambda s=sample, a=age_s: box.send_samples(s, a, transactionId=transaction),
        )
    bench.play()
    assert garage.metered_wh == pytest.approx(36.8, abs=1.1)


def test_samples_queued_during_an_outage_are_booked_though_the_register_restarted(tmp_path):
    garage = Garage([(10, 3.68, 100)], end_s=130)
    bench = Bench(tmp_path, garage, "ocpp", PerSession)
    queue, call = [], bench.wire.call

    def come_back():
        bench.wire.connect()
        bench.box.send = call
        for message in queue:
            call(*message)

    bench.at(30, bench.wire.cut)
    bench.at(30, lambda: setattr(bench.box, "send", lambda *message: queue.append(message)))
    bench.at(60, lambda: bench.box.stop("Other"))
    bench.at(80, come_back)
    assert bench.play().box.drawn_wh > 65
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1.6)


def test_a_transaction_from_before_the_run_is_steered_and_metered(tmp_path):
    garage, bench = twice(tmp_path, OcppBox)
    bench.box.started, bench.box.transaction = True, 77
    assert "RemoteStartTransaction" not in bench.play().box.actions
    assert garage.metered_wh == pytest.approx(73.6, abs=1.1)


@pytest.mark.parametrize("share", [0, 0.5, 2])
def test_a_meter_that_disagrees_with_the_power_is_named_however_little_flows(tmp_path, share):
    wrong = variant(OcppBox, register_wh=lambda box: round(5000 + share * box.drawn_wh))
    garage = Garage([(10, 1.38, 47)], end_s=70)
    bench = Bench(tmp_path, garage, "ocpp", wrong).play()
    assert bench.box.drawn_wh == pytest.approx(15, abs=0.2)
    assert garage.metered_wh == pytest.approx(15 * share, abs=0.6)
    assert f"metered {garage.metered_wh:.0f} Wh of import, but the power" in bench.warnings


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"samples": lambda _: [{"value": "5000"}], "register_wh": lambda _: 5000}, "stands still"),
        ({"send_samples": lambda *_: None}, "sends no readings"),
    ],
)
def test_a_charger_that_tells_neither_power_nor_energy_is_named(tmp_path, members, words):
    garage, bench = twice(tmp_path, variant(OcppBox, **members))
    assert words in bench.play().warnings
    assert (garage.metered_wh, bench.box.drawn_wh > 70) == (0, True)


def test_energy_that_flows_with_no_emulated_vehicle_is_named(tmp_path):
    deaf = variant(OcppBox, offered_a=lambda box: 16 * (5 <= box.now() < 41))
    garage = Garage([], end_s=80, stays=[(60, 80)])
    bench = Bench(tmp_path, garage, "ocpp", deaf)
    bench.at(0, lambda: bench.box.start("a card"))
    bench.box.stop = lambda _: None
    assert "metered 37 Wh outside the stay of any emulated vehicle" in bench.play().warnings
