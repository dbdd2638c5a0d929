"""What an aggregator knows of its lot, from vehicles' statements and meter readings alone."""

from collections import defaultdict
from math import ceil, copysign
from typing import NamedTuple

import numpy as np

from v2g_mqtt.schemes.parking.messages import (
    Decision,
    Forecast,
    Parked,
    RatedForecast,
    Rating,
    Request,
    rating_kw,
)
from v2g_mqtt.schemes.parking.model.demand import Hardware
from v2g_mqtt.schemes.parking.model.forecast import Queue, poisson_bound
from v2g_mqtt.schemes.parking.settings import ParkingSettings

_LEAST_KWH = 1e-6  # Less is the solver's rounding.


class Order(NamedTuple):
    """A setpoint for one period, on the grid's side of the charger."""

    vehicle: str
    power_kw: float
    limit_kwh: float


class Occupancy:
    def __init__(
        self, settings: ParkingSettings, hardware: Hardware, queue: Queue, chargers: int
    ) -> None:
        self.settings = settings
        self.hardware = hardware
        self.requests: dict[str, Request] = {}
        self._queue = queue
        self._chargers = chargers
        self._arrived_s: dict[str, float] = {}
        self._metered_kwh: defaultdict[str, float] = defaultdict(float)
        self._ordered_period = 0
        self._unmetered_kwh: dict[str, float] = {}  # Ordered for that period.

    def plug(self, vehicle: str, now_s: float) -> None:
        self._arrived_s[vehicle] = now_s

    def unplug(self, vehicle: str) -> None:
        for entries in (self._arrived_s, self._metered_kwh, self._unmetered_kwh):
            entries.pop(vehicle, None)

    def meter(self, vehicle: str, energy_kwh: float, period: int | None) -> None:
        """`period` is that of the setpoint that has ended, or None after the safe power."""
        efficiency = self.hardware.efficiency
        gain_kwh = energy_kwh * efficiency if energy_kwh > 0 else energy_kwh / efficiency
        self._metered_kwh[vehicle] += gain_kwh
        if period == self._ordered_period:
            self._unmetered_kwh.pop(vehicle, None)

    def horizon(self, period: int) -> int:
        period_s = self.settings.period_s
        last_s = max((parked.leaves_s for parked in self._parked(period)), default=0.0)
        return max(0, ceil(last_s / period_s) - period)

    def forecast(self, period: int, periods: int) -> Forecast:
        """Section IV. No more are predicted than there are free chargers."""
        parked = self._parked(period)
        means = self._queue.mean_newcomers(period, periods)
        ends_s = self.settings.period_s * (period + 1 + np.arange(len(means)))
        gone = np.searchsorted(sorted(one.leaves_s for one in parked), ends_s, side="right")
        free = np.maximum(self._chargers - len(parked) + gone, 0)
        newcomers = np.minimum(poisson_bound(means, self.settings.forecast_error), free)
        terms = period, parked, tuple(newcomers.tolist()), self._queue.stays.mean_s
        ratings = tuple(Rating(one.vehicle, kw) for one in parked if (kw := self._rating_kw(one)))
        return RatedForecast(*terms, ratings) if ratings else Forecast(*terms)

    def orders(self, decision: Decision) -> list[Order]:
        """The decision as setpoints, cut to what each vehicle may still take or give.

        Where chargers fall to a safe power above 0, the other vehicles are held at 0.
        """
        settings, allotted_kwh = self.settings, dict(decision.allotments)
        start_s, efficiency = decision.round * settings.period_s, self.hardware.efficiency
        orders, gains_kwh = [], {}
        for one in self._parked(decision.round):
            hours = min(one.leaves_s - start_s, settings.period_s) / 3600
            gain_kwh = allotted_kwh.get(one.vehicle, 0.0)
            most_kwh = (
                one.target_kwh - one.stored_kwh
                if gain_kwh > 0
                else one.stored_kwh - one.arrival_kwh
            )
            size_kwh = min(abs(gain_kwh), most_kwh)
            if hours > 0 and size_kwh > _LEAST_KWH:
                gains_kwh[one.vehicle] = copysign(size_kwh, gain_kwh)
                limit_kwh = size_kwh / efficiency if gain_kwh > 0 else size_kwh * efficiency
                full_kw = self._rating_kw(one) or settings.charger_kw
                power_kw = copysign(min(limit_kwh / hours, full_kw), gain_kwh)
                orders.append(Order(one.vehicle, power_kw, limit_kwh))
            elif settings.safe_power_kw:
                orders.append(Order(one.vehicle, 0.0, 0.0))
        self._ordered_period, self._unmetered_kwh = decision.round, gains_kwh
        return orders

    def _parked(self, period: int) -> tuple[Parked, ...]:
        """Setpoints that run until `period` are taken to be obeyed. Older ones need a reading."""
        running_kwh = self._unmetered_kwh if self._ordered_period == period - 1 else {}
        parked = []
        for vehicle, arrived_s in self._arrived_s.items():
            request = self._request(vehicle, arrived_s)
            gain_kwh = self._metered_kwh[vehicle] + running_kwh.get(vehicle, 0.0)
            parked.append(
                Parked(
                    vehicle,
                    arrived_s,
                    min(request.leaves_s, self.settings.end_s),
                    request.capacity_kwh,
                    request.arrival_kwh,
                    min(max(request.arrival_kwh + gain_kwh, 0.0), request.capacity_kwh),
                    min(request.target_kwh, request.capacity_kwh),
                )
            )
        return tuple(parked)

    def _rating_kw(self, parked: Parked) -> float | None:
        return rating_kw(self._request(parked.vehicle, parked.arrived_s))

    def _request(self, vehicle: str, arrived_s: float) -> Request:
        """A vehicle that has said nothing of this visit is taken for a predicted one (eq. 14)."""
        request, full_kwh = self.requests.get(vehicle), self.settings.battery_kwh
        if request is not None and request.leaves_s > arrived_s:
            return request
        leaves_s = arrived_s + self._queue.stays.mean_s
        return Request(0, leaves_s, full_kwh, self.settings.min_soc * full_kwh, full_kwh)
