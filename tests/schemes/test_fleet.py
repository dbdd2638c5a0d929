from collections import Counter

import numpy as np

from v2g_mqtt import kit


def test_each_type_gets_its_share_and_its_range_of_charge():
    small = kit.VehicleType(share=3, battery_kwh=20, charger_kw=3, min_soc=0.5, max_soc=0.6)
    fleet = kit.MixedFleet(types=[small, kit.VehicleType(battery_kwh=100, min_soc=0.8)])
    equipped = fleet.equip([f"ev-{n}" for n in range(40)], np.random.default_rng(1)).values()
    place = kit.Position(0, 0)
    hardware = [(one.battery().capacity_kwh, one.station(place).max_power_kw) for one in equipped]
    assert Counter(hardware) == {(20, 3): 30, (100, 11): 10}
    assert hardware != sorted(hardware)
    assert all(10 <= one.stored_kwh <= 12 or one.stored_kwh == 80 for one in equipped)
