"""The `[pricing]` table. Prices are in cents a kWh."""

from math import inf, isclose
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from v2g_mqtt.inputs.settings import PriceInputs
from v2g_mqtt.schemes.pricing.model.game import Limits
from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.settings import Settings

MAX_INTERVALS = 1000
MAX_USER_INTERVALS = 10_000_000
MAX_DEMANDS = 10**10  # Those that one plan works out: some minutes of computing.

FLOW_SHARE = 0.9  # Of the time left, so that a delayed setpoint still moves all of its energy.

T = TypeVar("T")


def _rising(ends: list[float]) -> list[float]:
    if ends[0] > ends[1]:
        raise ValueError("the lower end comes first")
    return ends


Coefficient = Annotated[float, Field(ge=0.001, le=1e5)]
Alpha = Annotated[float, Field(ge=1e-4, le=100)]
_Range = Annotated[list[T], Field(min_length=2, max_length=2), AfterValidator(_rising)]
_Price = Annotated[float, Field(ge=0, le=1e4)]
_Energy = Annotated[float, Field(ge=0, le=1e6)]
_Limit = Annotated[float, Field(ge=0.001, le=1e6)]
_Span = Annotated[float, Field(ge=0.1, le=86_400)]


class PricingSettings(Settings):
    policy: Literal["optimal", "baseline"] = "optimal"
    """The aggregator's plan: Algorithm 2, or a baseline that buys exactly the demand."""
    intervals: Annotated[int, Field(ge=1, le=MAX_INTERVALS)] = 12
    """The number of intervals in the billing period."""
    interval_s: _Span = 7200.0
    """The length of an interval."""
    supplier_prices: list[Annotated[float, Field(ge=-1e4, le=1e4)]] | None = None
    """The supplier's price in each interval, in cents a kWh. Without it, a curve is assumed."""
    selling_base_price: _Price = 8.0
    """The base of the price at which users buy (eq. 1), in cents a kWh."""
    buying_base_price: _Price = 8.0
    """The base of the price at which vehicles sell (eq. 2), in cents a kWh."""
    imbalance_penalty: _Price = 5.0
    """What the aggregator loses on each kWh of imbalance, in cents."""

    households_per_vehicle: Annotated[float, Field(ge=0, le=1000)] = 1.0
    """The number of households for each vehicle. The total is rounded."""
    household_b: _Range[Coefficient] = Field(default=[2.0, 3.0])
    """The range from which a household's coefficient b is drawn (eq. 7)."""
    household_c: _Range[Coefficient] = Field(default=[175.0, 225.0])
    """The range from which a household's coefficient c is drawn (eq. 7)."""
    vehicle_f: _Range[Coefficient] = Field(default=[10.0, 600.0])
    """The range from which a vehicle's coefficient f is drawn (eq. 8)."""
    vehicle_g_kwh: _Range[Coefficient] = Field(default=[35.0, 200.0])
    """The range from which the energy g that a vehicle holds is drawn (eq. 8)."""
    household_kw: _Limit | None = None
    """The most power that a household draws. Without it, there is no limit."""
    charger_kw: _Limit | None = None
    """The most power that a vehicle moves. Without it, there is no limit."""
    vehicle_battery_kwh: _Limit | None = None
    """The capacity of a vehicle's battery. Without it, there is no limit."""

    alpha: _Range[Alpha] = Field(default=[0.1, 0.3])
    """The lowest and the highest α, the slope of the price, that the plan tries."""
    alpha_values: Annotated[int, Field(ge=1, le=1000)] = 21
    """The number of values of α that the plan tries."""
    purchase_kwh_per_user: _Range[_Energy] = Field(default=[5.0, 40.0])
    """The least and the most that the aggregator buys in an interval, in kWh for each user."""
    battery_kwh: Annotated[float, Field(ge=0.001, le=1e6)] = 100.0
    """The capacity of the aggregator's battery."""
    battery_steps: Annotated[int, Field(ge=1, le=2000)] = 100
    """The number of steps into which the plan divides that battery."""
    initial_kwh: _Energy = 0.0
    """The energy in that battery at the start."""

    responses: Literal["simultaneous", "turns"] = "simultaneous"
    """Whether users bid all at once, or in turns as in Algorithm 1."""
    tolerance_kwh: Annotated[float, Field(ge=1e-6, le=1e6)] = 0.001
    """Bids have settled once their residual is within this."""
    survey_s: _Span = 90.0
    """The time for the users' reports."""
    solve_s: Annotated[float, Field(ge=0, le=86_400)] = 1.0
    """The emulated time that the plan takes."""
    negotiation_s: _Span = 600.0
    """The longest time for the bids of one interval."""
    reply_timeout_s: _Span = 60.0
    """The wait for a bid."""

    @property
    def step_kwh(self) -> float:
        return self.battery_kwh / self.battery_steps

    @property
    def initial_level(self) -> int:
        return round(self.initial_kwh / self.step_kwh)

    @property
    def lead_s(self) -> float:
        """The longest that an interval waits for its awards."""
        return self.survey_s + self.solve_s + self.negotiation_s

    @property
    def limits(self) -> Limits:
        """A charger must be able to move its energy even after the longest negotiation."""
        flow_h = FLOW_SHARE * (self.interval_s - self.lead_s) / 3600
        return Limits(
            (self.household_kw or inf) * self.interval_s / 3600,
            (self.charger_kw or inf) * flow_h,
            self.vehicle_battery_kwh or inf,
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.supplier_prices is not None and len(self.supplier_prices) != self.intervals:
            count = len(self.supplier_prices)
            raise ValueError(f"supplier_prices has {count} prices for {self.intervals} intervals")
        if self.buying_base_price > self.selling_base_price:
            raise ValueError(
                "buying_base_price is above selling_base_price, so a vehicle's utility is not"
                " concave and there may be no equilibrium"
            )
        if self.alpha_values == 1 and self.alpha[0] != self.alpha[1]:
            raise ValueError("alpha_values is 1, so both ends of alpha must be the same")
        if self.vehicle_g_kwh[1] > (self.vehicle_battery_kwh or inf):
            raise ValueError("vehicle_g_kwh goes above vehicle_battery_kwh")
        if self.initial_kwh > self.battery_kwh:
            raise ValueError("initial_kwh is above battery_kwh")
        if not isclose(self.initial_level * self.step_kwh, self.initial_kwh):
            raise ValueError(
                f"initial_kwh is not a multiple of battery_kwh / battery_steps ({self.step_kwh:g})"
            )
        if self.lead_s >= self.interval_s:
            raise ValueError(
                f"survey_s + solve_s + negotiation_s ({self.lead_s:g}) leaves none of interval_s"
                f" ({self.interval_s:g}) for the energy to flow"
            )
        return self


class PricingScenario(Scenario):
    inputs: PriceInputs = PriceInputs()
    pricing: PricingSettings = PricingSettings()

    @property
    def households(self) -> int:
        return round(self.fleet.vehicles * self.pricing.households_per_vehicle)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        settings = self.pricing
        if self.inputs.prices and settings.supplier_prices:
            raise ValueError("pricing.supplier_prices has no effect with inputs.prices")
        size = (self.fleet.vehicles + self.households) * settings.intervals
        if size > MAX_USER_INTERVALS:
            raise ValueError(
                f"fleet.vehicles, with their households, × pricing.intervals is {size:,};"
                f" the limit is {MAX_USER_INTERVALS:,}"
            )
        if size * settings.alpha_values * (2 * settings.battery_steps + 1) > MAX_DEMANDS:
            raise ValueError(
                f"the plan would work out over {MAX_DEMANDS:,} demands; lower fleet.vehicles,"
                " pricing.alpha_values or pricing.battery_steps"
            )
        return self
