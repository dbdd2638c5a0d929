"""The `[mobility]` table of a scenario, and the tracks that it stands for."""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.traces.ns2 import read_ns2
from v2g_mqtt.inputs.traces.sumo import read_sumo
from v2g_mqtt.inputs.traces.trace import Trace, TraceTrack
from v2g_mqtt.settings import InputFile, Settings
from v2g_mqtt.world.geometry import Area, Position
from v2g_mqtt.world.mobility import GaussMarkov, GaussMarkovSettings, Track


class SumoSettings(Settings):
    model: Literal["sumo"] = "sumo"
    file: InputFile


class Ns2Settings(Settings):
    model: Literal["ns2"] = "ns2"
    file: InputFile


TraceSettings = SumoSettings | Ns2Settings
MobilitySettings = Annotated[GaussMarkovSettings | TraceSettings, Field(discriminator="model")]


def open_tracks(
    settings: MobilitySettings, area: Area, names: Sequence[str], streams: Streams
) -> list[Track]:
    """A fresh track for each name. A trace gives its first vehicles, and is checked whole first."""
    if isinstance(settings, GaussMarkovSettings):
        return [GaussMarkov(settings, area, streams.python(f"mobility/{name}")) for name in names]
    _require_fit(settings, area, len(names))
    trace = _load(settings)
    offset = Position(trace.x.offset_m(area.width_m), trace.y.offset_m(area.height_m))
    return [TraceTrack(trace.route(vehicle, offset)) for vehicle in trace.vehicles[: len(names)]]


def trace_extent(settings: TraceSettings) -> tuple[Area, int]:
    """The smallest area of whole metres that holds the trace, and its number of vehicles."""
    trace = _load(settings)
    width_m, height_m = (max(1, ceil(axis.span_m)) for axis in (trace.x, trace.y))
    try:
        return Area(width_m=width_m, height_m=height_m), len(trace.vehicles)
    except ValidationError:
        raise InputError(
            f"{settings.file}: spans {width_m:,} m × {height_m:,} m, more than any area may;"
            " look for a stray position, such as 0, 0 among UTM coordinates"
        ) from None


def _require_fit(settings: TraceSettings, area: Area, fleet_size: int) -> None:
    needed, vehicles = trace_extent(settings)
    fixes = {
        f"fleet.vehicles={vehicles}": fleet_size > vehicles,
        f"area.width_m={needed.width_m:.0f}": needed.width_m > area.width_m,
        f"area.height_m={needed.height_m:.0f}": needed.height_m > area.height_m,
    }
    if options := " ".join(f"--set {fix}" for fix, applies in fixes.items() if applies):
        raise InputError(
            f"{settings.file}: the trace has a fleet of {vehicles} on"
            f" {needed.width_m:.0f} m × {needed.height_m:.0f} m, and the scenario a fleet of"
            f" {fleet_size} on {area.width_m:.10g} m × {area.height_m:.10g} m; use {options}"
        )


def _load(settings: TraceSettings) -> Trace:
    try:
        status = Path(settings.file).stat()
    except OSError as error:
        raise InputError(f"{settings.file}: cannot be read: {error.strerror}") from None
    return _read(settings, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=1)
def _read(settings: TraceSettings, _version: tuple[int, int]) -> Trace:
    """A run asks several times, and a file is read again only once it has changed."""
    read = read_sumo if settings.model == "sumo" else read_ns2
    return read(Path(settings.file))
