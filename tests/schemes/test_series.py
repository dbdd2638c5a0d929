import pytest

from tests.support import solve

SMALL = {
    "auction": {"fleet.vehicles": 20},
    "parking": {"fleet.vehicles": 5, "parking.policy": "fcfs", "parking.compare": []},
    "pricing": {"fleet.vehicles": 1},
}


@pytest.mark.parametrize(
    ("scheme", "kind", "header"),
    [
        ("auction", "load", "Load (kW)"),
        ("parking", "prices", "Price (EUR/MWh)"),
        ("pricing", "prices", "Price (EUR/MWh)"),
    ],
)
def test_a_filled_gap_in_a_series_is_a_warning_of_the_run(tmp_path, scheme, kind, header):
    file = tmp_path / "series.csv"
    rows = [f"2024-05-01T{hour:02}:00:00Z,{50 + hour}" for hour in range(24) if hour != 7]
    file.write_text("\n".join([f"start,{header}", *rows]))
    inputs = {f"inputs.{kind}": str(file), f"inputs.{kind}_zone": "UTC"}
    summary = solve(tmp_path, scheme, SMALL[scheme] | inputs).summary
    assert summary.warnings[0].startswith("series.csv: there is no value from 2024-05-01 07:00 to")
