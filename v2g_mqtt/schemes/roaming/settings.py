"""The `[roaming]` table. Prices are in cents a kWh."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from v2g_mqtt.inputs.mobility import MobilitySettings
from v2g_mqtt.schemes.roaming.model.strategy import PAPERS, load_strategy
from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.settings import Fraction, Settings
from v2g_mqtt.world.mobility import GaussMarkovSettings

MAX_POSTINGS = 10_000_000

_Price = Annotated[float, Field(ge=0, le=1e4)]
_Energy = Annotated[float, Field(ge=0.001, le=1e4)]
_Span = Annotated[float, Field(ge=0.01, le=366 * 86_400)]
_Size = Annotated[float, Field(ge=0, le=1e8)]


class WaveSupply(Settings):
    """A surplus that swings about its mean, with a phase of its own for each micro-grid."""

    model: Literal["wave"] = "wave"
    mean_kwh: Annotated[float, Field(ge=-1e8, le=1e8)] = 100.0
    swing_kwh: _Size = 120.0
    period_s: _Span = 360.0


class SolarSupply(Settings):
    """Firm and solar generation less residential load, over the coming `window_h`."""

    model: Literal["solar"] = "solar"
    firm_kw: _Size = 90.0
    solar_peak_kw: _Size = 80.0
    residential_peak_kw: _Size = 120.0
    window_h: Annotated[float, Field(gt=0, le=24)] = 3.0


class RoamingSettings(Settings):
    micro_grids: Annotated[int, Field(ge=1, le=1000)] = 5
    duration_s: _Span = 720.0
    round_s: _Span = 3.0
    stagger_share: Fraction = 0.0
    slack_share: Fraction = 0.25

    base_price: Annotated[float, Field(ge=1, le=1e4)] = 10.0  # Eq. 14 takes up to π/4 off it.
    energy_cost: _Price = 5.0
    imbalance_unit_kwh: _Energy = 1.0
    surcharge_a: Annotated[float, Field(ge=0, le=1)] = 0.001
    surcharge_b: _Price = 0.0
    surcharge_c: _Price = 0.0
    discharge_price: Literal["real-time", "roaming"] = "real-time"

    min_energy_kwh: _Energy = 20.0
    max_energy_kwh: _Energy = 50.0
    battery_kwh: _Energy = 60.0
    reserve_kwh: Annotated[float, Field(ge=0)] = 5.0
    consumption_kwh_per_km: Annotated[float, Field(ge=0, le=100)] = 0.2
    travel_cost_per_km: _Price = 2.0
    min_speed_mps: Annotated[float, Field(ge=0.1, le=100)] = 8.0
    pause_s: _Span = 240.0
    patience_s: _Span = 180.0
    strategy: Annotated[str, AfterValidator(load_strategy)] = PAPERS

    charger_kw: Annotated[float, Field(ge=0.1, le=1e7)] = 180_000.0
    charger_efficiency: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    price_valid_s: _Span = 30.0
    reply_timeout_s: _Span = 30.0

    supply: Annotated[WaveSupply | SolarSupply, Field(discriminator="model")] = WaveSupply()

    def lapses_s(self, price_round: int) -> float:
        """When a round's prices no longer hold."""
        return price_round * self.round_s + self.price_valid_s

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_energy_kwh > self.max_energy_kwh:
            raise ValueError("min_energy_kwh is above max_energy_kwh")
        if self.reserve_kwh + self.min_energy_kwh > self.battery_kwh:
            raise ValueError("battery_kwh has no room for min_energy_kwh above reserve_kwh")
        if self.price_valid_s < self.round_s:
            raise ValueError("price_valid_s is below round_s, so prices would lapse unread")
        if self.stagger_share + 2 * self.slack_share > 1:
            raise ValueError("stagger_share and twice slack_share leave drivers none of the round")
        if self.duration_s / self.round_s * self.micro_grids > MAX_POSTINGS:
            raise ValueError(f"duration_s / round_s × micro_grids is above {MAX_POSTINGS:,}")
        return self


class RoamingScenario(Scenario):
    mobility: MobilitySettings = GaussMarkovSettings()
    roaming: RoamingSettings = RoamingSettings()
