"""What publishers leave unsaid in their files: units, zones, and whether a time is an end.

A convention is a fuller name for a column, which is then read as if the file had it.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from v2g_mqtt.inputs.cells.stamps import DateOrder
from v2g_mqtt.inputs.table import Table, words


class Publisher(NamedTuple):
    """Patterns match names in lower case and without spaces or punctuation."""

    name: str
    marks: tuple[str, ...]  # Each matches a column.
    meanings: Mapping[str, str]
    date_order: DateOrder | None = None
    has_footer: bool = False
    title: str = ""  # Matches within what stands above the header.

    def meaning(self, column_name: str) -> str | None:
        key = _key(column_name)
        return next((said for name, said in self.meanings.items() if re.fullmatch(name, key)), None)


_SMARD = "(originalauflösungen|berechneteauflösungen|(original|calculated)resolutions)"
PUBLISHERS = (
    Publisher(
        "AEMO",
        ("settlementdate", "rrp|totaldemand|regionid|scheduleddemandmw"),
        {"settlementdate": "end (UTC+10)", "rrp": "price (AUD/MWh)", "totaldemand": "load (MW)"},
    ),
    Publisher(
        "ERCOT",
        ("deliverydate", "hourending", "dstflag|repeatedhourflag"),
        {
            "hourending": "hour ending (America/Chicago)",
            "settlementpointprice|lmp": "price (USD/MWh)",
        },
        date_order="mdy",
    ),
    Publisher(
        "PJM",
        ("datetimebeginningept",),
        {
            "datetimebeginningept": "start (America/New_York)",
            "datetimeendingept": "end (America/New_York)",
            "totallmp(da|rt)?": "price (USD/MWh)",
            "mw|instantaneousload": "load (MW)",
        },
        date_order="mdy",
    ),
    Publisher(
        "SMARD",
        (f".*mwh{_SMARD}",),
        {
            "datumvon|startdate|anfang|start": "start (Europe/Berlin)",
            f"(gesamt|total)?(netzlast|gridload)mwh{_SMARD}": "load (MWh)",
        },
    ),
    Publisher(
        "PVGIS",
        ("time", "hsun", "t2m"),
        {"time": "time (UTC)", "p": "solar (W)"},
        has_footer=True,
    ),
    Publisher(
        "PVWatts",
        ("month", "day", "hour", "acsystemoutputw"),
        {"hour": "hour (standard time)", "acsystemoutputw": "solar (W)"},
        has_footer=True,
    ),
    Publisher(
        "renewables.ninja",
        ("time", "electricity"),
        {"time": "time (UTC)", "electricity": "solar (kW)"},
        title="renewablesninjasolar",
    ),
    # Without its title, such a file may as well hold wind power.
    Publisher(
        "renewables.ninja",
        ("time", "localtime", "electricity"),
        {"time": "time (UTC)", "electricity": "electricity (kW)"},
    ),
    Publisher("renewables.ninja", ("time",), {"time": "time (UTC)"}, title="renewablesninja"),
)


def publisher_of(table: Table) -> Publisher | None:
    names, title = set(map(_key, table.header)), _key(table.title)
    for publisher in PUBLISHERS:
        is_marked = (any(re.fullmatch(mark, name) for name in names) for mark in publisher.marks)
        if publisher.title in title and all(is_marked):
            return publisher
    return None


def _key(name: str) -> str:
    return words(name[:10_000]).replace(" ", "")
