from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.inputs.files import inputs, write
from v2g_mqtt.errors import InputError

BERLIN = ZoneInfo("Europe/Berlin")
SPRING, AUTUMN = datetime(2024, 3, 31, tzinfo=BERLIN), datetime(2024, 10, 27, tzinfo=BERLIN)


def load(folder, rows, step_s=3600, steps=24, header="time,load (kW)", **options):
    path = write(folder, "\n".join([header, *rows]))
    return inputs("load", path, **options).load_kw(step_s, steps).tolist()


def prices_per_mwh(folder, header, rows, step_s, steps, **options):
    path = write(folder, "\n".join([header, *rows]))
    return inputs("prices", path, **options).prices_per_kwh(step_s, steps) * 1000


def moments(first, step_s, count):
    starts = (first.astimezone(UTC) + timedelta(seconds=step_s * n) for n in range(count))
    return [start.astimezone(BERLIN) for start in starts]


def hourly(hours):
    return [f"{datetime(2024, 3, 14) + timedelta(hours=hour)},{hour}" for hour in hours]


@pytest.mark.parametrize(
    ("day", "hours"),
    [("31.03.2024", [0, 1, None, *range(3, 24)]), ("27.10.2024", [0, 1, 2, *range(2, 24)])],
)
def test_the_old_entsoe_export_across_a_clock_change(tmp_path, day, hours):
    rows, count = [], 0
    for hour in hours:
        start = datetime.strptime(day, "%d.%m.%Y") + timedelta(hours=2 if hour is None else hour)
        period = f"{start:%d.%m.%Y %H:%M} - {start + timedelta(hours=1):%d.%m.%Y %H:%M}"
        rows.append(f'"{period}","",""' if hour is None else f'"{period}","{count - 5}","EUR"')
        count += hour is not None
    header = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NO1"'
    assert prices_per_mwh(tmp_path, header, rows, 3600, count) == pytest.approx(
        np.arange(count) - 5
    )


@pytest.mark.parametrize("midnight", [SPRING, AUTUMN])
@pytest.mark.parametrize("suffix", ["", " (%Z)"])
def test_the_new_entsoe_export_across_a_clock_change(tmp_path, midnight, suffix):
    edges = [f"{edge:%d/%m/%Y %H:%M:%S{suffix}}" for edge in moments(midnight, 900, 105)]
    rows = [f"{edges[n]} - {edges[n + 1]},BZN|FR,{n},1" for n in range(104)]
    header = "MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)"
    assert prices_per_mwh(tmp_path, header, rows, 3600, 26) == pytest.approx(
        4 * np.arange(26) + 1.5
    )


@pytest.mark.parametrize("midnight", [SPRING, AUTUMN])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("spelling", ["clock", "offset", "utc"])
def test_a_plain_table_across_a_clock_change(tmp_path, midnight, order, spelling):
    spell = {
        "clock": lambda moment: moment.replace(tzinfo=None),
        "offset": datetime.isoformat,
        "utc": lambda moment: moment.astimezone(UTC),
    }[spelling]
    starts = moments(midnight - timedelta(days=1), 3600, 80)
    rows = [f"{spell(start)},{n}" for n, start in enumerate(starts)][::order]
    zone = None if spelling == "offset" else "CET"
    assert load(tmp_path, rows, steps=30, day=midnight.date(), zone=zone) == list(range(24, 54))
    after = midnight.date() + timedelta(days=1)
    assert load(tmp_path, rows, steps=1, day=after, zone=zone) == [47 if midnight is SPRING else 49]


@given(
    st.lists(st.integers(-500, 500), min_size=48, max_size=48),
    st.sampled_from([1, 7, 15, 30, 45, 60, 100]),
)
def test_each_step_is_the_mean_of_its_minutes(tmp_path_factory, values, step_min):
    rows = [f"{n // 2}:{n % 2 * 30:02},{value}" for n, value in enumerate(values)]
    steps = 2 * 1440 // step_min
    minutes = np.tile(np.repeat(values, 30), 2)[: steps * step_min]
    found = load(tmp_path_factory.mktemp("series"), rows, 60 * step_min, steps)
    assert found == pytest.approx(minutes.reshape(steps, -1).mean(axis=1), abs=1e-6)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("hour,load (MW)", [f"{hour},{hour / 1000}" for hour in range(24)]),
        ("date,hour,demand_w", [f"2024-03-14,{hour + 1},{hour * 1000}" for hour in range(24)]),
        ("period end,kW", [f"{hour + 1}:00,{hour}" for hour in range(24)]),
        ("from,to,kWh", [f"{hour}:00,{hour}:59,{hour}" for hour in range(24)]),
        ("time,value,unit", [f"{n // 2}:{n % 2 * 3}0,{n // 2 / 2},kWh" for n in range(48)]),
        ("time,Load forecast [kW],Actual Load [kW]", [f"{h}:00,9,{h}" for h in range(24)]),
        ("time,kW", [*hourly(range(24)), *hourly([3])]),
    ],
)
def test_every_layout_gives_the_same_load(tmp_path, header, rows):
    assert load(tmp_path, rows, header=header) == pytest.approx(list(range(24)))


