"""Whether a worse network can raise a scheme's headline: more delay, more loss, a crowded mesh.

python -m benchmarks.headlines [FOLDER] [SCHEME...]

It shares the delay studies' runs with `benchmarks.sweep_studies`, and exits with 1 if the 95%
interval of a loss, or of its rise from one value to the next, lies below 0.
"""

import sys
from itertools import pairwise
from pathlib import Path

import polars as pl

import v2g_mqtt
from v2g_mqtt.sweep.claims.paper import interval
from v2g_mqtt.sweep.claims.running import SCHEMES
from v2g_mqtt.sweep.study import read_study

SEEDS = 10
LOSSES = [0.05, 0.15, 0.3]
ROUNDING = 1e-6  # Pricing settles only to within a watt-hour.
# What makes each study's traffic more than an 802.11b channel carries.
CROWDED = {
    "roaming": {"fleet.vehicles": 300, "roaming.duration_s": 120, "roaming.pause_s": 60},
    "trading": {"fleet.vehicles": 150, "trading.round_s": 0.2, "trading.price_valid_s": 4},
    "auction": {"auction.slots": 1, "auction.spread_s": 0, "auction.bid_window_s": 3},
    "pricing": {
        "fleet.vehicles": 100,
        "pricing.intervals": 1,
        "pricing.survey_s": 0.6,
        "pricing.negotiation_s": 10,
    },
    "parking": {"parking.lead_s": 1, "parking.solve_s": 0.9, "parking.reply_timeout_s": 0.005},
}


def losses(runs: pl.DataFrame, headline: str, key: str | None) -> dict[object, pl.Series]:
    """By value, then by seed."""
    runs = runs.with_columns(loss=pl.col(f"reference.{headline}") - pl.col(headline)).sort("seed")
    if key is None:
        return {"crowded": runs["loss"]}
    return {value: runs.filter(pl.col(key) == value)["loss"] for value in runs[key].unique().sort()}


def judge(title: str, by_value: dict[object, pl.Series]) -> bool:
    rises = [later - earlier for earlier, later in pairwise(by_value.values())]
    sound = all(sum(interval(one)) >= -ROUNDING for one in [*by_value.values(), *rises])
    cells = (
        f"{value}: {one.mean():z.1%} ± {interval(one)[1]:.1%}" for value, one in by_value.items()
    )
    print(f"{title:34} {'ok' if sound else 'FLATTERED':9} {', '.join(cells)}", flush=True)
    return sound


def check(scheme: str, folder: Path) -> bool:
    name, delay = f"{scheme}-delay", "network.delay_ms"
    study = read_study(name, {})
    scenario = v2g_mqtt.load(study.draft.tables["name"], study.options.set)
    delayed = v2g_mqtt.run_sweep(name, out=folder / name)
    lossy = v2g_mqtt.run_sweep(
        scenario,
        {delay: 100},
        vary={"network.loss": LOSSES},
        seeds=SEEDS,
        out=folder / f"{scheme}-loss",
    )
    mesh = CROWDED[scheme] | {"network.model": "mesh"}
    crowded = v2g_mqtt.run_sweep(scenario, mesh, seeds=SEEDS, out=folder / f"{scheme}-crowded")
    headline, others = delayed.means["metric"][0], list(study.options.vary)[1:]
    lines = delayed.runs.partition_by(others) if others else [delayed.runs]
    verdicts = [
        judge(
            " ".join([scheme, *(line[key][0] for key in others), "delay"]),
            losses(line, headline, delay),
        )
        for line in lines
    ]
    verdicts.append(judge(f"{scheme} loss", losses(lossy.runs, headline, "network.loss")))
    verdicts.append(judge(f"{scheme} mesh", losses(crowded.runs, headline, None)))
    return all(verdicts) and not (delayed.failures or lossy.failures or crowded.failures)


if __name__ == "__main__":
    root = Path(sys.argv[1] if len(sys.argv) > 1 else "runs")
    sys.exit(not all([check(scheme, root) for scheme in sys.argv[2:] or SCHEMES]))  # noqa: C419
