"""What ENTRANT and its baselines achieve over 20 seeds of the reference.

python -m benchmarks.trading_claims
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import solve_scenario
from v2g_mqtt.schemes.trading.metrics import summarise
from v2g_mqtt.schemes.trading.records import GridRow, OutcomeRow, ProgressRow
from v2g_mqtt.schemes.trading.reference import ENTRANT, WOENT

SEEDS = range(1, 21)
CASES = ((500, "repaired"), (20, "repaired"), (500, "published"))


def measure(vehicles: int, rules: str, seed: int) -> tuple[dict[str, float], list[dict]]:
    """How the game ended, and each policy's results."""
    changes = {"seed": seed, "fleet.vehicles": vehicles, "trading.rules": rules}
    with TemporaryDirectory() as folder:
        run = solve_scenario(load_scenario("trading", changes), Path(folder), report=False)
        outcomes, grids = run.table(OutcomeRow), run.table(GridRow)["grid"].to_list()
        last_change = run.table(ProgressRow)["round"][-1]
    ending = {key: run.summary.reference[key] for key in ("converged", "rounds", "rationed_kwh")}
    results = {
        policy: summarise(rows, grids)
        for (policy,), rows in outcomes.group_by("policy", maintain_order=True)
    }
    ours = results[ENTRANT]["utility"]
    return {**ending, "last_change": last_change}, [
        {
            "policy": policy,
            **each,
            "price_spread": each["price_spread"] if policy in (ENTRANT, WOENT) else None,
            "bill": each["price"] * each["energy_kwh"] / vehicles,
            "less_utility": each["utility"] < ours,
        }
        for policy, each in results.items()
    ]


def main() -> None:
    pl.Config(tbl_cols=-1, tbl_width_chars=160, float_precision=5, tbl_formatting="MARKDOWN")
    pl.Config(tbl_hide_column_data_types=True, tbl_hide_dataframe_shape=True)
    for vehicles, rules in CASES:
        endings, results = zip(*(measure(vehicles, rules, seed) for seed in SEEDS), strict=True)
        print(f"\n{vehicles} vehicles, {rules} rules, {len(SEEDS)} seeds")
        print(pl.DataFrame(endings).describe().filter(pl.first().is_in(["mean", "min", "max"])))
        rows = pl.DataFrame([row for seed in results for row in seed])
        print(rows.group_by("policy", maintain_order=True).mean())


if __name__ == "__main__":
    main()
