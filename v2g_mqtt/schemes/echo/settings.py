from typing import Annotated

from pydantic import Field

from v2g_mqtt.schemes.scenario import Scenario
from v2g_mqtt.settings import Settings


class EchoSettings(Settings):
    rounds: Annotated[int, Field(ge=1, le=10_000_000)] = 20
    """The number of requests from each vehicle."""
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 30.0
    """How long a vehicle waits for a reply."""


class EchoScenario(Scenario):
    echo: EchoSettings = EchoSettings()
