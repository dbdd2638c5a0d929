"""The `[trading]` table. A price is the paper's coefficient: at 1, a micro-grid is sold out."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2g_mqtt.inputs.mobility import MobilitySettings
from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.settings import Settings
from v2g_mqtt.world.mobility import GaussMarkovSettings

MAX_BATTERY_KWH = 1e4
MAX_COMPARISONS = 200_000_000
FIRST_REQUEST_KWH = 1.0

Excess = Annotated[float, Field(ge=0.001, le=1e7)]
_Energy = Annotated[float, Field(ge=0.001, le=MAX_BATTERY_KWH)]
_Span = Annotated[float, Field(ge=0.01, le=3600)]


class TradingSettings(Settings):
    rules: Literal["repaired", "published"] = "repaired"
    """Our repair, or Algorithm 1 and eq. 21 as they are printed."""
    first_request_kwh: _Energy | None = None
    """The request from which the published rules start. Without it, it is 1 kWh."""
    tolerance: Annotated[float, Field(ge=1e-9, le=1)] = 1e-4
    """In an equilibrium, no vehicle can gain more than this by changing its choice."""

    micro_grids: Annotated[int, Field(ge=1, le=1000)] = 4
    """The number of micro-grids, which stand at random places."""
    excess_kwh: Excess = 99.0
    """The energy that each micro-grid has to sell."""
    generation_cost: Annotated[float, Field(ge=0, le=1e4)] = 0.5
    """The cost in eq. 22, in the unit of the price."""

    min_battery_kwh: _Energy = 35.0
    """The smallest battery. Capacities are drawn evenly."""
    max_battery_kwh: _Energy = 65.0
    """The largest battery."""
    min_stored_kwh: Annotated[float, Field(ge=0)] = 10.0
    """The least energy in a battery at the start."""
    reach_m: Annotated[float, Field(ge=0, le=1e7)] = 10_000.0
    """How far a vehicle will drive. The nearest micro-grid is always in reach."""
    trip_speed_mps: Annotated[float, Field(ge=1, le=100)] = 14.0
    """The speed on the way to a charger."""
    consumption_kwh_per_km: Annotated[float, Field(ge=0, le=100)] = 0.0
    """The energy that driving takes. It is free in the paper."""
    charger_kw: Annotated[float, Field(ge=1, le=1e7)] = 50.0
    """The power of each charger."""

    rounds: Annotated[int, Field(ge=1, le=10_000)] = 60
    """The number of rounds after which the market closes, in equilibrium or not."""
    round_s: _Span = 10.0
    """The length of a round."""
    price_valid_s: Annotated[float, Field(ge=0.01, le=86_400)] = 180.0
    """Vehicles leave a micro-grid that has been silent for this long."""
    reply_timeout_s: _Span = 60.0
    """The wait for an answer."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.first_request_kwh is not None and self.rules != "published":
            raise ValueError('first_request_kwh has no effect unless rules = "published"')
        if self.min_battery_kwh > self.max_battery_kwh:
            raise ValueError("min_battery_kwh is above max_battery_kwh")
        if self.min_stored_kwh >= self.min_battery_kwh:
            raise ValueError("min_stored_kwh leaves no room in a battery of min_battery_kwh")
        if self.price_valid_s < 2 * self.round_s:
            raise ValueError("price_valid_s is below twice round_s, so prices would lapse unread")
        return self

    def trip_kwh(self, distance_m: float) -> float:
        """Also what the trip takes off a utility, to which a vehicle's first kWh adds 1."""
        return distance_m / 1000 * self.consumption_kwh_per_km

    @property
    def close_s(self) -> float:
        """When the last round ends."""
        return self.rounds * self.round_s

    @property
    def patience_s(self) -> float:
        """The wait for what is sent again if lost: a confirmation, or a charger's reading."""
        return 3 * self.reply_timeout_s

    @property
    def lapse_s(self) -> float:
        """When a grant lapses unless it has been confirmed."""
        return self.close_s + self.round_s + self.patience_s


class TradingScenario(Scenario):
    mobility: MobilitySettings = GaussMarkovSettings()
    trading: TradingSettings = TradingSettings()

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.fleet.vehicles * self.trading.micro_grids * self.trading.rounds > MAX_COMPARISONS:
            raise ValueError(
                "fleet.vehicles × trading.micro_grids × trading.rounds"
                f" is above {MAX_COMPARISONS:,}"
            )
        return self
