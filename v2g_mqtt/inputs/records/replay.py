"""One day of charging sessions, as a scheme replays it."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple


class Session(NamedTuple):
    arrival_s: float  # From local midnight.
    stay_s: float  # Above 0. It may run past the end of the day.
    energy_kwh: float  # 0 if the vehicle was plugged in and took nothing.
    site: str  # Empty if the file names none, as is `station`.
    station: str


@dataclass(frozen=True)
class SessionDay:
    """Each list is in order of arrival."""

    day: date
    sessions: list[Session]  # Those that arrive on the day.
    overnight: list[Session]  # Still plugged in at midnight: `arrival_s` is below 0.
    # Each earlier day that the records cover, oldest first, even one when nobody came. There,
    # `arrival_s` is the time on that day's clock, below 86,400. Empty on the records' first day.
    history: dict[date, list[Session]]
