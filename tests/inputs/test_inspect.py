import csv
import re
from datetime import datetime

import pytest

from tests.inputs.files import facts, shown, workbook, write
from tests.inputs.traces import sample
from v2g_mqtt.errors import InputError


def test_sessions_with_each_skipped_row(tmp_path):
    text = """start,end,kwh
        2024-03-14 09:00,2024-03-14 10:00,0
        2024-03-14 08:00,2024-03-14 10:00,7.5
        2024-03-14 08:00,2024-03-14 07:00,1
        Total,,8.5"""
    found = facts(write(tmp_path, text), "--set", "inputs.sessions_zone=Europe/Oslo")
    expected = {"kind": "sessions", "rows": 2, "skipped": 2, "energy_kwh": 7.5, "without_energy": 1}
    assert found.items() >= expected.items()
    assert (found["first"], found["last"]) == (
        "2024-03-14T08:00:00+01:00",
        "2024-03-14T09:00:00+01:00",
    )
    assert "line 4: it ends before it starts" in shown(tmp_path / "data.csv")
    assert found["skipped_rows"][1] == {
        "line": 5,
        "reason": "the start 'Total' is not a date and time",
    }


def test_the_mean_price_is_weighted_by_time(tmp_path):
    found = facts(write(tmp_path, "from,to,price (ct/kWh)\n00:00,06:00,10\n06:00,24:00,30\n"))
    assert (found["kind"], found["mean_price_per_mwh"]) == ("prices", 250)


def test_a_kind_that_the_columns_do_not_tell_is_asked_for(tmp_path):
    path = write(tmp_path, "time,kW\n00:00,2\n12:00,4\n")
    with pytest.raises(InputError, match="--kind"):
        facts(path)
    assert facts(path, "--kind", "solar")["energy_kwh"] == 72
    assert facts(path, "--set", "inputs.load_unit=W")["energy_kwh"] == 0.072
    with pytest.raises(InputError, match=r"the nearest is inputs\.load_unit"):
        facts(path, "--set", "inputs.load_unti=W")


def test_a_feeder_and_a_trace_are_recognised(tmp_path):
    lines = "from_bus,to_bus,r_ohm,x_ohm,to_bus_load_kw,to_bus_load_kvar\n1,2,0.1,0.1,50,10\n"
    assert facts(write(tmp_path, lines))["kind"] == "feeder"
    trace = facts(write(tmp_path, "$node_(0) set X_ 1\n$node_(0) set Y_ 2\n"))
    assert (trace["kind"], trace["vehicles"]) == ("mobility", 1)


def test_a_files_text_does_not_command_the_terminal(tmp_path):
    text = shown(write(tmp_path, "time,price [red]\x1b[2J\x9b EUR/MWh\n00:00,1\n"))
    assert r"price [red]\x1b[2J\x9b EUR/MWh" in text


@pytest.mark.parametrize(
    ("name", "rows", "skipped", "figure", "value"),
    [
        ("acn_office001.json", 300, 0, "energy_kwh", 5022.81),
        ("norway_charging_reports.csv", 2499, 0, "energy_kwh", 32607.28),
        ("boulder_2021.csv", 1500, 0, "energy_kwh", 10357.46),
        ("boulder_2021.csv", 1500, 0, "without_energy", 95),
        ("dundee_dmy_dates.csv", 796, 4, "energy_kwh", 7763.80),
        ("entsoe_old_DE-LU_2024.csv", 2279, 674, "mean_price_per_mwh", 65.23),
        ("entsoe_new_IT-North_15min_2025.csv", 2972, 0, "mean_price_per_mwh", 121.24),
        ("sumo_fcd_circles.xml", 943, 0, "vehicles", 26),
    ],
)
def test_public_files(name, rows, skipped, figure, value):
    found = facts(sample(name))
    assert (found["rows"], found["skipped"]) == (rows, skipped)
    assert found[figure] == pytest.approx(value, abs=0.006)


def test_a_public_file_saved_again_as_a_workbook(tmp_path):
    def typed(cell):
        if re.fullmatch(r"\d\d/\d\d/\d{4}", cell):
            return datetime.strptime(cell, "%d/%m/%Y")
        if re.fullmatch(r"\d\d:\d\d", cell):
            return datetime.strptime(cell, "%H:%M").time()
        return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell

    original = sample("dundee_dmy_dates.csv")
    rows = [list(map(typed, row)) for row in csv.reader(original.read_text().splitlines())]
    again, before = facts(workbook(tmp_path, data=rows)), facts(original)
    for name in ("first", "last", "rows", "skipped_rows", "energy_kwh", "mean_stay_h", "stations"):
        assert again[name] == before[name]


def test_a_delay_trace_with_its_figures(tmp_path):
    rows = "".join(f"{n / 2} {n + 1 if n < 21 else -1}\n" for n in range(25))
    found = facts(write(tmp_path, f"time_s one_way_ms\n{rows}"))
    expected = {"kind": "delays", "samples": 25, "span_s": 12.5, "step_s": 0.5, "loss": 0.16}
    assert found.items() >= expected.items()
    assert [found[f"{name}_round_trip_ms"] for name in ("median", "p95", "max")] == [22, 40, 42]
    assert "one way, so they are doubled" in shown(tmp_path / "data.csv")


def test_a_delay_trace_takes_a_lines_keys(tmp_path):
    path = write(tmp_path, "a,b\n1,7\n2,9\n")
    keys = ["trace_column=2", "network.links.0.trace_unit=s", "trace_interval_s=3"]
    found = facts(path, *(f"--set={key}" for key in keys))
    assert (found["median_round_trip_ms"], found["span_s"]) == (8000, 6)
    for key in ("trace_unit=h", "trace_interval_s=soon", "trace_colum=2"):
        with pytest.raises(InputError, match=f"^{key.partition('=')[0]} "):
            facts(path, "--set", key)
    with pytest.raises(InputError, match="trace_column"):
        facts(path, "--kind", "delays")


def test_records_with_a_delay_column_stay_records(tmp_path):
    path = write(tmp_path, "time,load (kW),latency_ms\n00:00,2,30\n12:00,4,40\n")
    assert facts(path)["kind"] == "load"
    assert facts(path, "--kind", "delays")["median_round_trip_ms"] == 35


@pytest.mark.parametrize(
    ("name", "samples", "median_ms", "max_ms"),
    [
        ("5g-arterial.txt", 1157, 18, 264),
        ("5g-rural.txt", 1219, 41, 8182),
        ("ping-linux.txt", 20, 34.6, 44.1),
        ("ping-macos-dup.txt", 2, 0.263, 0.291),
    ],
)
def test_public_delay_traces(name, samples, median_ms, max_ms):
    found = facts(sample(name))
    assert (found["samples"], found["lost"]) == (samples, 0)
    assert (found["median_round_trip_ms"], found["max_round_trip_ms"]) == (median_ms, max_ms)
