"""A harmless breach of the schema costs at most its field, and is named once."""

import json

import pytest

from tests.live.bridges.bench import twice, variant
from tests.live.bridges.ocpp_boxes import ENERGY, POWER, Ocpp201Box, OcppBox
from v2g_mqtt.live.bridges.ocpp.samples import read_samples


def with_samples(change):
    return variant(OcppBox, samples=lambda box: change(OcppBox.samples(box)))


BREACHES = {
    "chargePointSerialNumber is too long": variant(
        OcppBox, boot=OcppBox.boot | {"chargePointSerialNumber": "S" * 26}
    ),
    "value has the wrong type": with_samples(
        lambda values: [one | {"value": float(one["value"])} for one in values]
    ),
    "sampledValue lacks a field": with_samples(lambda values: [{}, *values]),
    "sampledValue has the wrong type": with_samples(lambda values: [None, *values, []]),
    "measurand is no known word": with_samples(
        lambda values: [*values, {"value": "1", "measurand": "Vendor.Thing"}]
    ),
    "unit is no known word": with_samples(lambda values: [values[0] | {"unit": "wh"}, values[1]]),
    "connectorId has the wrong type": variant(
        OcppBox, status=lambda box: OcppBox.status(box) | {"connectorId": "1"}
    ),
    "the payload has an unknown field": variant(
        OcppBox, status=lambda box: OcppBox.status(box) | {"\x1b[2J": 1}
    ),
    "status is no known word": variant(
        OcppBox,
        clear_profile=None,
        set_profile=lambda box, *all: {"status": OcppBox.set_profile(box, *all)["status"].lower()},
    ),
}


@pytest.mark.parametrize("breach", BREACHES)
def test_a_breach_is_named_once_and_costs_no_energy(tmp_path, breach):
    garage, bench = twice(tmp_path, BREACHES[breach])
    bench.play()
    assert garage.metered_wh == pytest.approx(73.6, abs=1.1)
    assert (bench.said(breach), bench.wire.errors) == (1, [])
    assert bench.warnings.isprintable()


def test_frames_that_are_nearly_right_are_answered(tmp_path):
    _, bench = twice(tmp_path, OcppBox)
    frames = [
        b'[2, 7, "Heartbeat", {}]',
        b'[2, "a", "Heartbeat"]',
        b'[2, "b", "Heartbeat", null, "more"]',
        b'\xef\xbb\xbf[2, "c", "Heartbeat", {}]\0',
        b'[2, "d", "DataTransfer", {"vendorId": "M\xfcller\n"}]',
        b'[2, "e", "SecurityEventNotification", {"type": "Startup", "timestamp": "x"}]',
    ]
    counts = []
    bench.at(60, lambda: counts.append(len(bench.wire.answers)))
    for frame in frames:
        bench.at(60, lambda frame=frame: bench.wire.write(frame))
    bench.at(60.5, lambda: counts.append(len(bench.wire.answers)))
    bench.play()
    assert (counts[1] - counts[0], bench.wire.errors, bench.malformed) == (len(frames), [], 0)


def test_a_large_queued_stop_is_answered_and_books_nothing(tmp_path):
    garage, bench = twice(tmp_path, OcppBox)
    box = bench.box
    data = [
        {"timestamp": box.stamp(7200 - 5 * n), "sampledValue": [{"value": str(1000 + 15 * n)}]}
        for n in range(1400)
    ]
    stop = {
        "transactionId": 1,
        "meterStop": 22_000,
        "timestamp": box.stamp(),
        "transactionData": data,
    }
    assert len(json.dumps(stop)) > 100_000
    bench.at(20, lambda: box.send("StopTransaction", stop))
    assert (bench.play().warnings, box.currents) == ("", [0, 16, 0, 16, 0])
    assert garage.metered_wh == pytest.approx(73.6, abs=1.1)


def test_a_charger_that_sends_no_boot_is_steered(tmp_path):
    garage, bench = twice(tmp_path, variant(OcppBox, boot=None))
    assert (bench.play().warnings, garage.metered_wh) == ("", pytest.approx(73.6, abs=1.1))


@pytest.mark.parametrize(("box_type", "agreed"), [(OcppBox, "2.1"), (Ocpp201Box, "1.6")])
def test_the_version_that_it_speaks_counts(tmp_path, box_type, agreed):
    garage, bench = twice(tmp_path, variant(box_type, version=agreed, speaks=box_type.version))
    assert f"speaks OCPP {box_type.version} on a connection for {agreed}" in bench.play().warnings
    assert garage.metered_wh == pytest.approx(73.6, abs=1.1)


def test_no_charger_can_flood_the_terminal(tmp_path):
    _, bench = twice(tmp_path, OcppBox)
    for number in range(200):
        status = {"connectorId": 0, "errorCode": f"\x1b[{number}m" + "x" * 999, "status": "Faulted"}
        bench.at(20, lambda status=status: bench.box.send("StatusNotification", status))
    told = bench.play().told
    assert (len(told), max(map(len, told)) < 200, "".join(told).isprintable()) == (50, True, True)


@pytest.mark.parametrize(
    ("values", "read"),
    [
        ([{"value": "1500"}], {ENERGY: 1.5}),
        ([{"value": "1.5", "unit": "kWh"}], {ENERGY: 1.5}),
        ([{"value": 15, "unitOfMeasure": {"multiplier": 2}}], {ENERGY: 1.5}),
        ([{"value": 1500, "unitOfMeasure": {"unit": "kWh", "multiplier": -3}}], {ENERGY: 1.5}),
        ([{"value": "500", "phase": phase} for phase in ("L1", "L2-N", "L3", "N")], {ENERGY: 1.5}),
        ([{"value": "500", "phase": phase} for phase in ("L1", "L1-N")], {ENERGY: 0.5}),
        ([{"value": "500", "phase": "L1"}, {"value": "1500"}], {ENERGY: 1.5}),
        ([{"value": "1500"}, {"value": "9000", "location": "Inlet"}], {ENERGY: 1.5}),
        ([{"value": "1500"}, {"value": "x", "measurand": POWER}], {ENERGY: 1.5}),
        (
            [{"value": "80", "measurand": "SoC"}, {"value": "AB", "format": "SignedData"}],
            {"SoC": 80},
        ),
        ([{"value": "9", "location": "EV"}, {"value": "9", "location": "Upstream"}], None),
        ([{"value": "9", "unit": "varh"}, {"value": "-9"}, {"value": True}], None),
    ],
)
def test_sampled_values(values, read):
    samples = list(read_samples([{"sampledValue": values}], lambda _: None))
    assert [one.values for one in samples] == ([pytest.approx(read)] if read else [])


def test_phases_of_one_moment_may_come_in_separate_entries():
    entries = [
        {"timestamp": "2030-01-01T00:00:00Z", "sampledValue": [{"value": "500", "phase": phase}]}
        for phase in ("L1", "L2", "L3")
    ]
    assert [one.values for one in read_samples(entries, print)] == [{ENERGY: 1.5}]
