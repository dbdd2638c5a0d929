"""Users and scenarios that the pricing tests share."""

from v2g_mqtt.schemes.pricing.model.game import HouseholdUtility, VehicleUtility

WORKED = [
    HouseholdUtility(2.0, 200.0),
    HouseholdUtility(3.0, 180.0),
    VehicleUtility(300.0, 100.0),
    VehicleUtility(60.0, 150.0),
]
SMALL = {
    "fleet.vehicles": 3,
    "pricing.intervals": 3,
    "pricing.supplier_prices": [3, 5, 7],
    "pricing.alpha_values": 5,
    "pricing.battery_steps": 20,
}


def draw_utilities(random, households, vehicles):
    return [
        HouseholdUtility(random.uniform(2, 3), random.uniform(175, 225)) for _ in range(households)
    ] + [VehicleUtility(random.uniform(10, 600), random.uniform(35, 200)) for _ in range(vehicles)]
