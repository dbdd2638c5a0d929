"""A vehicle's battery."""


class Battery:
    """It does not clamp what chargers put in or take out, so the books can catch their errors."""

    __slots__ = (
        "capacity_kwh",
        "driven_kwh",
        "initial_kwh",
        "overrun_kwh",
        "reserve_kwh",
        "stored_kwh",
    )

    def __init__(self, capacity_kwh: float, stored_kwh: float, reserve_kwh: float = 0.0) -> None:
        """`reserve_kwh` is kept for the drive to a charger."""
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
