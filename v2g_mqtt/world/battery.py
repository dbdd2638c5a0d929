"""A vehicle's battery."""

from math import expm1, log
from typing import NamedTuple


class ChargingCurve(NamedTuple):
    """Constant current, then constant voltage. Power and energy are on the battery's side.

    The battery takes `power_kw` up to the state of charge `knee`. From there its limit falls in a
    straight line, and so exponentially in time, to `end_share` of that power when it is full.
    """

    power_kw: float
    knee: float
    end_share: float

    @property
    def fall_kw(self) -> float:
        """The constant-voltage limit is `intercept_kw - fall_kw * state_of_charge`."""
        return self.power_kw * (1 - self.end_share) / (1 - self.knee)

    @property
    def intercept_kw(self) -> float:
        return self.power_kw + self.fall_kw * self.knee

    def energy_kwh(self, battery: "Battery", offered_kw: float, hours: float) -> float:
        """What the battery takes in `hours`, if it does not fill up."""
        power_kw = min(offered_kw, self.power_kw)
        steady_h = min(hours, self._steady_kwh(battery, power_kw) / power_kw)
        decay_per_h = self.fall_kw / battery.capacity_kwh
        limit_kw = self.intercept_kw - decay_per_h * (battery.stored_kwh + power_kw * steady_h)
        tapered_kwh = -limit_kw / decay_per_h * expm1(-decay_per_h * (hours - steady_h))
        return power_kw * steady_h + tapered_kwh

    def hours(self, battery: "Battery", offered_kw: float, energy_kwh: float) -> float:
        """How long the battery needs to take `energy_kwh`, for which it has room."""
        power_kw = min(offered_kw, self.power_kw)
        steady_kwh = min(energy_kwh, self._steady_kwh(battery, power_kw))
        decay_per_h = self.fall_kw / battery.capacity_kwh
        first_kw = self.intercept_kw - decay_per_h * (battery.stored_kwh + steady_kwh)
        last_kw = self.intercept_kw - decay_per_h * (battery.stored_kwh + energy_kwh)
        return steady_kwh / power_kw + log(first_kw / last_kw) / decay_per_h

    def _steady_kwh(self, battery: "Battery", power_kw: float) -> float:
        """What fits before the limit falls below `power_kw`."""
        state_of_charge = (self.intercept_kw - power_kw) / self.fall_kw
        return max(0.0, state_of_charge * battery.capacity_kwh - battery.stored_kwh)


class Battery:
    """It does not clamp what chargers put in or take out, so the books can catch their errors."""

    __slots__ = (
        "capacity_kwh",
        "curve",
        "driven_kwh",
        "initial_kwh",
        "overrun_kwh",
        "reserve_kwh",
        "stored_kwh",
    )

    def __init__(
        self,
        capacity_kwh: float,
        stored_kwh: float,
        reserve_kwh: float = 0.0,
        curve: ChargingCurve | None = None,
    ) -> None:
        """`reserve_kwh` is never given to a charger. With no `curve` it takes any power."""
        self.curve = curve
        self.capacity_kwh = capacity_kwh
        self.reserve_kwh = reserve_kwh
        self.stored_kwh = self.initial_kwh = stored_kwh
        self.driven_kwh = 0.0
        self.overrun_kwh = max(0.0, -stored_kwh, stored_kwh - capacity_kwh)

    @property
    def room_kwh(self) -> float:
        return max(0.0, self.capacity_kwh - self.stored_kwh)

    @property
    def spare_kwh(self) -> float:
        return max(0.0, self.stored_kwh - self.reserve_kwh)

    def exchange(self, energy_kwh: float) -> None:
        """Charge, or discharge if negative."""
        allowed_kwh = self.room_kwh if energy_kwh > 0 else self.spare_kwh
        self.overrun_kwh = max(self.overrun_kwh, abs(energy_kwh) - allowed_kwh)
        self.stored_kwh += energy_kwh

    def drive(self, energy_kwh: float, *, use_reserve: bool = False) -> None:
        """Where the battery gives no more, a plug-in hybrid drives on with its engine."""
        energy_kwh = min(energy_kwh, max(0.0, self.stored_kwh) if use_reserve else self.spare_kwh)
        self.stored_kwh -= energy_kwh
        self.driven_kwh += energy_kwh
