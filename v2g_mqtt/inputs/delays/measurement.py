"""What every format of measured delays comes to, and the limits on it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells.grid import MAX_ROWS, Skipped
from v2g_mqtt.inputs.text import line_error
from v2g_mqtt.world.delay_trace import DelayTrace

Unit = Literal["s", "ms", "us"]
Floats = NDArray[np.float64]

MAX_DELAY_S = 600
MAX_SPAN_DAYS = 366

_PAUSE_STEPS = 10


@dataclass
class Account:
    """How a file was read, for `v2g inspect`."""

    path: Path
    layout: str
    unit: str = "ms"
    columns: dict[str, str] = field(default_factory=dict)  # Their names, by role.
    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def count(self, what: str, number: int) -> None:
        if number:
            self.notes.append(f"{what}: {number:,}")


@dataclass(frozen=True)
class Measurement:
    trace: DelayTrace
    step_s: float
    account: Account


def require_delay(path: Path, line: int, round_trip_s: float) -> None:
    if round_trip_s > MAX_DELAY_S:
        cause = f"a round trip of {round_trip_s:,.10g} s is above the limit of {MAX_DELAY_S} s"
        raise line_error(path, line, cause)


def require_probes(path: Path, count: float) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} probes, lost or not")


def measurement(
    account: Account, times_s: Floats, round_trips_s: Floats, step_s: float | None = None
) -> Measurement:
    """Puts the probes in order. The step is the median one, unless it is given."""
    path = account.path
    if np.isnan(round_trips_s).all():
        raise InputError(f"{path}: no probe was answered, so there is no delay to replay")
    if not float(times_s.max()) - float(times_s.min()) <= MAX_SPAN_DAYS * 86_400:
        raise InputError(
            f"{path}: spans more than the limit of {MAX_SPAN_DAYS} days; look for a stray time"
        )
    account.count("probes earlier than the one before, put in order", (np.diff(times_s) < 0).sum())
    order = np.argsort(times_s, kind="stable")
    # A Unix time in floating point holds no more than microseconds.
    times_s = _spread(account, np.round(times_s[order] - times_s.min(), 6))
    steps_s = np.diff(times_s)
    step_s = step_s or float(np.median(steps_s))
    if len(pauses_s := steps_s[steps_s > _PAUSE_STEPS * step_s]):
        account.notes.append(
            f"pauses of more than {_PAUSE_STEPS} steps, which do not count as loss:"
            f" {len(pauses_s):,}, the longest {pauses_s.max():,.10g} s"
        )
    trace = DelayTrace(times_s, round_trips_s[order], float(times_s[-1]) + step_s)
    return Measurement(trace, step_s, account)


def _spread(account: Account, times_s: Floats) -> Floats:
    """A clock of whole seconds gives several probes one time. They share its tick evenly."""
    ticks_s, firsts, counts = np.unique(times_s, return_index=True, return_counts=True)
    if len(ticks_s) == len(times_s):
        return times_s
    if len(ticks_s) == 1:
        raise InputError(f"{account.path}: all probes have the same time; was it rounded?")
    account.count(
        "probes that share a time, taken to be of one link and spread evenly",
        counts[counts > 1].sum(),
    )
    gaps_s = np.diff(ticks_s)
    widths_s = np.minimum(np.append(gaps_s, np.inf), np.median(gaps_s))
    places = np.arange(len(times_s)) - np.repeat(firsts, counts)
    return np.asarray(times_s + places * np.repeat(widths_s / counts, counts))
