"""What a replay made of the day's records, in sentences. Energy is as it was metered."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from math import fsum

from v2g_mqtt.schemes.parking.messages import rating_kw
from v2g_mqtt.schemes.parking.model.demand import Hardware
from v2g_mqtt.schemes.parking.model.population import Visit, in_window, possible_kwh
from v2g_mqtt.schemes.parking.settings import ParkingScenario

_LEAST_KWH = 0.05  # Less would be shown as 0.0.


def account(
    scenario: ParkingScenario,
    hardware: Hardware,
    visits: Sequence[Visit],
    admitted: Collection[str],
) -> list[str]:
    """Every kWh of the day is either asked for, or lost to one cause. Empty without records."""
    settings, records = scenario.parking, scenario.inputs.read_sessions()
    if records is None:
        return []
    efficiency, lost_kwh = hardware.efficiency, defaultdict(list)
    lost_kwh["left out, for arriving outside parking.start_h and parking.duration_h"] = [
        one.energy_kwh for one in records.sessions if not in_window(one, settings)
    ]
    sessions = [one for one in records.sessions if in_window(one, settings)]
    lost_kwh["left out by fleet.vehicles"] = [one.energy_kwh for one in sessions[len(visits) :]]
    required_kwh = 0.0
    for session, visit in zip(sessions, visits, strict=False):
        if visit.vehicle not in admitted:
            lost_kwh["turned away for want of chargers in parking.lots"].append(session.energy_kwh)
            continue
        request, wished_kwh = visit.request, session.energy_kwh * efficiency
        power = "the recorded power"
        if rating_kw(request) is None:
            power = f"parking.charger_kw = {settings.charger_kw:g}"
        left_kwh = {
            f"cut to what {power} gives within the stay": possible_kwh(
                wished_kwh, request, session.stay_s, hardware
            ),
            "cut, as the run ends after parking.overtime_h": visit.asked_kwh,
            "cut, as charging waits for the next period of parking.period_min": (
                request.target_kwh - request.arrival_kwh
            ),
        }
        for cause, kwh in left_kwh.items():
            if wished_kwh - kwh > 1e-6:
                lost_kwh[cause].append((wished_kwh - kwh) / efficiency)
                wished_kwh = kwh
        required_kwh += wished_kwh
    held_kwh = fsum(one.energy_kwh for one in records.sessions)
    rated = sum(rating_kw(visit.request) is not None for visit in visits)
    return [
        f"The day replayed is {records.day} (inputs.sessions_day), on which the file holds"
        f" {_sessions(len(records.sessions))} with {held_kwh:,.1f} kWh."
        + f" The power is the recorded one in {_sessions(rated)}."
        * bool(rated),
        *(
            f"{fsum(kwh):,.1f} kWh in {_sessions(len(kwh))} were {cause}."
            for cause, kwh in lost_kwh.items()
            if fsum(kwh) >= _LEAST_KWH
        ),
        f"The run asks for {required_kwh / efficiency:,.1f} of the {held_kwh:,.1f} kWh, which after"
        f" parking.charger_efficiency is {required_kwh:,.1f} kWh in the batteries.",
    ]


def _sessions(count: int) -> str:
    return f"{count:,} session" + "s" * (count != 1)
