"""Scenarios small enough to play against the wall clock."""

NETWORK = {"network.model": "delay", "network.delay_ms": 50, "network.jitter_ms": 0}

# Someone takes charger-1 within minutes, and stays for hours.
PARKING = NETWORK | {
    "fleet.vehicles": 200,
    "parking.lots": "[{bus = 25, chargers = 2, mean_stay_min = 1440}]",
    "parking.policy": "fcfs",
    "parking.compare": "[]",
    "parking.duration_h": 6,
    "parking.period_min": 5,
    "parking.battery_kwh": 100,
    "parking.arrivals.stay_shape": 100,
    "parking.arrivals.early_share": 0,
}
AUCTION = NETWORK | {
    "fleet.vehicles": 8,
    "auction.aggregators": 1,
    "auction.slot_s": 600,
    "auction.spread_s": 1,
    "auction.bid_window_s": 120,
    "auction.min_spare_kwh": 30,
    "auction.min_offer_kwh": 1,
    "auction.max_ask_kwh": 20,
    "auction.unreliable_share": 0,
    "auction.strikes_to_bar": 100,
    "auction.demand.model": "fixed",
}
ROAMING = NETWORK | {
    "fleet.vehicles": 4,
    "area.width_m": 300,
    "area.height_m": 300,
    "roaming.micro_grids": 2,
    "roaming.duration_s": 3600,
}