@pytest.mark.parametrize(("unit", "value"), [("EUR/MWh", 250), ("€/kWh", 0.25), ("ct/kWh", 25)])
def test_a_tariff_holds_until_its_next_row(tmp_path, unit, value):
    rows = [f"00:00,{value}", f"07:00,{2 * value}", f"17:00,{3 * value}", f"22:00,{value}"]
    found = prices_per_mwh(tmp_path, f"time,price ({unit})", rows, 3600, 24)
    assert found == pytest.approx([250] * 7 + [500] * 10 + [750] * 5 + [250] * 2)


def test_the_step_may_change_within_a_file(tmp_path):
    rows = hourly([*range(12), *np.arange(12, 24, 0.25).tolist()])
    assert load(tmp_path, rows) == [*range(12), *np.arange(12.375, 24)]


def test_a_gap_of_an_hour_is_bridged_and_a_longer_one_is_refused(tmp_path):
    assert load(tmp_path, hourly([0, 1, *range(3, 24)]))[:4] == [0, 1, 1, 3]
    with pytest.raises(InputError, match=r"line 3: .* from 2024-03-14 02:00 to 2024-03-14 04:00"):
        load(tmp_path, hourly([0, 1, *range(4, 24)]))


def test_the_usual_day_is_the_first_whole_one(tmp_path):
    assert load(tmp_path, hourly([*range(5, 30), *range(33, 72)]))[0] == 48


@pytest.mark.parametrize(
    ("header", "rows", "options", "message"),
    [
        ("time,load", hourly(range(24)), {}, r"unit of 'load' .* inputs\.load_unit"),
        ("time,load (W/m2)", hourly(range(24)), {}, "for each square metre"),
        ("time,solar kW", hourly(range(24)), {}, r"inputs\.load_columns\.value"),
        ("time,kW", hourly(range(20)), {}, r"to 2024-03-14 20:00 \(line 21\)"),
        ("time,kW", hourly(range(24)), {"day": "2024-03-15"}, "does not cover 2024-03-15"),
        ("time,kW", ["02:00,1", "02:00,2"], {}, r"line 3: .* of line 2, .* inputs\.load_zone"),
        ("time,area,kW", ["0:00,N,1", "0:00,S,2"], {}, r"inputs\.load_where\.area=<N\|S>"),
        ("time,kW", ["2024-03-31 02:00,1"], {"zone": "CET"}, "the clocks skip 2024-03-31 02:00"),
        ("time,kW", [f"01/02/2024 {h}:00,1" for h in range(24)], {}, r"inputs\.load_date_order"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, header, rows, options, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, rows, header=header, **options)


def test_a_series_that_runs_through_midnight_tells_its_date_order(tmp_path):
    rows = [f"0{1 + hour // 24}/02/2024 {hour % 24}:00,{hour}" for hour in range(48)]
    assert load(tmp_path, rows, day="2024-02-02")[0] == 24


def test_a_run_is_warned_of_what_was_skipped_filled_and_repeated_within_its_span(tmp_path):
    rows = [f"2024-05-01 {hour:02}:00,{'n/a' if hour in (5, 9) else hour}" for hour in range(24)]
    warnings = inputs("load", write(tmp_path, "\n".join(["time,load (kW)", *rows]))).series_warnings
    skipped = (
        "data.csv: 2 of 24 rows were skipped (line 7: the value is missing);"
        " v2g inspect lists them."
    )
    filled = (
        "data.csv: there is no value from 2024-05-01 05:00 to 2024-05-01 06:00, so that of line 6"
        " holds through the gap"
    )
    assert warnings(5 * 3600) == []
    first = skipped.replace(
        "2 of 24 rows were skipped", "1 of 24 rows were skipped where the run needs them"
    )
    assert warnings(5 * 3600 + 1) == [first, f"{filled}."]
    assert warnings(24 * 3600) == [skipped, f"{filled} (the first of 2 in the run)."]
    assert warnings(25 * 3600)[2:] == [
        "data.csv: the values end at 2024-05-02 00:00, and the run needs more, so the last 24 hours"
        " repeat."
    ]


def test_a_skipped_row_of_an_earlier_day_counts_only_if_it_chose_the_day(tmp_path):
    rows = [f"2024-05-0{1 + hour // 24} {hour % 24}:00,{hour or ''}" for hour in range(48)]
    path = write(tmp_path, "\n".join(["time,load (kW)", *rows]))
    assert inputs("load", path, day="2024-05-02").series_warnings(86_400) == []
    (warning,) = inputs("load", path).series_warnings(86_400)
    assert "(line 2: the value is missing)" in warning


@pytest.mark.parametrize("name", ["Time UTC+1", "Time GMT+01:00", "Time (UTC+1)"])
def test_an_offset_in_the_header_counts_with_or_without_brackets(tmp_path, name):
    rows = [f"2024-05-0{1 + hour // 24} {hour % 24}:00,{hour}" for hour in range(48)]
    options = {"zone": "UTC", "day": "2024-05-01", "columns": {"start": name}}
    assert load(tmp_path, rows, steps=2, header=f"{name},load (kW)", **options) == [1, 2]


def test_a_minus_may_follow_its_number(tmp_path):
    assert load(tmp_path, ["00:00,1.5-", "12:00,2"], 43_200, 2) == [-1.5, 2]
