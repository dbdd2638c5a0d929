"""The `[auction]` table. Prices are in yuan a kWh."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2g_mqtt.inputs.settings import LoadInputs
from v2g_mqtt.schemes.auction.model.clearing import MAX_EXACT_BIDS
from v2g_mqtt.schemes.auction.model.tariff import Tariff
from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.settings import Fraction, NonNegative, Positive, Settings

MAX_AGGREGATORS = 100_000

_Price = Annotated[float, Field(ge=0, le=1e4)]
_Energy = Annotated[float, Field(ge=0.001, le=1e4)]
_Power = Annotated[float, Field(ge=0.1, le=1e4)]
_Span = Annotated[float, Field(ge=0.01, le=86_400)]


class GroupRules(Settings):
    """Aggregators take the caps in turn. Without any, their power has no bound."""

    power_caps_kw: list[Positive] = Field(default=[], max_length=MAX_AGGREGATORS)


class PublishedRules(GroupRules):
    """GSF, or PC-GSF under a cap, and then GD."""

    model: Literal["published"] = "published"
    eta: Annotated[float, Field(gt=0, le=1)] = 0.9


class RepairedRules(GroupRules):
    model: Literal["repaired"] = "repaired"
    eta: Annotated[float, Field(gt=0, le=1)] = 0.9


class PostedRules(GroupRules):
    """The repaired rules, with each member's share announced before the bids."""

    model: Literal["posted"] = "posted"
    share_kwh: _Energy = 10.0


class GsbRules(Settings):
    model: Literal["gsb"] = "gsb"


class VcgRules(Settings):
    model: Literal["vcg"] = "vcg"


Rules = PublishedRules | RepairedRules | PostedRules | GsbRules | VcgRules


class CurveDemand(Settings):
    """The deficit is the load above `supply_share` of its peak."""

    model: Literal["curve"] = "curve"
    supply_share: Fraction = 0.8
    peak_kw: Positive | None = None  # Scales the curve, be it assumed or from a file.


class FixedDemand(Settings):
    model: Literal["fixed"] = "fixed"
    deficit_kwh: NonNegative = 3000.0  # In each slot.


class AuctionSettings(Settings):
    aggregators: Annotated[int, Field(ge=1, le=MAX_AGGREGATORS)] = 10
    group_deviation: Annotated[float, Field(ge=0, le=1e7)] = 2.0
    slots: Annotated[int, Field(ge=1, le=1440)] = 48
    slot_s: _Span = 1800.0

    min_spare_kwh: _Energy = 7.857
    max_spare_kwh: _Energy = 33.162
    min_offer_kwh: _Energy = 7.857
    max_ask_kwh: NonNegative = 2000.0
    min_power_kw: _Power = 75.0
    max_power_kw: _Power = 100.0
    unreliable_share: Fraction = 0.0
    strikes_to_bar: Annotated[int, Field(ge=1, le=1_000_000)] = 1

    base_price: _Price = 0.2983
    price_per_kwh2: Annotated[float, Field(ge=0, le=1)] = 0.00015
    knee_kwh: NonNegative = 2000.0
    generator_premium: _Price = 0.23

    spread_s: Annotated[float, Field(ge=0, le=86_400)] = 60.0
    bid_window_s: _Span = 75.0
    group_window_s: _Span = 30.0

    rules: Annotated[Rules, Field(discriminator="model")] = PublishedRules()
    demand: Annotated[CurveDemand | FixedDemand, Field(discriminator="model")] = CurveDemand()

    @property
    def tariff(self) -> Tariff:
        return Tariff(self.base_price, self.price_per_kwh2, self.knee_kwh, self.generator_premium)

    @property
    def slot_h(self) -> float:
        return self.slot_s / 3600

    @property
    def delivery_s(self) -> float:
        """What is left of a slot after its last award."""
        return self.slot_s - self.bid_window_s - self.group_window_s - self.spread_s

    @property
    def least_kwh(self) -> float:
        """No smaller offer can win."""
        share_kwh = self.rules.share_kwh if isinstance(self.rules, PostedRules) else 0.0
        return max(self.min_offer_kwh, share_kwh)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_spare_kwh > self.max_spare_kwh:
            raise ValueError("min_spare_kwh is above max_spare_kwh")
        if self.min_power_kw > self.max_power_kw:
            raise ValueError("min_power_kw is above max_power_kw")
        if self.spread_s >= self.bid_window_s:
            raise ValueError("spread_s must be below bid_window_s, or invitations come too late")
        if self.delivery_s <= 0:
            raise ValueError("slot_s must exceed bid_window_s + group_window_s + spread_s")
        most_kwh = min(self.max_spare_kwh, self.max_power_kw * self.delivery_s / 3600)
        if most_kwh < self.least_kwh:
            key = "min_offer_kwh" if most_kwh < self.min_offer_kwh else "rules.share_kwh"
            raise ValueError(
                f"{key} is above the {most_kwh:.4g} kWh that a vehicle can deliver in a slot,"
                " given max_spare_kwh, max_power_kw and slot_s"
            )
        return self


class AuctionScenario(Scenario):
    auction: AuctionSettings = AuctionSettings()
    inputs: LoadInputs = LoadInputs()

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if isinstance(self.auction.rules, VcgRules) and self.fleet.vehicles > MAX_EXACT_BIDS:
            raise ValueError(
                f"the vcg rules try every subset of the fleet, so fleet.vehicles must be at most"
                f" {MAX_EXACT_BIDS}; the gsb rules take any fleet"
            )
        if self.inputs.load and isinstance(self.auction.demand, FixedDemand):
            raise ValueError("inputs.load has no effect when auction.demand.model is fixed")
        return self
