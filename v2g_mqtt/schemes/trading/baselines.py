"""What the same fleet would buy under the paper's two benchmarks (section V-B), with no network."""

from v2g_mqtt.schemes.trading import model, reference
from v2g_mqtt.schemes.trading.records import PurchaseRow
from v2g_mqtt.schemes.trading.settings import TradingSettings
from v2g_mqtt.schemes.trading.town import Town

ENTRANT, WOENT, E2VC, POOLED_E2VC = "ENTRANT", "WoENT", "E2VC", "E2VC, pooled"


def baselines(town: Town, settings: TradingSettings) -> dict[str, list[PurchaseRow]]:
    """Pooled E2VC has every micro-grid's excess, which parts the game's effect from supply's."""
    nearest_only = settings.model_copy(update={"reach_m": 0.0})
    return {
        WOENT: reference.play(town, nearest_only, record=lambda _: None),
        E2VC: _one_seller(town, settings.excess_kwh),
        POOLED_E2VC: _one_seller(town, settings.excess_kwh * settings.micro_grids),
    }


def _one_seller(town: Town, capacity_kwh: float) -> list[PurchaseRow]:
    price, energies_kwh = model.e2vc([profile.need_kwh for profile in town.fleet], capacity_kwh)
    seller = next(iter(town.grids))
    return [
        PurchaseRow(profile.name, seller, energy_kwh, price)
        for profile, energy_kwh in zip(town.fleet, energies_kwh, strict=True)
    ]
