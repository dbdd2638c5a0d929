"""OCPP 2.0.1 and 2.1, and the faults that their users have reported (in lbbrhzn/ocpp)."""

import pytest

from tests.live.bridges.bench import twice, variant
from tests.live.bridges.ocpp_boxes import ENERGY, Ocpp21Box, Ocpp201Box, OcppBox, ProfileBox


def charges_as_it_should(garage, bench):
    bench.play()
    assert bench.box.currents == [0, 16, 0, 16, 0]
    assert garage.metered_wh == pytest.approx(73.6, abs=1.1)
    return bench.warnings


@pytest.mark.parametrize("box_type", [Ocpp201Box, Ocpp21Box])
def test_it_charges(tmp_path, box_type):
    assert charges_as_it_should(*twice(tmp_path, box_type)) == ""


def test_a_probe_in_1_6_before_the_connection_in_2_0_1(tmp_path):
    """Reports 2008 and 2012."""
    garage, bench = twice(tmp_path, Ocpp201Box)
    probe = type(bench.wire)(OcppBox(bench.box.now), bench.wire.link, bench.clock)
    bench.at(-24, probe.connect)
    bench.at(-21, probe.cut)
    assert charges_as_it_should(garage, bench) == ""
    assert "SetChargingProfile" in probe.box.actions


def test_a_status_for_evse_0_and_an_inventory_with_no_connector(tmp_path):
    """Reports 2020 and 2023."""

    class Whole(Ocpp201Box):
        def send_status(self):
            super().send_status(evse=0)
            entry = {"component": {"name": "EVSE"}, "variable": {"name": "Power"}}
            report = {"requestId": 1, "generatedAt": self.stamp(), "seqNo": 0}
            self.send(
                "NotifyReport", report | {"reportData": [entry | {"variableAttribute": [{}]}]}
            )

    garage, bench = twice(tmp_path, Whole)
    assert (charges_as_it_should(garage, bench), bench.wire.errors) == ("", [])


def test_profiles_that_are_held_against_the_wrong_schema(tmp_path):
    """Report 2050."""
    broken = variant(Ocpp201Box, set_profile=lambda *_: "PropertyConstraintViolation")
    _, bench = twice(tmp_path, broken)
    assert "profiles with 'PropertyConstraintViolation', so it was not" in bench.play().warnings
    assert bench.box.currents == [0]


def test_variables_that_are_absent_are_unknown(tmp_path):
    """Report 2046."""
    assert charges_as_it_should(*twice(tmp_path, variant(Ocpp201Box, variables=lambda _: {}))) == ""


def test_the_list_of_measurands_is_never_emptied(tmp_path):
    """Report 2041. This charger also refuses any list that holds the car's charge."""
    garage, bench = twice(tmp_path, Ocpp201Box)
    charges_as_it_should(garage, bench)
    written = [
        one["setVariableData"][0] for _, one in bench.box.commands if "setVariableData" in one
    ]
    lists = [one["attributeValue"] for one in written if "Measurands" in one["variable"]["name"]]
    assert lists
    assert all(one.startswith(ENERGY) for one in lists)
    assert bench.box.measurands == [ENERGY, "Power.Active.Import"]


def test_replayed_events_revive_no_transaction(tmp_path):
    """Report 2141, whose charger also names no connector and takes only watts."""
    garage, bench = twice(tmp_path, variant(Ocpp201Box, rate_unit="Power", evse={"id": 1}))
    box, events, call = bench.box, [], bench.wire.call
    box.send = lambda *one: (events.append(one), call(*one))

    def end():
        box.event("Ended", stoppedReason="Other")
        box.drop_transaction()

    def replay():
        for action, event in list(events):
            if action == "TransactionEvent" and event["eventType"] != "Ended":
                call(action, event | {"offline": True})

    bench.at(50, end)
    for at_s in (60, 90, 115):
        bench.at(at_s, replay)
    assert charges_as_it_should(garage, bench) == ""
    assert box.transactions == 2


def test_events_are_counted_anew_after_a_boot(tmp_path):
    """Report 2141."""
    garage, bench = twice(tmp_path, Ocpp201Box)
    bench.at(60, lambda: setattr(bench.box, "events", 0))
    bench.at(60, bench.box.on_connect)
    assert charges_as_it_should(garage, bench) == ""


def test_only_energy_is_reported_and_available_while_plugged_in(tmp_path):
    """The same project's list of supported devices."""
    terse = variant(
        Ocpp201Box,
        set_variable=lambda *_: "Rejected",
        send_status=lambda box: Ocpp201Box.send_status(box, "Available"),
    )
    garage, bench = twice(tmp_path, terse)
    bench.at(20, bench.box.send_status)
    assert "did not change TxUpdatedMeasurands" in charges_as_it_should(garage, bench)
    assert garage.vehicles[0].car.battery.stored_kwh == pytest.approx(100.0695, abs=0.002)


def test_a_transaction_that_starts_with_the_cable_still_gets_its_card(tmp_path):
    class FromTheCable(Ocpp201Box):
        def on_connect(self):
            super().on_connect()
            self.transaction = "cable"
            self.event("Started", chargingState="EVConnected")

        def start(self):
            self.started = True
            self.event("Updated")

    assert charges_as_it_should(*twice(tmp_path, FromTheCable)) == ""


def test_another_evse_is_not_ours(tmp_path):
    garage, bench = twice(tmp_path, Ocpp201Box)
    other = Ocpp201Box(bench.box.now)
    other.evse, other.transactions, other.epoch_s = {"id": 2}, 50, bench.box.epoch_s
    other.send, other.lifetime_wh = bench.wire.call, 1_234_030
    bench.at(5, other.start)
    bench.at(20, lambda: other.event("Updated"))
    bench.at(21, lambda: other.send_status("Faulted", evse=2))
    bench.at(30, lambda: other.event("Ended"))
    assert charges_as_it_should(garage, bench) == ""


@pytest.mark.parametrize("declared", [True, False])
def test_profiles_keep_to_the_chargers_rate(tmp_path, declared):
    class Slow(Ocpp21Box):
        def variables(self):
            return super().variables() | ({"UpdateRateLimit": "3"} if declared else {})

        def set_profile(self, *profile):
            if any(self.now() < came_s + 3 for *_, came_s in self.profiles.values()):
                assert not declared
                return {"status": "Rejected", "statusInfo": {"reasonCode": "RateLimitExceeded"}}
            return ProfileBox.set_profile(self, *profile)

    assert charges_as_it_should(*twice(tmp_path, Slow)) == ""


def test_a_fault_is_named_from_a_status_or_an_event(tmp_path):
    _, bench = twice(tmp_path, Ocpp21Box)
    event = {"component": {"name": "RCD"}, "variable": {"name": "Tripped"}, "actualValue": "true"}
    bench.at(50, lambda: bench.box.send_status("Faulted"))
    bench.at(51, lambda: bench.box.send("NotifyEvent", {"eventData": [event]}))
    assert "fault: 'Faulted'" in bench.play().warnings
    assert "fault: 'RCD Tripped'" in bench.warnings
