"""The figures behind docs/schemes/auction.md: means over seeds, with their standard deviation.

python -m benchmarks.auction_claims [SEEDS]         # the paper's claims, solved centrally
python -m benchmarks.auction_claims SEEDS delay     # the day on the bus, as delay grows
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import run_scenario, solve_scenario
from v2g_mqtt.results.folder import Run
from v2g_mqtt.schemes.auction.metrics import by_slot
from v2g_mqtt.schemes.auction.records import BaselineRow, ContractRow, GroupRow
from v2g_mqtt.schemes.auction.settings import AuctionSettings

Figures = Iterator[tuple[str, float]]
CAPS_KW = [2000, 4000, 6000, 8000]


def show(title: str, name: str, changes: dict, figures: Callable[[Run], Figures], seeds: int):
    action = run_scenario if "network.delay_ms" in changes else solve_scenario
    rows = []
    for seed in range(1, seeds + 1):
        with TemporaryDirectory() as folder:
            scenario = load_scenario(name, changes | {"seed": seed})
            rows.append(dict(figures(action(scenario, Path(folder), report=False))))
    print(title)
    for key in rows[0]:
        values = [row[key] for row in rows]
        print(f"  {key:34} {np.mean(values):14,.7g} ± {np.std(values):,.2g}", flush=True)


def costs(run: Run) -> Figures:
    for name in ("grid_cost", "generator_cost", "gsb_cost", "vehicle_price", "gsb_price"):
        yield name, run.summary.reference[name]


def province(run: Run) -> Figures:
    yield from costs(run)
    yield "groups accepted", len(run.table(ContractRow))


def day(run: Run) -> Figures:
    yield from costs(run)
    settings = AuctionSettings.model_validate(run.settings["auction"])
    slots = by_slot(run.table, run.table(BaselineRow), settings)
    before, after = slots["load_kw"].to_numpy(), slots["load_after_kw"].to_numpy()
    yield "peak cut (%)", 100 * (1 - after.max() / before.max())
    yield "standard deviation cut (%)", 100 * (1 - after.std() / before.std())
    yield "slots with a deficit", (slots["deficit_kwh"] > 0).sum()
    yield "slots dearer than generators", (slots["grid_cost"] > slots["generator_cost"]).sum()


def capped(run: Run) -> Figures:
    groups = run.table(GroupRow).filter(pl.col("members") > 0)
    for number, cap_kw in enumerate(CAPS_KW, 1):
        prices = groups.filter(aggregator=f"aggregator-{number}")["price"]
        yield f"price under {cap_kw} kW", prices.item()


def delayed(run: Run) -> Figures:
    for name in ("covered_kwh", "surplus_kwh", "grid_cost", "vehicle_price", "converged"):
        yield name, run.summary.metrics[name]


def claims(seeds: int) -> None:
    for rules, deficit_mwh in (("published", 5000), ("published", 10_000), ("repaired", 5000)):
        changes = {"auction.rules.model": rules, "auction.demand.deficit_kwh": 1000 * deficit_mwh}
        show(
            f"Province, {rules}, {deficit_mwh:,} MWh", "auction-province", changes, province, seeds
        )
    for rules in ("published", "repaired", "posted"):
        show(f"Day, {rules}", "auction", {"auction.rules.model": rules}, day, seeds)
    four = {"fleet.vehicles": 812, "auction.aggregators": 4, "auction.rules.power_caps_kw": CAPS_KW}
    show("Four aggregators under PC-GSF", "auction-province", four, capped, seeds)


def delays(seeds: int) -> None:
    for delay_ms in (10, 3000, 5000, 7500, 10_000):
        changes = {"network.model": "delay", "network.delay_ms": delay_ms}
        show(f"Day, {delay_ms:,} ms one way", "auction", changes, delayed, seeds)


if __name__ == "__main__":
    (delays if sys.argv[2:] == ["delay"] else claims)(int(sys.argv[1]) if sys.argv[1:] else 20)
