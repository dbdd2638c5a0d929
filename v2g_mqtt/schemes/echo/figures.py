from collections.abc import Iterator

from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.panel import Panel, new_figure
from v2g_mqtt.schemes.echo.model import EchoRow


def panels(run: Run) -> Iterator[Panel]:
    vehicles = run.table(EchoRow)
    figure, (axes,) = new_figure(wide=True, height_in=3.2)
    waits_ms = 1000 * vehicles["waited_s"] / (vehicles["replies"] + vehicles["timeouts"])
    axes.hist(waits_ms.round(6), bins=40, rwidth=0.9)
    axes.set(xlabel="Mean wait for a reply (ms)", ylabel="Vehicles")
    yield Panel("Round trips", "A request with no reply counts with its whole timeout.", figure)
