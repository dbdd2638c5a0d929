"""Energy is on the battery's side, and times are on the run's clock.

Between the controller and the aggregators, a round is the number of the period that is planned.
"""

from typing import Annotated, NamedTuple

from pydantic import Field

from v2g_mqtt.bus.message import Amount, Count, Message, Real
from v2g_mqtt.bus.topics import Name
from v2g_mqtt.schemes.parking.settings import (
    MAX_BATTERY_KWH,
    MAX_CHARGERS,
    MAX_RATING_KW,
    MIN_RATING_KW,
)

CONTROLLER = "controller"

Capacity = Annotated[float, Field(ge=0.1, le=MAX_BATTERY_KWH)]
Power = Annotated[float, Field(ge=MIN_RATING_KW, le=MAX_RATING_KW)]  # On the grid's side.


class Request(Message, code=96, kind="request", qos=1):
    """A vehicle states its stay and target as it plugs in. Its round numbers its statements."""

    leaves_s: Real
    capacity_kwh: Capacity
    arrival_kwh: Amount
    target_kwh: Amount


class RatedRequest(Request, code=102, kind="request", qos=1):
    """From a vehicle whose highest power is not `charger_kw`."""

    power_kw: Power


def rating_kw(request: Request) -> float | None:
    return request.power_kw if isinstance(request, RatedRequest) else None


class Poll(Message, code=97, kind="poll"):
    """The controller opens a step."""


class Horizon(Message, code=98, kind="horizon"):
    """The periods until the last vehicle in an aggregator's lot leaves."""

    periods: Count


class UnifiedHorizon(Message, code=99, kind="poll"):
    """The longest of the lots' horizons."""

    periods: Count


class Parked(NamedTuple):
    vehicle: Name
    arrived_s: Real
    leaves_s: Real
    capacity_kwh: Capacity
    arrival_kwh: Amount
    stored_kwh: Amount  # Expected at the start of the round's period.
    target_kwh: Amount


class Forecast(Message, code=100, kind="forecast"):
    """Who is in a lot, and how many more are predicted to be there at the end of each period."""

    parked: tuple[Parked, ...]
    newcomers: tuple[Annotated[int, Field(ge=0, le=MAX_CHARGERS)], ...]
    mean_stay_s: Amount


class Rating(NamedTuple):
    vehicle: Name
    power_kw: Power


class RatedForecast(Forecast, code=103, kind="forecast"):
    """Of a lot in which some vehicles have stated their highest power."""

    ratings: tuple[Rating, ...]


class Allotment(NamedTuple):
    vehicle: Name
    energy_kwh: Real  # In the round's period; negative to discharge.


class Decision(Message, code=101, kind="award", qos=1):
    """A vehicle that it does not name gets nothing."""

    allotments: tuple[Allotment, ...]
