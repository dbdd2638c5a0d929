"""What a run's chargers did to its `[feeder]`."""

from collections.abc import Iterator

import numpy as np

from v2g_mqtt.results.feeder import FeederPeriodRow
from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.panel import BLUE, GREY, RED, Panel, legend_above, new_figure, time_unit

_LABELS = {
    "chargers_kw": "Chargers' power (kW)",
    "min_voltage_pu": "Lowest voltage (pu)",
    "loss_kw": "Line losses (kW)",
}


def feeder_panels(run: Run) -> Iterator[Panel]:
    if "feeder_violation_s" not in run.summary.reference:
        return
    lines = [("Ideal link", GREY, run.reference(FeederPeriodRow))]
    if run.emulated:
        lines.append(("This run", BLUE, run.table(FeederPeriodRow)))
    figure, panes = new_figure(1, len(_LABELS), wide=True, height_in=3.4, sharex=True)
    period_s = lines[0][2]["duration_s"][0]
    unit_s, time_label = time_unit(period_s * len(lines[0][2]))
    for axes, (column, label) in zip(panes, _LABELS.items(), strict=True):
        for name, colour, periods in lines:
            edges = period_s * np.arange(len(periods) + 1) / unit_s
            axes.stairs(periods[column], edges, baseline=None, color=colour, label=name, lw=1.4)
        axes.set(xlabel=time_label, ylabel=label)
    if len(broken := lines[-1][2].filter("violated")):
        middles = (broken["time_s"] + period_s / 2) / unit_s
        panes[1].plot(middles, broken["min_voltage_pu"], ".", color=RED, label="Past a limit")
    legend_above(figure, panes[1])
    caption = f"By AC power flow, on the metered mean power of each {period_s:g} s."
    yield Panel("Power, voltage and losses", caption, figure)
