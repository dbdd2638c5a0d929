"""What a bridge must know of its charger. It is stored with the charger's login."""

import re
from math import floor
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2g_mqtt.settings import Settings

MIN_CURRENT_A = 6  # The pilot signal of IEC 61851 has no word for less.
MAX_GO_E_CURRENT_A = 32

_TOPIC = re.compile(r"/?[\w .:-]+(/[\w .:-]+)*", re.ASCII)
_RESERVED_TOPICS = ("v2g", "openevse/announce")


class BridgeSettings(Settings):
    """Currents are for each phase, and the voltage is between a phase and neutral."""

    protocol: Literal["openevse", "go-e", "ocpp"]
    topic: Annotated[str, Field(max_length=100)] | None = None
    max_current_a: Annotated[int, Field(ge=MIN_CURRENT_A, le=80)]
    # Holds when no run is in charge. With "own", the charger's own settings do.
    safe_current_a: int | Literal["own"] = 0
    phases: Literal[1, 3]
    voltage_v: Annotated[float, Field(ge=100, le=280)] = 230.0

    @model_validator(mode="after")
    def _check_currents(self) -> Self:
        if self.protocol == "go-e" and self.max_current_a > MAX_GO_E_CURRENT_A:
            raise ValueError(f"a go-e charger takes at most {MAX_GO_E_CURRENT_A} A")
        if self.safe_current_a not in (0, "own", *range(MIN_CURRENT_A, self.max_current_a + 1)):
            raise ValueError(
                f"the safe current is 0, {MIN_CURRENT_A} to {self.max_current_a} A, or 'own'"
            )
        return self

    @model_validator(mode="after")
    def _check_topic(self) -> Self:
        if self.protocol == "ocpp":
            if self.topic is not None:
                raise ValueError("a topic has no effect with OCPP")
        elif self.topic is None or not _TOPIC.fullmatch(self.topic):
            example = "go-eCharger/012345" if self.protocol == "go-e" else "openevse-1a2b"
            raise ValueError(f"the topic is the charger's base topic, such as {example}")
        elif taken := next(filter(self.overlaps, _RESERVED_TOPICS), None):
            raise ValueError(f"the topic {self.topic} overlaps {taken}; give the charger another")
        return self

    @property
    def roots(self) -> tuple[str, str]:
        """Its topics start with one of these: firmware differs on the leading slash."""
        bare = (self.topic or "").removeprefix("/")
        return f"{bare}/", f"/{bare}/"

    def overlaps(self, topic: str) -> bool:
        ours, theirs = self.roots[0], f"{topic.removeprefix('/')}/"
        return self.topic is not None and (ours.startswith(theirs) or theirs.startswith(ours))

    def power_kw(self, current_a: float) -> float:
        return current_a * self.voltage_v * self.phases / 1000

    def current_a(self, power_kw: float) -> int:
        """The highest current within both the power and the limit; 0 if that is under the floor."""
        current_a = floor(min(power_kw / self.power_kw(1) + 1e-9, self.max_current_a))
        return current_a if current_a >= MIN_CURRENT_A else 0
