from random import Random

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.schemes.auction.markets import RULES, assert_sound, random_market, small
from tests.support import IDEAL, MESH, delay, fault, run, solve
from v2g_mqtt.actors.books import PaymentRow
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.errors import InputError
from v2g_mqtt.results.deliveries import DeliveryRow
from v2g_mqtt.schemes.auction.records import ContractRow, CreditRow, GroupRow, SaleRow, SlotRow


@pytest.fixture
def play(tmp_path):
    def play(changes):
        result = run(tmp_path, "auction", changes)
        assert_sound(result)
        return result

    return play


@pytest.mark.parametrize(
    "changes",
    [small(rules, unreliable_share=0.2, strikes_to_bar=2) for rules in RULES]
    + [small(rules, **{"rules.power_caps_kw": [300, 500]}) for rules in RULES[:3]]
    + [small(rules, min_spare_kwh=33.162, max_ask_kwh=0, min_power_kw=100) for rules in RULES[:4]]
    + [IDEAL | {"fleet.vehicles": 60, "auction.max_ask_kwh": 60, "auction.demand.peak_kw": 900}],
)
def test_the_ideal_link_gives_the_reference_row_for_row(play, changes):
    result = play(changes)
    assert result.summary.metrics["converged"] == 1
    assert result.summary.metrics["energy_kwh"] > 0
    assert result.summary.network.late == 0
    for row_type in (SlotRow, GroupRow, ContractRow, SaleRow, CreditRow):
        tables = result.table(row_type), result.reference(row_type)
        assert_frame_equal(*tables, check_row_order=False)


def test_a_slot_worked_by_hand(play):
    """Nine equal vehicles ask nothing, so eight give 20 kWh each at 0.2983, 10 kWh too much."""
    equal = {"min_spare_kwh": 20, "max_spare_kwh": 20, "max_ask_kwh": 0}
    result = play(small(aggregators=1, slots=1, **equal) | {"fleet.vehicles": 9})
    metrics = result.summary.metrics
    assert metrics["grid_cost"] == pytest.approx(160 * 0.2983 + 10 * (0.2998 + 0.23))
    assert metrics["generator_cost"] == pytest.approx(150 * (0.3208 + 0.23))
    assert (metrics["covered_kwh"], metrics["surplus_kwh"]) == pytest.approx((150, 10))
    assert metrics["gsb_cost"] == pytest.approx(160 * 0.3013 + 10 * (0.2998 + 0.23))
    assert (metrics["vehicle_price"], metrics["gsb_price"]) == pytest.approx((0.2983, 0.3013))
    assert (metrics["peak_before_kw"], metrics["peak_after_kw"]) == pytest.approx((300, -20))
    income = dict(result.table(PaymentRow).group_by("party").agg(pl.col("amount").sum()).rows())
    vehicles = {f"ev-{number}": 20 * 0.2983 for number in range(1, 9)}
    assert income == pytest.approx(vehicles | {"aggregator-1": 0, "grid-1": -160 * 0.2983})


def test_the_gsb_baseline_is_what_gsb_gives_on_the_bus(play):
    played = play(small("gsb", unreliable_share=0.2)).summary.metrics
    baseline = play(small(unreliable_share=0.2)).summary.metrics
    assert played["grid_cost"] == pytest.approx(baseline["gsb_cost"])
    assert played["vehicle_price"] == pytest.approx(baseline["gsb_price"])


@pytest.mark.parametrize(("rules", "auctioneer"), [("published", "aggregator"), ("gsb", "grid")])
def test_a_bid_reaches_its_auctioneer_alone(play, rules, auctioneer):
    bids = play(small(rules, slots=1)).table(DeliveryRow).filter(kind="bid")
    assert len(bids) == bids["sender"].n_unique() == 45
    assert bids["receiver"].str.starts_with(auctioneer).all()


def test_late_bids_are_out_and_more_so_as_delay_grows(play):
    runs = [play(small(slots=1) | delay(ms)) for ms in (10, 1000, 6000, 10_000, 13_000)]
    counted = [result.table(GroupRow)["bids"].sum() for result in runs]
    assert 45 == counted[0] == counted[1] > counted[2] > counted[3] > counted[4] == 0
    assert [result.summary.network.late for result in runs] == [45 - bids for bids in counted]
    assert [result.summary.metrics["converged"] for result in runs] == [1, 1, 0, 0, 0]


def test_a_late_group_is_out(play):
    metrics = play(small(group_window_s=1) | delay(600)).summary.metrics
    assert metrics["energy_kwh"] == 0
    assert metrics["grid_cost"] == pytest.approx(metrics["generator_cost"])


@pytest.mark.parametrize("rules", RULES)
def test_an_award_that_never_arrives_is_a_shortfall_for_the_grid(play, rules):
    lost = fault("partition", 74, 4000, hosts=["ev-*"])
    metrics = (result := play(small(rules, slots=1) | {"faults": [lost]})).summary.metrics
    assert metrics["shortfall_kwh"] == pytest.approx(result.summary.reference["energy_kwh"])
    assert metrics["grid_cost"] == pytest.approx(metrics["generator_cost"])
    assert metrics["strikes"] == len(result.reference(SaleRow)) > 0
    assert metrics["converged"] == 0


def test_an_aggregator_that_misses_its_contract_blames_no_vehicle(play):
    crash = fault("crash", 75.015, 1800, actors=["aggregator-*"])
    metrics = play(small(slots=1) | delay(10) | {"faults": [crash]}).summary.metrics
    assert metrics["shortfall_kwh"] > 0
    assert metrics["strikes"] == metrics["energy_kwh"] == 0


