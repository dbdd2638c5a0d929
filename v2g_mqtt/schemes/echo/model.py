"""What a vehicle records, and the metrics over all of them."""

from typing import NamedTuple

import polars as pl


class EchoRow(NamedTuple):
    vehicle: str
    replies: int
    timeouts: int
    waited_s: float


def measure(vehicles: pl.DataFrame) -> dict[str, float]:
    replies, timeouts, waited_s = vehicles.select("replies", "timeouts", "waited_s").sum().row(0)
    wait_ms = 1000 * waited_s / max(replies + timeouts, 1)
    return {"replies": replies, "timeouts": timeouts, "wait_ms": wait_ms}
