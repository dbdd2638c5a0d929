"""What the schemes' metrics share."""

from collections.abc import Callable
from math import fsum

import polars as pl

from v2g_mqtt.results.tables import Row

Read = Callable[[type[Row]], pl.DataFrame]  # A run's rows of one type, or its reference's.


def mean(values: pl.Series) -> float:
    """0 for no values. The sum is exact, so that the order of the rows cannot move a digit."""
    return fsum(values) / len(values) if len(values) else 0.0


def share(part: float, whole: float) -> float:
    """1 if the whole is 0, since nothing was there to be missed."""
    return min(1.0, part / whole) if whole > 0 else 1.0
