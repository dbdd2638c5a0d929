"""Small auctions, and what must hold in every one of them."""

import polars as pl
import pytest

from tests.support import IDEAL, MESH, delay, fault
from v2g_mqtt.actors.books import PaymentRow
from v2g_mqtt.schemes.auction.records import GroupRow, SaleRow, SlotRow

RULES = ["published", "repaired", "posted", "gsb", "vcg"]


def small(rules="published", **settings):
    """Three slots with a deficit, each a little more than one group can cover."""
    auction = {
        "aggregators": 3,
        "slots": 3,
        "max_ask_kwh": 60,
        "unreliable_share": 0,
        "rules.model": rules,
        "demand.model": "fixed",
        "demand.deficit_kwh": 70 if rules == "vcg" else 150,
    }
    changes = {f"auction.{key}": value for key, value in (auction | settings).items()}
    return IDEAL | {"fleet.vehicles": 18 if rules == "vcg" else 45} | changes


def random_market(random):
    rules, choice = random.choice(RULES), random.choice
    settings = {
        "aggregators": choice([1, 2, 5]),
        "unreliable_share": choice([0, 0.3]),
        "strikes_to_bar": choice([1, 2]),
        "spread_s": choice([0, 60]),
        "min_power_kw": choice([20, 100]),
        "min_spare_kwh": choice([5, 33.162]),
        "min_offer_kwh": choice([0.001, 7.857]),
        "max_ask_kwh": choice([0, 60]),
        "demand.deficit_kwh": choice([1, 100, 1000]),
    }
    if rules not in ("gsb", "vcg"):
        settings["rules.power_caps_kw"] = choice([[], [250], [50, 400]])
    actors = choice(["grid-1", "aggregator-1", "aggregator-*", "charger-*", "ev-*"])
    kinds = {
        "crash": {"actors": [actors]},
        "partition": {"hosts": [actors]},
        "broker-restart": {},
        "duplicates": {},
    }
    faults = [
        fault(
            kind,
            choice([0, 1800, 3600]) + choice([0, 75, random.uniform(0, 600)]),
            choice([1, 40, 1700, 9000]),
            **kinds[kind],
        )
        for kind in random.choices(list(kinds), k=random.randrange(4))
    ]
    lossy = delay(choice([10, 1000, 10_000]), jitter_ms=10, loss=choice([0, 0.1, 0.4]))
    network = choice([IDEAL, MESH, lossy, lossy, lossy])
    common = {"seed": random.randrange(1000), "fleet.vehicles": choice([1, 7, 18])}
    common |= {"faults": faults, "mqtt.keep_alive_s": choice([300, 7200])}
    return small(rules, **settings) | network | common


def assert_sound(run):
    sales, auction = run.table(SaleRow), run.settings["auction"]
    assert all(run.summary.checks.values())
    assert run.summary.network.malformed == 0
    assert list(run.summary.metrics) == list(run.summary.reference)
    assert not sales.select("slot", "vehicle").is_duplicated().any()
    assert (sales["grid_price"] >= sales["price"]).all()
    assert (sales["price"] >= auction["base_price"]).all()
    for slot in run.table(SlotRow).iter_rows(named=True):
        assert sales.filter(slot=slot["slot"])["energy_kwh"].sum() <= slot["contracted_kwh"] + 1e-6
    if caps_kw := auction["rules"].get("power_caps_kw"):
        for name, power_kw in run.table(GroupRow).select("aggregator", "power_kw").rows():
            assert power_kw <= caps_kw[(int(name.split("-")[1]) - 1) % len(caps_kw)]
    paid = run.table(PaymentRow).filter(pl.col("party").str.starts_with("aggregator"))
    assert paid["amount"].sum() == pytest.approx(run.summary.metrics["aggregator_profit"], abs=1e-6)
    if run.settings["network"]["model"] == "ideal" and not run.settings["faults"]:
        assert run.summary.metrics == pytest.approx(run.summary.reference, abs=1e-6)
