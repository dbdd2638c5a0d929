"""The `[parking]` table, and the files that a parking scenario may name."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2g_mqtt.inputs.feeders import FeederInputs
from v2g_mqtt.inputs.settings import LoadInputs, PriceInputs, SessionInputs, SolarInputs
from v2g_mqtt.schemes.parking.model.demand import Policy
from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.settings import Fraction, Settings

MAX_LOTS = 50
MAX_CHARGERS = 10_000  # In one lot, whose forecast must fit in one MQTT packet.
MAX_VEHICLES = 1_000_000
MAX_BATTERY_KWH = 10_000.0
MIN_RATING_KW, MAX_RATING_KW = 0.1, 5000.0  # Of a vehicle that has a power of its own.


_Power = Annotated[float, Field(ge=0, le=1e6)]
_Hourly = Annotated[list[_Power], Field(min_length=24, max_length=24)]
_Wait = Annotated[float, Field(ge=0, le=3600)]


class Lot(Settings):
    bus: int
    chargers: Annotated[int, Field(ge=1, le=MAX_CHARGERS)]
    mean_stay_min: Annotated[float, Field(ge=1, le=1440)] | None = None


class Generator(Settings):
    """Solar generation at unity power factor."""

    bus: int
    peak_kw: _Power


class PoissonArrivals(Settings):
    model: Literal["poisson"] = "poisson"
    hourly: _Hourly = [1.0] * 24
    stay_shape: Annotated[float, Field(ge=0.1, le=100)] = 1.0
    early_share: Fraction = 0.05
    max_arrival_soc: Fraction = 0.5
    min_target_soc: Fraction = 0.9


class RecordedArrivals(Settings):
    model: Literal["records"] = "records"
    recorded_power: bool = True  # Where a session has one, in place of `charger_kw`.


class ParkingSettings(Settings):
    policy: Policy = "v2v"
    compare: list[Policy] = Field(["uncoordinated", "fcfs"], max_length=5)
    lots: Annotated[list[Lot], Field(min_length=1, max_length=MAX_LOTS)]
    generators: list[Generator] = Field([], max_length=1000)

    start_h: Annotated[int, Field(ge=0, le=23)] = 0
    duration_h: Annotated[int, Field(ge=1, le=24)] = 24
    overtime_h: Annotated[int, Field(ge=0, le=24)] = 0
    period_min: Literal[5, 10, 15, 20, 30, 60] = 10
    lead_s: Annotated[float, Field(ge=1, le=3600)] = 60.0
    reply_timeout_s: Annotated[float, Field(ge=0.001, le=3600)] = 25.0
    solve_s: _Wait = 5.0
    forecast_error: Annotated[float, Field(ge=1e-6, le=0.999)] = 0.1

    charger_kw: Annotated[float, Field(ge=0.1, le=1000)] = 7.2
    charger_efficiency: Annotated[float, Field(ge=0.5, le=1)] = 0.9
    safe_power_kw: _Power = 0.0
    battery_kwh: Annotated[float, Field(ge=1, le=1000)] = 30.0
    min_soc: Annotated[float, Field(ge=0, le=0.9)] = 0.2
    knee_soc: Annotated[float, Field(ge=0, le=0.99)] = 0.85
    end_power_share: Annotated[float, Field(ge=0.01, le=0.99)] = 0.2

    hourly_load: _Hourly | None = None
    peak_load_kw: _Power | None = None
    load_forecast_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    peak_price_per_kw: Annotated[float, Field(ge=0, le=1e4)] = 3.0
    min_voltage_pu: Annotated[float, Field(ge=0.8, le=0.999)] = 0.9
    max_voltage_pu: Annotated[float, Field(ge=1.001, le=1.2)] = 1.05
    line_rating_a: Annotated[float, Field(ge=1, le=1e5)] | None = None
    margin_kw: _Power = 7.2

    arrivals: Annotated[PoissonArrivals | RecordedArrivals, Field(discriminator="model")] = (
        PoissonArrivals()
    )

    @property
    def period_s(self) -> float:
        return 60.0 * self.period_min

    @property
    def periods(self) -> int:
        return (self.duration_h + self.overtime_h) * 60 // self.period_min

    @property
    def end_s(self) -> float:
        return self.periods * self.period_s

    def poll_s(self, period: int) -> float:
        return period * self.period_s - self.lead_s

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.solve_s < self.lead_s < self.period_s:
            raise ValueError("lead_s must be above solve_s and below period_min")
        if self.hourly_load and not any(self.hourly_load):
            raise ValueError("hourly_load is never above 0, so it gives no shape")
        if self.safe_power_kw > self.charger_kw:
            raise ValueError("safe_power_kw is above charger_kw")
        if isinstance(self.arrivals, RecordedArrivals):
            if any(lot.mean_stay_min for lot in self.lots):
                raise ValueError("a lot's mean_stay_min has no effect on recorded arrivals")
        elif self.arrivals.max_arrival_soc < self.min_soc:
            raise ValueError("arrivals.max_arrival_soc is below min_soc")
        elif not any((2 * self.arrivals.hourly)[self.start_h :][: self.duration_h]):
            raise ValueError("arrivals.hourly is 0 for all of duration_h")
        return self


class Inputs(SessionInputs, PriceInputs, LoadInputs, SolarInputs, FeederInputs):
    pass


class ParkingScenario(Scenario):
    inputs: Inputs = Inputs()
    parking: ParkingSettings

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.inputs.sessions and not isinstance(self.parking.arrivals, RecordedArrivals):
            raise ValueError(
                'inputs.sessions has no effect without parking.arrivals.model = "records",'
                " as in the scenario parking-records"
            )
        if self.inputs.load and self.parking.hourly_load:
            raise ValueError("parking.hourly_load has no effect with inputs.load")
        if self.inputs.solar and not self.parking.generators:
            raise ValueError(
                "inputs.solar has no effect without parking.generators,"
                " such as [{bus = 37, peak_kw = 300}]"
            )
        if self.fleet.vehicles > MAX_VEHICLES:
            raise ValueError(f"fleet.vehicles is above this scheme's {MAX_VEHICLES:,}")
        return self
