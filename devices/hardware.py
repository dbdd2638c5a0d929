"""The charger's hardware: the one file to rewrite for a real unit. MicroPython runs it too.

As it stands it is an ideal power stage with an ideal meter. Connectors count from 1. Power and
energy are on the grid's side, and are positive toward the vehicle.
"""

from link import Link


class Hardware:
    def __init__(self, link: Link, max_kw: float, safe_kw: float) -> None:
        """Start every connector at `safe_kw`."""
        if not 0 <= safe_kw <= max_kw:
            raise ValueError("the safe power should be from 0 to the maximum power")
        self.max_kw = max_kw
        self.safe_kw = safe_kw
        self._link = link
        self._flows: dict[int, tuple[int, int, int]] = {}

    def set_power(self, connector: int, power_kw: float) -> None:
        """Drive the pilot signal or the inverter. Give less if need be, and never more."""
        print(f"connector {connector} at {power_kw:.3f} kW")
        meter_j = self.read_meter_j(connector)
        self._flows[connector] = meter_j, self._link.wall_ms, round(power_kw * 1000)

    def read_meter_j(self, connector: int) -> int:
        """Import less export, in joules. Single precision would blur a lifetime's kWh."""
        at_start = 0, 0, round(self.safe_kw * 1000)
        meter_j, since_ms, power_w = self._flows.get(connector, at_start)
        return meter_j + power_w * (self._link.wall_ms - since_ms) // 1000
