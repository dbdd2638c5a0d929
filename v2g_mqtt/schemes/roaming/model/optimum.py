"""A bound on the energy that any prices and any network could put into the fleet."""

from math import fsum

from v2g_mqtt.schemes.roaming.model.driver import Driver


def most_charged_kwh(driver: Driver, longest_trip_m: float) -> float:
    """If every wish were met at once. This uses up `driver`, which must be in its starting state.

    Each wish is a charge or a discharge, and the battery can take only the room that it had, and
    what discharging and driving make.
    """
    settings, efficiency = driver.settings, driver.settings.charger_efficiency
    wishes_kwh, now_s = [], 0.0
    while (now_s := driver.next_errand_s(now_s)) < settings.duration_s:
        wishes_kwh.append(driver.draw_wish_kwh())
    wished_kwh = fsum(wishes_kwh)
    driven_m = driver.track.odometer_m(settings.duration_s) + len(wishes_kwh) * longest_trip_m
    room_kwh = driver.car.battery.room_kwh + driver.car.energy_for_kwh(driven_m)
    return min(wished_kwh, (room_kwh + wished_kwh / efficiency) / (efficiency + 1 / efficiency))
