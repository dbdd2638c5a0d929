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
    """Whether a micro-grid's surplus is a wave, or comes from generation and load."""
    mean_kwh: Annotated[float, Field(ge=-1e8, le=1e8)] = 100.0
    """The mean of a micro-grid's surplus."""
    swing_kwh: _Size = 120.0
    """How far the surplus swings to each side of its mean."""
    period_s: _Span = 360.0
    """The period of that swing."""


class SolarSupply(Settings):
    """Firm and solar generation less residential load, over the coming `window_h`."""

    model: Literal["solar"] = "solar"
    firm_kw: _Size = 90.0
    """A micro-grid's steady generation."""
    solar_peak_kw: _Size = 80.0
    """Its solar generation at noon."""
    residential_peak_kw: _Size = 120.0
    """The peak of its residential load."""
    window_h: Annotated[float, Field(gt=0, le=24)] = 3.0
    """The coming time over which the surplus is counted."""


class RoamingSettings(Settings):
    micro_grids: Annotated[int, Field(ge=1, le=1000)] = 5
    """The number of micro-grids."""
    duration_s: _Span = 720.0
    """How long the market is open."""
    round_s: _Span = 3.0
    """The time between a micro-grid's prices."""
    stagger_share: Fraction = 0.0
    """The share of a round over which the micro-grids post, one after another."""
    slack_share: Fraction = 0.25
    """The share of a round that drivers leave free after the postings, and before its end."""

    base_price: Annotated[float, Field(ge=1, le=1e4)] = 10.0
    """The price at balance, in cents a kWh. Eq. 14 takes up to π/4 off it."""
    energy_cost: _Price = 5.0
    """What a kWh costs a micro-grid, in cents."""
    imbalance_unit_kwh: _Energy = 1.0
    """The unit in which eq. 14 counts the imbalance."""
    surcharge_a: Annotated[float, Field(ge=0, le=1)] = 0.001
    """The quadratic coefficient of a visitor's surcharge (eq. 16)."""
    surcharge_b: _Price = 0.0
    """Its linear coefficient."""
    surcharge_c: _Price = 0.0
    """Its constant."""
    discharge_price: Literal["real-time", "roaming"] = "real-time"
    """The price that a visitor gets for discharging."""

    min_energy_kwh: _Energy = 20.0
    """The least energy that a vehicle needs or offers on an errand."""
    max_energy_kwh: _Energy = 50.0
    """The most energy that a vehicle needs or offers on an errand."""
    battery_kwh: _Energy = 60.0
    """The capacity of each battery."""
    reserve_kwh: Annotated[float, Field(ge=0)] = 5.0
    """The energy that is never sold, and is kept for the drive to a charger."""
    consumption_kwh_per_km: Annotated[float, Field(ge=0, le=100)] = 0.2
    """The energy that driving takes."""
    travel_cost_per_km: _Price = 2.0
    """What a driver counts for the trip to a charger, in cents."""
    min_speed_mps: Annotated[float, Field(ge=0.1, le=100)] = 8.0
    """The lowest speed on the way to a charger."""
    pause_s: _Span = 240.0
    """The mean time between a vehicle's errands."""
    patience_s: _Span = 180.0
    """The time after which a vehicle gives an errand up."""
    strategy: Annotated[str, AfterValidator(load_strategy)] = PAPERS
    """How vehicles choose: `cheapest` is Algorithm 2, and FILE.py:CLASS is your own."""

    charger_kw: Annotated[float, Field(ge=0.1, le=1e7)] = 180_000.0
    """The power of each charger."""
    charger_efficiency: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """The efficiency of each charger, each way."""
    price_valid_s: _Span = 30.0
    """How long a micro-grid honours a price that it has posted."""
    reply_timeout_s: _Span = 30.0
    """The wait for an award, and for power after plugging in."""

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
