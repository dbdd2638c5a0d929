"""`summary.json`: a run's headline results, and the mark that its folder is complete."""

from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict


class Metric(NamedTuple):
    """How a scheme's metric is shown."""

    label: str
    unit: str = ""
    better: Literal["higher", "lower"] | None = None
    repeats: bool = True  # False for a wall-clock measurement, which has no gap to the reference.


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class DelayStatistics(_Stored):
    mean: float
    p50: float
    p95: float
    p99: float


class NetworkSummary(_Stored):
    clients: int = 0
    published: int = 0
    delivered: int = 0
    late: int = 0
    malformed: int = 0
    dropped: int = 0  # From a queue of the broker or of a client.
    disconnects: int = 0
    delay_ms: DelayStatistics = DelayStatistics(mean=0, p50=0, p95=0, p99=0)


class Summary(_Stored):
    """A solve fills `reference` alone, and has no digest."""

    format: Literal[1] = 1
    version: str | None = None  # Of the v2g-mqtt that wrote it.
    scenario: str
    seed: int
    digest: str | None = None
    repeats: bool = True  # Whether the scenario alone gives that digest again.
    wall_s: float
    emulated_s: float = 0.0
    metrics: dict[str, float] = {}
    reference: dict[str, float]
    optimum: dict[str, float] = {}  # For the metrics that the scheme can bound.
    checks: dict[str, bool] = {}
    network: NetworkSummary = NetworkSummary()
    speed: float | None = None  # Of a live run, which cannot be repeated exactly.
    stopped: bool = False  # Before its end, so that its metrics cover less than the reference.
    incomplete: bool = False  # Recovered after it was cut off, with tables and no metrics.
    refused: dict[str, int] = {}  # By cause: what the gateway of a live run turned away.
    warnings: list[str] = []
    notes: list[str] = []  # What was made of the inputs.
    tables: list[str] = []  # The files, so that a lost table is not taken for an empty one.
