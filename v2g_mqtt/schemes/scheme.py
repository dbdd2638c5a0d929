"""What a scheme gives the emulator."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

from v2g_mqtt.actors.actor import Actor, Stage
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.summary import Metric
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.scenario import Scenario

if TYPE_CHECKING:
    from v2g_mqtt.results.panel import Panel

S = TypeVar("S", bound=Scenario)


class Scheme(ABC, Generic[S]):
    """One instance serves one run: `solve`, `find_optimum`, `cast` and `measure`, in order."""

    title: ClassVar[str]
    scenario_type: ClassVar[type[Scenario]]
    metrics: ClassVar[Mapping[str, Metric]]  # The first is the headline.
    # A module with `panels(run)`. Only a report imports it, since matplotlib is slow to import.
    figures_module: ClassVar[str | None] = None
    # For the report: a sentence on how `find_optimum` works. Without it, that is not called.
    optimum_method: ClassVar[str] = ""

    def __init__(self, scenario: S) -> None:
        self.scenario = scenario
        self.streams = Streams(scenario.seed)
        self.warnings: list[str] = []  # Sentences for the terminal and the report.

    @cached_property  # Not set in `__init__`, so that a scheme's own member of this name stands.
    def notes(self) -> list[str]:
        """Like `warnings`, for what is no cause for alarm."""
        return []

    @property
    @abstractmethod
    def duration_s(self) -> float:
        """The emulated time that a run is expected to take, for showing progress."""

    @property
    def limit_s(self) -> float:
        """An actor that still runs after this long, faults aside, has stalled."""
        return 2 * self.duration_s + 3600

    def solve(self, tables: Tables) -> dict[str, float]:
        """The reference's metrics: the same scenario, solved centrally with no network.

        If a scheme leaves this out, its reference is its own actors on the ideal link.
        """
        return {}

    def find_optimum(self) -> dict[str, float]:
        """For some metrics, a value that no run of this scenario can better, on any network."""
        return {}

    @abstractmethod
    def cast(self, stage: Stage) -> Iterable[Actor]:
        """Every actor, each given only what it would know by itself."""

    @abstractmethod
    def measure(self, tables: Tables) -> dict[str, float]:
        """The run's metrics, from the rows that its actors recorded."""

    @classmethod
    def panels(cls, run: Run) -> Iterator["Panel"]:
        """The report's figures, from the run's folder alone."""
        if cls.figures_module:
            yield from import_module(cls.figures_module).panels(run)
