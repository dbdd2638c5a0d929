"""Chargers that refuse, ignore or overdo what they are told, in 1.6 and 2.0.1."""

import pytest

from tests.live.bridges.bench import Bench, Garage, twice, variant
from tests.live.bridges.ocpp_boxes import Ocpp201Box, OcppBox, ProfileBox

BOTH = pytest.mark.parametrize("box_type", [OcppBox, Ocpp201Box], ids=["1.6", "2.0.1"])


def refusing(box_type, refuses, **members):
    def verdict(box, profile, schedule):
        refused = refuses(box, profile, schedule["chargingSchedulePeriod"])
        return "Rejected" if refused else ProfileBox.verdict(box, profile, schedule)

    return variant(box_type, verdict=verdict, **members)


def purpose(profile):
    return profile["chargingProfilePurpose"]


REFUSALS = {
    "stack level 7": lambda _, profile, __: profile["stackLevel"] == 8,
    "stack level 0": lambda _, profile, __: profile["stackLevel"] > 0,
    "the kind Relative": lambda _, profile, __: profile["chargingProfileKind"] == "Absolute",
    "the unit W": lambda _, __, periods: 0 < periods[0]["limit"] < 100,
    "a TxProfile": lambda _, profile, __: purpose(profile) != "TxProfile",
    "a ChargePointMaxProfile": lambda _, profile, __: "Max" not in purpose(profile),
    "no number of phases": lambda _, __, periods: "numberPhases" in periods[0],
    "one period": lambda _, __, periods: len(periods) > 1,
    "stack level 1 and the kind Relative": lambda _, profile, __: (
        (profile["stackLevel"], profile["chargingProfileKind"]) != (1, "Relative")
    ),
}


@pytest.mark.parametrize(
    ("box_type", "remedy"),
    [(OcppBox, remedy) for remedy in REFUSALS]
    + [(Ocpp201Box, remedy) for remedy in ("a TxProfile", "a ChargePointMaxProfile")],
)
def test_another_style_is_tried_until_one_is_taken(tmp_path, box_type, remedy):
    garage, bench = twice(tmp_path, refusing(box_type, REFUSALS[remedy], rate_unit="A,W"))
    assert f"took it with {remedy}" in bench.play().warnings
    assert bench.box.currents[-4:] == [16, 0, 16, 0]
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1.1)
    assert bench.box.drawn_wh == pytest.approx(73.6, abs=4)


@BOTH
def test_a_transaction_is_started_first_if_no_profile_is_taken_without(tmp_path, box_type):
    garage, bench = twice(tmp_path, refusing(box_type, lambda box, *_: not box.started))
    assert bench.play().warnings == ""
    assert garage.metered_wh == pytest.approx(73.6, abs=4)
    (free_s, _), (limited_s, limit_a) = bench.box.history[1:3]
    assert (limited_s - free_s < 0.5, limit_a) == (True, 16)


@BOTH
def test_one_that_refuses_everything_is_started_once_and_stopped(tmp_path, box_type):
    _, bench = twice(tmp_path, refusing(box_type, lambda *_: True))
    assert "refuses charging profiles with 'Rejected'" in bench.play().warnings
    (started_s, _), (stopped_s, _) = bench.box.history[1:]
    assert stopped_s - started_s < 16


@BOTH
@pytest.mark.parametrize(("least_a", "stops"), [(1, False), (6, True)])
def test_one_that_refuses_a_limit_of_0_is_paused_another_way(tmp_path, box_type, least_a, stops):
    picky = refusing(
        box_type,
        lambda _, __, periods: min(p["limit"] for p in periods) < least_a,
        rate_unit="Current",
    )
    garage, bench = twice(tmp_path, picky)
    assert ("each pause stops its transaction" in bench.play().warnings) == stops
    assert bench.box.currents == [0, 16, 0, 16, 0]
    assert garage.metered_wh == pytest.approx(73.6, abs=2.5)
    assert "safe setting" not in bench.warnings


