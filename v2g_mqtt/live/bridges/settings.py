"""What a bridge must know of its charger. It is stored with the charger's login."""

from collections.abc import Iterable
from math import floor
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2g_mqtt.live.bridges.mapping import (
    BASE,
    MIN_CURRENT_A,
    READY_MAPPINGS,
    TOPIC,
    DeviceMapping,
    ready_mapping,
)
from v2g_mqtt.live.bridges.register import MAX_POWER_KW
from v2g_mqtt.settings import Settings

MAX_GO_E_CURRENT_A = 32
MIN_DISCHARGE_KW = 0.1  # Less may round to nothing in a profile.

_RESERVED_TOPICS = ("v2g", "openevse/announce")
_EXAMPLE_TOPICS = {
    "openevse": "openevse-1a2b",
    "go-e": "go-eCharger/012345",
    "tasmota": "tasmota_1A2B3C",
    "shelly": "shellyplusplugs-1a2b3c4d5e6f",
    "shelly-gen1": "shellies/shellyplug-s-1A2B3C",
    "mqtt": "lab/load-1",
}


class BridgeSettings(Settings):
    """Currents are for each phase, and the voltage is between a phase and neutral."""

    protocol: Literal["openevse", "go-e", "ocpp", "tasmota", "shelly", "shelly-gen1", "mqtt"]
    topic: Annotated[str, Field(max_length=100)] | None = None
    max_current_a: Annotated[int, Field(ge=1, le=80)]
    # Holds when no run is in charge. With "own", the charger's own settings do.
    safe_current_a: int | Literal["own"] = 0
    phases: Literal[1, 3]
    voltage_v: Annotated[float, Field(ge=100, le=280)] = 230.0
    max_discharge_kw: Annotated[float, Field(ge=0, lt=MAX_POWER_KW)] = 0.0
    mapping: DeviceMapping | None = None

    @model_validator(mode="after")
    def _check_protocol(self) -> Self:
        if (self.protocol == "mqtt") != (self.mapping is not None):
            raise ValueError("the role mqtt needs a mapping, and no other role takes one")
        if self.max_discharge_kw and self.protocol != "ocpp":
            raise ValueError("only an OCPP 2.1 charger can be asked to discharge")
        return self

    @model_validator(mode="after")
    def _check_currents(self) -> Self:
        least_a, most_a = self.min_current_a, self.max_current_a
        if most_a < least_a:
            raise ValueError(f"the maximum current is at least {least_a} A")
        if self.protocol == "go-e" and most_a > MAX_GO_E_CURRENT_A:
            raise ValueError(f"a go-e charger takes at most {MAX_GO_E_CURRENT_A} A")
        own = () if self.device_mapping else ("own",)
        if self.safe_current_a not in (0, *own, *range(least_a, most_a + 1)):
            currents = f"{least_a} to {most_a}" if least_a < most_a else most_a
            choices = f", {currents} A, or 'own'" if own else f" or {currents} A"
            raise ValueError(f"the safe current is 0{choices}")
        return self

    @model_validator(mode="after")
    def _check_topic(self) -> Self:
        if not any(BASE in root for root in self._root_templates):
            if self.topic is not None:
                where = f"a mapping that has no {BASE}" if self.mapping else "OCPP"
                raise ValueError(f"a topic has no effect with {where}")
        elif self.topic is None or not TOPIC.fullmatch(self.topic):
            example = _EXAMPLE_TOPICS[self.protocol]
            raise ValueError(f"the topic is the charger's base topic, such as {example}")
        if taken := self.overlap(_RESERVED_TOPICS):
            raise ValueError(f"the topic overlaps {taken}; give the charger another")
        return self

    @property
    def device_mapping(self) -> DeviceMapping | None:
        return ready_mapping(self.protocol) if self.protocol in READY_MAPPINGS else self.mapping

    @property
    def min_current_a(self) -> int:
        """A switch gives all that its load draws, or nothing."""
        if mapping := self.device_mapping:
            return mapping.min_current_a if mapping.adjustable else self.max_current_a
        return MIN_CURRENT_A

    @property
    def roots(self) -> list[str]:
        """All its topics lie under these."""
        return [self.topic_of(root) for root in self._root_templates]

    @property
    def _root_templates(self) -> list[str]:
        if mapping := self.device_mapping:
            return mapping.roots
        return [] if self.protocol == "ocpp" else [BASE]

    def topic_of(self, template: str) -> str:
        return template.replace(BASE, self.topic or "")

    def overlap(self, roots: Iterable[str]) -> str | None:
        """The first of `roots` that shares topics with ours. Firmware differs on a leading /."""
        ours = [f"{root.removeprefix('/')}/" for root in self.roots]
        for root in roots:
            theirs = f"{root.removeprefix('/')}/"
            if any(one.startswith(theirs) or theirs.startswith(one) for one in ours):
                return root
        return None

    def power_kw(self, current_a: float) -> float:
        return current_a * self.voltage_v * self.phases / 1000

    def current_a(self, power_kw: float) -> int:
        """The highest current within both the power and the limit; 0 if that is under the floor."""
        current_a = floor(min(power_kw / self.power_kw(1) + 1e-9, self.max_current_a))
        return current_a if current_a >= self.min_current_a else 0

    def fit_kw(self, power_kw: float) -> float:
        """What the charger is offered when the run asks for `power_kw`."""
        if power_kw < 0:
            discharge_kw = min(-power_kw, self.max_discharge_kw)
            return -discharge_kw if discharge_kw >= MIN_DISCHARGE_KW else 0.0
        return self.power_kw(self.current_a(power_kw))

    def shortfall(self, power_kw: float) -> str | None:
        """Why the charger cannot give that power, if it is more than a matter of rounding."""
        least_kw, most_kw = self.power_kw(self.min_current_a), self.power_kw(self.max_current_a)
        if power_kw < 0 and not self.max_discharge_kw:
            return "cannot discharge" + " without --max-discharge-kw" * (self.protocol == "ocpp")
        if power_kw < 0 and self.fit_kw(power_kw) != power_kw:
            return f"discharges only from {MIN_DISCHARGE_KW} to {self.max_discharge_kw:g} kW"
        if power_kw > 0 and not self.current_a(power_kw):
            return f"cannot charge below {self.min_current_a} A, which is {least_kw:.3g} kW"
        return f"gives at most {most_kw:.3g} kW" if power_kw >= most_kw + self.power_kw(1) else None
