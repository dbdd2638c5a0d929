"""Figures of the mesh."""

from collections.abc import Iterator

from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.panel import Panel


def network_panels(run: Run) -> Iterator[Panel]:
    yield from ()
