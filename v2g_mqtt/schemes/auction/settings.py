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
    """The limits on the aggregators' power, which they take in turn."""


class PublishedRules(GroupRules):
    """GSF, or PC-GSF under a cap, and then GD."""

    model: Literal["published"] = "published"
    """The auction's rules: the paper's, our repair, a posted share, or one of two baselines."""
    eta: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The share of the bids, by largest offer, from which a group is formed."""


class RepairedRules(GroupRules):
    model: Literal["repaired"] = "repaired"
    eta: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The share of the bids, by largest offer, from which a group is formed."""


class PostedRules(GroupRules):
    """The repaired rules, with each member's share announced before the bids."""

    model: Literal["posted"] = "posted"
    share_kwh: _Energy = 10.0
    """The energy that each member sells, which is announced before the bids."""


class GsbRules(Settings):
    model: Literal["gsb"] = "gsb"


class VcgRules(Settings):
    model: Literal["vcg"] = "vcg"


Rules = PublishedRules | RepairedRules | PostedRules | GsbRules | VcgRules


class CurveDemand(Settings):
    """The deficit is the load above `supply_share` of its peak."""

    model: Literal["curve"] = "curve"
    """Whether the deficit follows a load curve, or is the same in each slot."""
    supply_share: Fraction = 0.8
    """The share of the peak load that the grid supplies by itself."""
    peak_kw: Positive | None = None
    """Scales the load curve to this peak, be it assumed or from a file."""


class FixedDemand(Settings):
    model: Literal["fixed"] = "fixed"
    deficit_kwh: NonNegative = 3000.0
    """The deficit in each slot."""


class AuctionSettings(Settings):
    aggregators: Annotated[int, Field(ge=1, le=MAX_AGGREGATORS)] = 10
    """The number of aggregators, among which the vehicles are divided."""
    group_deviation: Annotated[float, Field(ge=0, le=1e7)] = 2.0
    """The standard deviation of the number of vehicles at an aggregator."""
    slots: Annotated[int, Field(ge=1, le=1440)] = 48
    """The number of slots, each with an auction."""
    slot_s: _Span = 1800.0
    """The length of a slot."""

    min_spare_kwh: _Energy = 7.857
    """The least energy that a vehicle has to sell, once for the whole run."""
    max_spare_kwh: _Energy = 33.162
    """The most energy that a vehicle has to sell."""
    min_offer_kwh: _Energy = 7.857
    """A vehicle with less than this left stops bidding."""
    max_ask_kwh: NonNegative = 2000.0
    """Each vehicle's ask Q is drawn from 0 to this in each slot. Results depend on it strongly."""
    min_power_kw: _Power = 75.0
    """The lowest power at which a vehicle discharges."""
    max_power_kw: _Power = 100.0
    """The highest power at which a vehicle discharges."""
    unreliable_share: Fraction = 0.0
    """The share of vehicles that bid, and then ignore their awards."""
    strikes_to_bar: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    """The number of unfulfilled awards after which a vehicle is no longer invited."""

    base_price: _Price = 0.2983
    """The valley tariff at which vehicles charge, in yuan a kWh."""
    price_per_kwh2: Annotated[float, Field(ge=0, le=1)] = 0.00015
    """How much the feedback price rises for each kWh of Q, up to the knee."""
    knee_kwh: NonNegative = 2000.0
    """The quantity beyond which the feedback price stays level."""
    generator_premium: _Price = 0.23
    """What a kWh from a generator costs above the feedback price, in yuan."""

    spread_s: Annotated[float, Field(ge=0, le=86_400)] = 60.0
    """Invitations and awards leave at random within this time."""
    bid_window_s: _Span = 75.0
    """The time from the start of a slot until the vehicles' bids are due."""
    group_window_s: _Span = 30.0
    """The time from then until the aggregators' bids are due."""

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