def test_an_award_near_the_end_of_its_slot_is_delivered_in_part(play):
    crash = fault("crash", 74, 1600, actors=["ev-*"])
    metrics = play(small(slots=1) | delay(10) | {"faults": [crash]}).summary.metrics
    assert metrics["energy_kwh"] > 0
    assert metrics["shortfall_kwh"] > 0
    assert metrics["strikes"] > 0


def test_energy_whose_reading_is_never_heard_is_unsettled(play):
    cut = fault("partition", 200, 90_000, hosts=["charger-*"])
    result = play(small(slots=1) | {"faults": [cut]})
    assert result.summary.metrics["unsettled_kwh"] == pytest.approx(
        result.summary.reference["energy_kwh"]
    )


def test_a_barred_vehicle_is_not_invited_again(play):
    result = play(small("gsb", unreliable_share=1, strikes_to_bar=2))
    credit = result.table(CreditRow)
    first = set(credit.filter(slot=0)["vehicle"])
    assert first == set(credit.filter(slot=1, strikes=2, barred=True)["vehicle"]) != set()
    invited = result.table(DeliveryRow).filter(pl.col("time_s") >= 3600, kind="request")
    assert len(invited) == 45 - len(first)
    assert first.isdisjoint(invited["receiver"])


@pytest.mark.parametrize("rules", ["published", "gsb"])
@pytest.mark.parametrize(
    "network",
    [MESH, delay(20, loss=0.05), delay(20) | {"faults": [fault("duplicates", 0, 9000)]}],
)
def test_a_fair_network_changes_nothing(play, rules, network):
    result = play(small(rules) | network)
    assert result.summary.metrics == pytest.approx(result.summary.reference)


@pytest.mark.parametrize(
    "trouble",
    [
        fault("crash", 30, 600, actors=["aggregator-*"]),
        fault("crash", 0, 600, actors=["grid-1"]),
        fault("broker-restart", 20, 100),
    ],
)
def test_the_market_goes_on_after_a_fault(play, trouble):
    result = play(small() | delay(20) | {"faults": [trouble]})
    assert set(result.table(SaleRow)["slot"]) == {1, 2}
    assert result.summary.metrics["converged"] == 0


def test_both_brokers_give_the_same_metrics(play):
    changes = small() | delay(5000, jitter_ms=2000)
    memory, amqtt = (play(changes | {"mqtt.broker": name}) for name in ("memory", "amqtt"))
    assert memory.summary.metrics == amqtt.summary.metrics != memory.summary.reference


@pytest.mark.parametrize("seed", range(25))
def test_any_small_market_ends_sound(tmp_path, seed):
    assert_sound(run(tmp_path, "auction", random_market(Random(seed))))


def test_a_load_file_replaces_the_assumed_curve(tmp_path):
    rows = [f"2024-03-05 {hour:02}:00,{500 if hour == 18 else 300}" for hour in range(24)]
    (file := tmp_path / "load.csv").write_text("\n".join(["time,load_kw", *rows]))
    for scale, changes in ((1, {}), (2, {"auction.demand.peak_kw": 1000})):
        slots = solve(tmp_path, "auction", {"inputs.load": str(file)} | changes).table(SlotRow)
        short = slots.filter(pl.col("deficit_kwh") > 0)
        assert short["slot"].to_list() == [36, 37]
        assert short["deficit_kwh"].to_list() == pytest.approx([50 * scale] * 2)
    with pytest.raises(InputError, match="no effect"):
        load_scenario("auction-province", {"inputs.load": str(file)})


@pytest.mark.parametrize(
    ("rules", "cost", "price"), [("published", 2.37e6, 0.446), ("repaired", 2.55e6, 0.432)]
)
def test_a_twentieth_of_the_province_gives_the_worked_figures(tmp_path, rules, cost, price):
    changes = {"fleet.vehicles": 167_470, "auction.aggregators": 825, "auction.rules.model": rules}
    result = solve(tmp_path, "auction-province", changes | {"auction.demand.deficit_kwh": 250_000})
    reference = result.summary.reference
    assert 20 * reference["grid_cost"] == pytest.approx(cost, rel=0.03)
    assert 20 * reference["gsb_cost"] == pytest.approx(1.52e6, rel=0.01)
    assert reference["vehicle_price"] == pytest.approx(price, rel=0.02)
    assert reference["gsb_price"] == pytest.approx(0.303, abs=0.001)
    sizes = result.table(GroupRow)["bids"]
    assert (sizes.sum(), sizes.var()) == (167_470, pytest.approx(4, rel=0.15))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"auction.rules.model": "vcg"}, "at most 20"),
        ({"auction.rules.model": "gsb", "auction.rules.eta": 0.5}, "eta"),
        ({"auction.rules.model": "posted", "auction.rules.share_kwh": 40}, "share_kwh is above"),
        ({"auction.spread_s": 75}, "below bid_window_s"),
        ({"auction.slot_s": 165}, "slot_s must exceed"),
        ({"auction.slot_s": 300}, "min_offer_kwh is above the 3.75 kWh"),
        ({"auction.min_power_kw": 200}, "above max_power_kw"),
        ({"auction.min_spare_kwh": 200}, "above max_spare_kwh"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("auction", changes)


@pytest.mark.parametrize(
    ("action", "changes", "title"),
    [
        (run, small(unreliable_share=0.2), "cost over time"),
        (run, small() | delay(10, loss=1.0), "progress"),
        (solve, small("gsb", **{"demand.deficit_kwh": 0}), "What vehicles are paid"),
    ],
)
def test_the_report_is_drawn(tmp_path, action, changes, title):
    result = action(tmp_path, "auction", changes, report=True)
    assert title in (result.folder / "report.html").read_text(encoding="utf-8")
