"""The table of every delivered message, and the statistics of their delays."""

from math import ceil, log
from typing import NamedTuple

import numpy as np
import polars as pl

from v2g_mqtt.bus.traffic import Delivery
from v2g_mqtt.results.summary import DelayStatistics
from v2g_mqtt.results.tables import Tables

_SHORTEST_MS = 1e-3
_BIN_WIDTH = log(1.001)
_BINS = ceil(log(1e12) / _BIN_WIDTH)


class DeliveryRow(NamedTuple):
    time_s: float
    sender: str
    receiver: str
    kind: str
    payload_bytes: int
    delay_ms: float | None  # From the sender's publish to the receiver's handler.


class DeliveryLog:
    """Percentiles come from bins 0.1% wide, so that memory does not grow with the run."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._counts = np.zeros(_BINS)
        self._sums_ms = np.zeros(_BINS)
        # polars starts up at its first use, which must not hold up a live market.
        _frame([(0.0, "", "", b"")], [None])

    def add(self, deliveries: list[Delivery], sent_s: list[float | None]) -> None:
        frame = _frame(deliveries, sent_s)
        self._tables.extend(DeliveryRow, frame)
        timed_ms = frame["delay_ms"].drop_nulls().to_numpy()
        bins = np.log(np.maximum(timed_ms / _SHORTEST_MS, 1)) // _BIN_WIDTH
        bins = np.minimum(bins, _BINS - 1).astype(int)
        self._counts += np.bincount(bins, minlength=_BINS)
        self._sums_ms += np.bincount(bins, timed_ms, minlength=_BINS)

    def statistics(self) -> DelayStatistics:
        """All 0 if nothing was delivered."""
        ranks = self._counts.cumsum()
        if not ranks[-1]:
            return DelayStatistics(mean=0, p50=0, p95=0, p99=0)
        bins = ranks.searchsorted(np.array([0.5, 0.95, 0.99]) * ranks[-1])
        p50, p95, p99 = self._sums_ms[bins] / self._counts[bins]
        return DelayStatistics(mean=self._sums_ms.sum() / ranks[-1], p50=p50, p95=p95, p99=p99)


def _frame(deliveries: list[Delivery], sent_s: list[float | None]) -> pl.DataFrame:
    times_s, receivers, topics, payloads = zip(*deliveries, strict=True)
    time_s = pl.Series(times_s, dtype=pl.Float64)
    levels = pl.Series(topics, dtype=pl.String).str.split_exact("/", 4).struct
    delay_ms = (time_s - pl.Series(sent_s, dtype=pl.Float64).fill_nan(None)) * 1000
    columns = {
        "time_s": time_s,
        "sender": levels[4],
        "receiver": pl.Series(receivers, dtype=pl.String),
        "kind": levels[2],
        "payload_bytes": np.fromiter(map(len, payloads), np.int64),
        "delay_ms": delay_ms,
    }
    return pl.DataFrame(columns)
