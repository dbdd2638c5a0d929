from math import pi
from random import Random

import polars as pl
import pytest

from tests.support import IDEAL, delay, fault, run, solve
from v2g_mqtt.actors.books import MeterRow, PaymentRow
from v2g_mqtt.schemes.roaming.records import ErrandRow, GridRow, PriceRow, SaleRow

SMALL = {"fleet.vehicles": 20, "roaming.duration_s": 300, "roaming.pause_s": 60}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("roaming", {}),
        ("roaming", SMALL | {"seed": 2, "roaming.discharge_price": "roaming"}),
        ("roaming", SMALL | {"seed": 3, "roaming.round_s": 0.7, "roaming.price_valid_s": 0.7}),
        ("roaming", SMALL | {"mqtt.broker": "amqtt", "roaming.supply.mean_kwh": 20}),
        ("roaming-day", {"fleet.vehicles": 15}),
    ],
)
def test_the_ideal_link_matches_the_reference(tmp_path, name, changes):
    summary = run(tmp_path, name, changes | IDEAL).summary
    assert summary.metrics == pytest.approx(summary.reference, rel=1e-9, abs=1e-9)
    assert min(summary.metrics["charged_kwh"], summary.metrics["discharged_kwh"]) > 0
    assert (summary.network.late, summary.network.malformed) == (0, 0)


def test_one_vehicles_metrics_by_hand(tmp_path):
    changes = {
        "fleet.vehicles": 1,
        "roaming.micro_grids": 1,
        "roaming.supply.swing_kwh": 0,
        "roaming.min_energy_kwh": 1,
        "roaming.max_energy_kwh": 1,
        "roaming.battery_kwh": 1000,
        "roaming.pause_s": 60,
        "mobility.mean_speed_mps": 0,
        "mobility.speed_deviation_mps": 0,
    }
    finished = run(tmp_path, "roaming", changes | IDEAL)
    errands = finished.table(ErrandRow)
    trips_m = ((errands["x_m"] - 1000) ** 2 + (errands["y_m"] - 1000) ** 2) ** 0.5
    count, price = len(errands), 10 - pi / 4
    assert count > 1
    expected = {
        "charged_kwh": count,
        "charging_delay_s": 3 + trips_m.mean() / 8,
        "charging_cost": count * price + 2 * trips_m.sum() / 1000,
        "utility_vs_static": count * pi / 4,
        "utility_vs_d2r": count * pi / 4,
        "grid_profit": count * (price - 5),
    }
    assert {name: finished.summary.metrics[name] for name in expected} == pytest.approx(expected)


def test_a_delay_of_4_s_makes_the_market_worse(tmp_path):
    summary = run(tmp_path, "roaming", delay(4000)).summary
    assert 0 < summary.metrics["charged_kwh"] < summary.reference["charged_kwh"]
    assert summary.metrics["charging_delay_s"] > summary.reference["charging_delay_s"] + 32
    assert summary.network.late > 0


def test_with_every_packet_lost_nothing_is_traded_and_the_report_says_why(tmp_path):
    finished = run(tmp_path, "roaming", SMALL | delay(20, loss=1), report=True)
    metrics = finished.summary.metrics
    assert metrics["charged_kwh"] == metrics["discharged_kwh"] == metrics["served_fraction"] == 0
    assert metrics["charging_delay_s"] > finished.summary.reference["charging_delay_s"]
    assert "30 of 30 clients had not reached" in (finished.folder / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    "network", [delay(50, jitter_ms=30, loss=0.05), delay(4000, jitter_ms=500)]
)
def test_both_brokers_give_the_same_run(tmp_path, network):
    memory, amqtt = (
        run(tmp_path, "roaming", SMALL | network | {"mqtt.broker": broker}).summary
        for broker in ("memory", "amqtt")
    )
    assert (memory.metrics, memory.digest) == (amqtt.metrics, amqtt.digest)


def test_the_network_leaves_the_fleet_and_the_supply_as_they_were(tmp_path):
    def first_needs(finished):
        errands = finished.table(ErrandRow).sort("start_s").unique("vehicle", keep="first")
        return sorted(errands.select("vehicle", "home", "start_s", "wanted_kwh").rows())

    slow = run(tmp_path, "roaming", SMALL | delay(900, jitter_ms=800, loss=0.2))
    assert first_needs(slow) == first_needs(solve(tmp_path, "roaming", SMALL))


def test_duplicates_change_nothing(tmp_path):
    twice = {"faults": [fault("duplicates", 0, 9999)]}
    summary = run(tmp_path, "roaming", SMALL | IDEAL | twice).summary
    assert summary.metrics == pytest.approx(summary.reference)
    assert summary.network.delivered > 2 * 20 * 5 * 100


def random_trouble(random):
    kinds = {
        "crash": {"actors": [random.choice(["grid-1", "charger-*", "ev-*", "*"])]},
        "broker-restart": {},
        "duplicates": {"share": 0.5},
    }
    return [
        fault(kind, random.uniform(0, 250), random.uniform(1, 200), **kinds[kind])
        for kind in random.choices(list(kinds), k=random.randint(1, 3))
    ]


@pytest.mark.parametrize("seed", range(12))
def test_under_any_trouble_each_sale_is_metered_and_at_a_posted_price(tmp_path, seed):
    random = Random(seed)
    network = delay(10 ** random.uniform(1, 3.7), jitter_ms=10, loss=random.choice([0, 0.05, 0.3]))
    changes = {
        "seed": seed,
        "roaming.charger_kw": random.choice([1000, 180_000]),
        "faults": random_trouble(random),
    }
    finished = run(tmp_path, "roaming", SMALL | network | changes)
    sales, metrics = finished.table(SaleRow), finished.summary.metrics
    moved_kwh = finished.table(MeterRow)["energy_kwh"].abs().sum()
    billed_kwh = metrics["charged_kwh"] + metrics["discharged_kwh"]
    assert billed_kwh + metrics["unsettled_kwh"] == pytest.approx(moved_kwh)
    posted = sales.join(
        finished.table(PriceRow), left_on=["grid", "price_round"], right_on=["grid", "round"]
    )
    roams = ~pl.col("at_home") & ~pl.col("wait")
    due = posted.select(pl.when(roams).then("roaming_price").otherwise("home_price"))
    assert (len(posted), posted["price"].to_list()) == (len(sales), due.to_series().to_list())
    payments = finished.table(PaymentRow)
    income = payments.join(finished.table(GridRow), left_on="party", right_on="grid")["amount"]
    assert income.sum() == pytest.approx((sales["price"] * sales["energy_kwh"]).sum())
