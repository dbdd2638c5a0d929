"""What the schemes' metrics share."""

from collections.abc import Callable
from math import fsum

import polars as pl

from v2g_mqtt.results.tables import Row

Read = Callable[[type[Row]], pl.DataFrame]  # A run's rows of one type, or its reference's.


def mean(values: pl.Series) -> float:
    """0 for no values. The sum is exact, so that the order of the rows cannot move a digit."""
    return fsum(values) / len(values) if len(values) else 0.0
