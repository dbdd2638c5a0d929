"""What cycling costs a battery."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from math import fsum
from typing import Annotated

from pydantic import Field

from v2g_mqtt.settings import NonNegative, Positive, Settings


class Wear(Settings):
    """A battery lasts `cycle_life / depth ** depth_exponent` cycles of a depth from 0 to 1.

    Each cycle uses up its share of the battery's price. The defaults are round assumptions.
    """

    battery_price_per_kwh: NonNegative = 150.0
    """The price of a new battery, for each kWh of its capacity."""
    cycle_life: Positive = 3000.0
    """The number of full cycles that a battery lasts."""
    depth_exponent: Annotated[float, Field(ge=1, le=5)] = 1.0
    """At 1, each kWh wears a battery alike. Above 1, shallow cycles wear it less."""

    @property
    def cost_per_kwh(self) -> float:
        """Of energy that enters or leaves a battery in full cycles. No cycle costs more."""
        return self.battery_price_per_kwh / (2 * self.cycle_life)

    def cost(self, changes_kwh: Iterable[float], capacity_kwh: float) -> float:
        """Of these changes to the stored energy, in their order."""
        swings_kwh = half_cycles(accumulate(changes_kwh, initial=0.0))
        depths = fsum((swing / capacity_kwh) ** self.depth_exponent for swing in swings_kwh)
        return self.cost_per_kwh * capacity_kwh * depths


def half_cycles(levels: Iterable[float]) -> Iterator[float]:
    """Their ranges, by rainflow counting: a ripple does not cut a deep cycle in two."""
    turns: list[float] = []
    for level in levels:
        if len(turns) > 1 and (level - turns[-1]) * (turns[-1] - turns[-2]) >= 0:
            turns.pop()  # It goes on in the same direction.
        turns.append(level)
        while len(turns) > 3:
            before, inner, after = (abs(b - a) for a, b in pairwise(turns[-4:]))
            if inner > min(before, after):
                break
            yield from (inner, inner)
            del turns[-3:-1]
    yield from (abs(b - a) for a, b in pairwise(turns))
