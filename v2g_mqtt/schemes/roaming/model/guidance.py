"""How well prices guided the drivers, judged against the demand that there truly was.

Energy sold is no measure of that. A micro-grid that hears less of its demand says "wait" less
often, so it sells more on a worse network.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from v2g_mqtt.world.geometry import Position

_ROUNDING_KWH = 1e-6


def true_shortages(
    prices: pl.DataFrame, requests: pl.DataFrame, places: Mapping[str, Position]
) -> pl.DataFrame:
    """For each posting, whether Algorithm 1 would have said "wait" had it heard every request."""
    asked = (
        requests.with_columns(grid=_nearest(requests, places))
        .group_by("grid", "round")
        .agg(asked_kwh=pl.sum("energy_kwh"))
    )
    unheard_kwh = (pl.col("asked_kwh").fill_null(0) - pl.col("heard_kwh")).clip(lower_bound=0)
    spare_kwh = pl.col("supply_kwh") - pl.col("home_demand_kwh") - pl.col("foreign_demand_kwh")
    short = pl.col("wait") | (unheard_kwh > spare_kwh + _ROUNDING_KWH)
    return prices.join(asked, ["grid", "round"], "left").select("grid", "round", short=short)


def guidance(needs: pl.DataFrame, shortages: pl.DataFrame) -> pl.Series:
    """From 0 to 1, for each charging need that had a turn.

    A need scores the share of prices that its driver knew. It scores 0 if the driver set out and
    got nothing, or bought from a micro-grid that was truly short.
    """
    chosen = shortages.rename({"round": "chosen_round"})
    rightly_served = (pl.col("energy_kwh") > 0) & ~pl.col("short").fill_null(True)
    return (
        needs.drop_nulls("informed")
        .join(chosen, ["grid", "chosen_round"], "left")
        .select(pl.col("informed") * (pl.col("grid").is_null() | rightly_served))
        .to_series()
    )


def _nearest(requests: pl.DataFrame, places: Mapping[str, Position]) -> pl.Series:
    x_m, y_m = requests["x_m"].to_numpy(), requests["y_m"].to_numpy()
    grids = sorted(places)  # A tie goes to the first name, as it does for a driver.
    nearest, least_m = np.zeros(len(requests), np.int64), np.full(len(requests), np.inf)
    for index, grid in enumerate(grids):
        distance_m = np.hypot(x_m - places[grid].x_m, y_m - places[grid].y_m)
        nearest[distance_m < least_m] = index
        least_m = np.minimum(least_m, distance_m)
    return pl.Series(grids).gather(nearest)
