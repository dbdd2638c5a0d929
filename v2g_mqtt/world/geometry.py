"""Places on a flat map."""

from math import dist, hypot, sqrt
from typing import Annotated, NamedTuple

from pydantic import Field

from v2g_mqtt.settings import Settings


class Position(NamedTuple):
    x_m: float
    y_m: float

    def distance_m(self, other: "Position") -> float:
        return dist(self, other)

    def toward(self, other: "Position", share: float) -> "Position":
        """The point `share` of the way to `other`."""
        return Position(
            self.x_m + (other.x_m - self.x_m) * share, self.y_m + (other.y_m - self.y_m) * share
        )


class Area(Settings):
    """The rectangle from (0, 0) in which everything takes place."""

    width_m: Annotated[float, Field(ge=1, le=1e6)] = 2000.0
    height_m: Annotated[float, Field(ge=1, le=1e6)] = 2000.0

    @property
    def centre(self) -> Position:
        return Position(self.width_m / 2, self.height_m / 2)

    @property
    def diagonal_m(self) -> float:
        return hypot(self.width_m, self.height_m)

    def spread(self, count: int) -> list[Position]:
        """Places that cover the area evenly, for any count: a golden-ratio lattice."""
        golden = (sqrt(5) - 1) / 2
        return [
            Position(
                (index + 0.5) / count * self.width_m,
                (0.5 + (index - (count - 1) / 2) * golden) % 1 * self.height_m,
            )
            for index in range(count)
        ]