@BOTH
def test_one_that_charges_on_at_a_limit_of_0_is_stopped_and_started_again(tmp_path, box_type):
    floor = variant(box_type, offered_a=lambda box: max(ProfileBox.offered_a(box), 6 * box.started))
    garage, bench = twice(tmp_path, floor)
    assert "does not pause at a limit of 0" in bench.play().warnings
    assert bench.box.currents[:5] == [0, 16, 6, 0, 16]
    assert bench.box.history[-1] == (pytest.approx(106, abs=0.5), 0)
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1.1)


def test_a_transaction_that_a_pause_ended_is_started_again(tmp_path):
    class EndsAtZero(OcppBox):
        def report(self, changed, due):
            if self.started and not self.drawn_a:
                self.stop("Local")
            super().report(changed, due)

    garage, bench = twice(tmp_path, EndsAtZero)
    assert (bench.play().warnings, garage.metered_wh) == ("", pytest.approx(73.6, abs=1.1))


def test_a_transaction_that_a_person_ended_is_not(tmp_path):
    _, bench = twice(tmp_path, OcppBox)
    bench.at(20, lambda: bench.box.stop("EmergencyStop"))
    assert "draws nothing; it was stopped by hand" in bench.play().warnings
    assert bench.box.currents == [0, 16, 0]


@pytest.mark.parametrize("ahead_s", [-86_400, -3600, 3600])
def test_profiles_that_are_read_by_a_wrong_clock_that_no_stamp_shows(tmp_path, ahead_s):
    def age_s(box, profile, *others):
        absolute = profile["chargingProfileKind"] == "Absolute"
        return ProfileBox.age_s(box, profile, *others) + ahead_s * absolute

    garage, bench = twice(tmp_path, variant(OcppBox, age_s=age_s))
    bench.play()
    assert bench.box.currents[-4:] == [16, 0, 16, 0]
    assert garage.metered_wh == pytest.approx(bench.box.drawn_wh, abs=1.1)
    assert bench.box.history[-2][0] == pytest.approx(70, abs=0.5)


def test_one_that_every_end_holds_back_is_given_none_and_named(tmp_path):
    _, bench = twice(tmp_path, variant(OcppBox, age_s=lambda *_: 1e6))
    assert "as if its clock were wrong" in bench.play().warnings
    assert bench.box.currents == [0, 16, 0, 16, 0]


def test_one_that_holds_back_for_reasons_of_its_own_gets_its_lease_again(tmp_path):
    late = variant(OcppBox, offered_a=lambda box: ProfileBox.offered_a(box) * (box.now() > 70))
    bench = Bench(tmp_path, Garage([(10, 3.68, 900)], end_s=260), "ocpp", late)
    bench.at(80, bench.wire.cut)
    assert bench.play().box.currents == [0, 16, 0]


def test_calls_that_get_no_answer_hold_the_steering_up_only_briefly(tmp_path):
    def handle(box, action, payload):
        known = action in ("SetChargingProfile", "RemoteStartTransaction")
        return OcppBox.handle(box, action, payload) if known else None

    _, bench = twice(tmp_path, variant(OcppBox, handle=handle))
    times_s = [at_s for at_s, _ in bench.play().box.history[1:]]
    assert times_s == pytest.approx([12.5, 48.5, 72.5, 108.5], abs=3)


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ({"status": "Faulted", "errorCode": "GroundFailure"}, "reports a fault: 'GroundFailure'"),
        ({"status": "SuspendedEV"}, "is offered power and draws nothing; its car takes none"),
        ({"status": "Available"}, "draws nothing; it says that no car is plugged in"),
    ],
)
def test_one_that_draws_nothing_is_named_with_its_reason(tmp_path, status, words):
    idle = variant(OcppBox, start=lambda *_: None, status=lambda box: OcppBox.status(box) | status)
    assert twice(tmp_path, idle)[1].play().said(words) == 1
