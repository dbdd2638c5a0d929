"""How the time to read a file grows with its rows: each layout at one size and at ten times that.

    python -m benchmarks.readers [ROWS]

The times are CPU seconds of what `v2g inspect` does, each the best of three.
"""

import json
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from v2g_mqtt.inputs.description import describe_unknown
from v2g_mqtt.inputs.feeders import describe_feeder

FIRST, STEP = datetime(2020, 1, 1, tzinfo=UTC), timedelta(hours=1)


def hours(rows: int) -> list[tuple[int, datetime]]:
    return [(n, FIRST + n * STEP) for n in range(rows)]


def meter_readings(rows: int) -> str:
    lines = (f"{at},{at + 2.5 * STEP},{9 * n},{9 * n + 7},11" for n, at in hours(rows))
    return "\n".join(["Ladebeginn,Ladeende,Start (kWh),Ende (kWh),Leistung (kW)", *lines])


def numbered_hours(rows: int) -> str:
    lines = (f"{at:%d.%m.%Y},{at.hour + 1},{n % 97}" for n, at in hours(rows))
    return "\n".join(["Date,Hour Ending (UTC+1),Price (EUR/MWh)", *lines])


def utc_and_local(rows: int) -> str:
    lines = (f"{at:%F %R},{at + STEP:%F %R},{n % 97}" for n, at in hours(rows))
    return "\n".join(["# Renewables.ninja Solar PV", "time,local_time,electricity", *lines])


def nested_json(rows: int) -> str:
    records = [{"from": str(at), "price": {"net": n % 97}} for n, at in hours(rows)]
    return json.dumps({"data": {"unit": "EUR/MWh", "hours": records}})


def entsoe_xml(rows: int) -> str:
    points = "".join(
        f"<Point><position>{n + 1}</position><price.amount>{n}</price.amount></Point>"
        for n in range(24)
    )
    days = "".join(
        "<TimeSeries><price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period>"
        f"<start>{at}</start><end>{at + 24 * STEP}</end><resolution>PT60M</resolution>{points}"
        "</Period></TimeSeries>"
        for _, at in hours(rows)[::24]
    )
    return f"<Publication_MarketDocument><type>A44</type>{days}</Publication_MarketDocument>"


def matpower(rows: int) -> str:
    """A bus and a branch for each two rows, in a binary tree."""
    others = range(2, rows // 2)
    buses = "".join(f"{bus} 1 0.0001 0 0 0 1 1 0 20;\n" for bus in others)
    branches = "".join(f"{bus // 2} {bus} 0.001 0.001 0 0 0 0 0 0 1;\n" for bus in others)
    return (
        f"mpc.baseMVA = 1;\nmpc.bus = [1 3 0 0 0 0 1 1 0 20;\n{buses}];\n"
        f"mpc.gen = [1 0 0 0 0 1 1 1];\nmpc.branch = [{branches}];"
    )


def best_s(layout, rows: int) -> float:
    describe, times_s = describe_feeder if layout is matpower else describe_unknown, []
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_text(layout(rows))
        for _ in range(3):
            start_s = process_time()
            describe(path)
            times_s.append(process_time() - start_s)
    return min(times_s)


if __name__ == "__main__":
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 3600
    print(f"| Layout | {rows:,} rows (s) | {10 * rows:,} rows (s) | Ratio |")
    for layout in (
        meter_readings,
        numbered_hours,
        utc_and_local,
        nested_json,
        entsoe_xml,
        matpower,
    ):
        few_s, many_s = best_s(layout, rows), best_s(layout, 10 * rows)
        print(
            f"| `{layout.__name__}` | {few_s:.2f} | {many_s:.2f} | {many_s / few_s:.1f} |",
            flush=True,
        )
