"""`report.html`: one file that works offline."""

import re
from base64 import b64encode
from collections.abc import Iterable, Mapping
from io import BytesIO
from typing import Any

import matplotlib
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from v2g_mqtt.results import text
from v2g_mqtt.results.folder import REPORT_FILE, Run, write_atomically
from v2g_mqtt.results.network_figures import network_panels
from v2g_mqtt.results.panel import STYLE, Panel
from v2g_mqtt.results.summary import Metric
from v2g_mqtt.results.traffic_figures import traffic_panels

_TEMPLATES = Environment(
    loader=PackageLoader("v2g_mqtt.results"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_report(
    run: Run, title: str, metrics: Mapping[str, Metric], panels: Iterable[Panel]
) -> None:
    """Pass `panels` as a generator, so that its figures are drawn in the report's style."""
    with matplotlib.rc_context(STYLE):
        sections = {"The market": [_view(panel) for panel in panels]}
        if run.emulated:
            network = [*traffic_panels(run), *network_panels(run)]
            sections["The network"] = [_view(panel) for panel in network]
    page = _TEMPLATES.get_template("run.html").render(
        title=title,
        run=run,
        summary=run.summary,
        lines=text.metric_lines(run.summary, metrics),
        facts=text.network_facts(run.summary),
        sections=sections,
        scenario_text=tomli_w.dumps(run.settings),
        number=text.number,
    )
    write_atomically(run.folder / REPORT_FILE, page)


def _view(panel: Panel) -> dict[str, Any]:
    view: dict[str, Any] = {"title": panel.title, "caption": panel.caption}
    if isinstance(panel.content, Figure):
        svg = BytesIO()
        panel.content.savefig(svg, format="svg", metadata={"Date": None})
        view["svg"] = b64encode(svg.getvalue()).decode()
        view["file"] = re.sub(r"\W+", "-", panel.title.lower()).strip("-") + ".svg"
        view["wide"] = panel.content.get_figwidth() > 8
    else:
        view["columns"] = panel.content.columns
        view["rows"] = [[_cell(value) for value in row] for row in panel.content.rows()]
        view["wide"] = panel.content.width > 5
    return view


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return text.number(value)
    return "" if value is None else str(value)
