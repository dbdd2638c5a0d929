import json
from datetime import date, datetime

import pytest

from tests.inputs.files import inputs, workbook, write
from v2g_mqtt.errors import InputError

HOUR_S = 3600


def day_of(folder, rows, header="start,end,kwh", **options):
    return inputs("sessions", write(folder, f"{header}\n{rows}\n"), **options).read_sessions()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,end,kwh", "2024-03-14T20:30:00,2024-03-15T06:00:00.000,7.5"),
        ("start,end,kwh", "14/03/2024 20:30,15/03/2024 06:00,7.5 kWh"),
        ("start,end,kwh", "3/14/24 8:30 PM,3/15/24 6:00 AM,7.5"),
        ("start,end,kwh", '14-Mar-24 20:30,"March 15, 2024 6 am",7.5'),
        ("start,end,kwh", "45365.8541666667,45366.25,7.5"),
        ("start,end,kwh", "1710448200,1710482400000,7.5"),
        ("start,end,kwh", "20240314T2030,202403150600,7.5"),
        ("Plug in;Plug out;El K Wh", "14.03.24 20.30;15.03.24 6.00;7,5"),
        ("Date,Start Time,End Time,Energy (Wh)", "2024-03-14,20:30,06:00,7500"),
        ("Start Date,Start Time,End Date,End Time,Energy", "45365,0.8541667,45366,0.25,7.5"),
        ("Arrival,Duration (min),kWhDelivered", "2024-03-14 20:30,570,7.5"),
        ("Arrival,Total Duration (hh:mm:ss),kWh", "2024-03-14 20:30,9:30:00,7.5"),
        ("Arrival,Total Duration (hh:mm:ss),kWh", "2024-03-14 20:30,0.39583333333,7.5"),
    ],
)
def test_every_spelling_gives_the_same_session(tmp_path, header, row):
    replayed = day_of(tmp_path, row, header)
    assert replayed.day == date(2024, 3, 14)
    assert replayed.sessions[0][:3] == pytest.approx((20.5 * HOUR_S, 9.5 * HOUR_S, 7.5))


def test_a_workbook_with_mapped_columns(tmp_path):
    rows = [["Inn", "Ut", "Mengde", ""], [datetime(2024, 3, 4), datetime(2024, 3, 4, 9), 1.234]]
    rows += [[datetime(2024, 3, 4, 8), datetime(2024, 3, 4, 9), 5]]
    path = workbook(tmp_path, data=rows)
    with pytest.raises(InputError, match=r"inputs\.sessions_columns\.start"):
        inputs("sessions", path).read_sessions()
    columns = {"start": "inn", "end": "Ut", "energy": 3}
    sessions = inputs("sessions", path, columns=columns).read_sessions().sessions
    assert [s[:3] for s in sessions] == [(0, 9 * HOUR_S, 1.234), (8 * HOUR_S, HOUR_S, 5)]


def test_acn_times_are_moved_from_gmt_to_the_site(tmp_path):
    item = {
        "connectionTime": "Tue, 02 Jul 2019 01:00:00 GMT",
        "disconnectTime": "Tue, 02 Jul 2019 03:30:00 GMT",
        "doneChargingTime": None,
        "kWhDelivered": 6.125,
        "siteID": "0002",
        "stationID": "2-39",
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 20, "note": '"}]'}],
    }
    text = json.dumps({"_meta": {}, "_items": [item, item | {"kWhDelivered": None}]}, indent=1)
    replayed = inputs("sessions", write(tmp_path, text, "acn.json")).read_sessions()
    assert replayed.day == date(2019, 7, 1)
    assert replayed.sessions == [(18 * HOUR_S, 2.5 * HOUR_S, 6.125, "0002", "2-39")]
    assert "1 of 2 rows were skipped (line 19: the energy is missing)" in replayed.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"_items": [\n{"a": 1}, {"a"', "line 2: the JSON is cut short"),
        ('{"a": 1}', "has no list of records"),
        ("[" * 100_000, "nests deeper than the limit of 32"),
    ],
    ids=["cut", "other", "deep"],
)
def test_bad_json_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        inputs("sessions", write(tmp_path, text)).read_sessions()


def test_a_day_has_its_overnight_guests_and_the_days_before(tmp_path):
    rows = """2023-01-01 10:00,2023-01-01 11:00,1
        2024-03-13 22:00,2024-03-14 07:00,2
        2024-03-11 09:00,2024-03-11 10:00,3
        2024-03-14 09:00,2024-03-14 09:00,0
        2024-03-14 08:00,2024-03-14 10:00,5
        2024-03-15 08:00,2024-03-15 10:00,6"""
    replayed = day_of(tmp_path, rows)
    assert replayed.day == date(2024, 3, 14)
    assert [s[:3] for s in replayed.sessions] == [(8 * HOUR_S, 2 * HOUR_S, 5), (9 * HOUR_S, 30, 0)]
    assert [s[:3] for s in replayed.overnight] == [(-2 * HOUR_S, 9 * HOUR_S, 2)]
    arrivals = {
        str(day): [s.arrival_s / HOUR_S for s in ss] for day, ss in replayed.history.items()
    }
    assert arrivals == {"2023-01-01": [10], "2024-03-11": [9], "2024-03-12": [], "2024-03-13": [22]}
    with pytest.raises(InputError, match=r"2024-03-20 .* nearest day with one is 2024-03-15"):
        day_of(tmp_path, rows, day="2024-03-20")


@pytest.mark.parametrize(
    ("row", "arrival_h", "stay_h"),
    [
        ("2024-03-31 01:00,2024-03-31 04:00,1", 1, 2),
        ("2024-03-31 08:00,2024-03-31 09:00,1", 7, 1),
        ("2024-10-27 01:00,2024-10-27 04:00,1", 1, 4),
        ("2024-10-27 02:45,2024-10-27 02:15,1", 2.75, 0.5),
        ("2024-06-30T22:30Z,2024-07-01T01:30+02:00,1", 0.5, 1),
    ],
)
def test_times_are_elapsed_time_through_a_clock_change(tmp_path, row, arrival_h, stay_h):
    (session,) = day_of(tmp_path, row, zone="Europe/Oslo").sessions
    assert session[:2] == (arrival_h * HOUR_S, stay_h * HOUR_S)


def test_a_zone_column_places_times_in_utc(tmp_path):
    rows = """2018/01/12 15:00:00+00,MST,2018/01/12 17:00:00+00,1
        2018/05/10 00:30:00+00,MDT,2018/05/10 03:00:00+00,2"""
    replayed = day_of(tmp_path, rows, "start,Start_Time_Zone,end,kwh")
    assert (replayed.day, replayed.sessions[0].arrival_s) == (date(2018, 5, 9), 18.5 * HOUR_S)
    assert replayed.history[date(2018, 1, 12)][0].arrival_s == 8 * HOUR_S


def test_dates_of_unknown_order_name_the_setting(tmp_path):
    rows = "03/09/2018 08:00,03/09/2018 09:00,1\n04/09/2018 08:00,04/09/2018 09:00,1"
    with pytest.raises(InputError, match=r"line 2: .* inputs\.sessions_date_order=<dmy\|mdy>"):
        day_of(tmp_path, rows)
    assert day_of(tmp_path, rows, date_order="dmy").day == date(2018, 9, 4)
    assert day_of(tmp_path, rows, date_order="mdy").day == date(2018, 4, 9)


@pytest.mark.parametrize(("end", "day"), [("04/09", date(2018, 9, 3)), ("03/10", date(2018, 3, 9))])
def test_an_overnight_stay_tells_the_order(tmp_path, end, day):
    assert day_of(tmp_path, f"03/09/2018 22:00,{end}/2018 07:00,1").day == day


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("start,end,kwh", "13/01/2024 08:00,01/14/2024 09:00,1", "write all dates in one order"),
        ("start,end,kwh", "2024-12-01 22:00,13/01/2024 09:00,1", "swapped their day and month"),
        ("start,end,kwh", "2024-01-13,2024-01-14,1", r"sessions_columns\.start_time"),
        ("start,end,kwh", "2024-01-13 08:00,2024-01-14,1", r"sessions_columns\.end_time"),
        ("start,end,energy", "08:00,09:00,7500", r"set inputs\.sessions_unit"),
        ("start,end,kwh", "08:00,09:00,7500", "7500 kWh is outside"),
        ("start,duration,kwh", "08:00,90,7", "'duration' has no unit"),
        ("start,end,kwh,energy", "08:00,09:00,7,8", r"columns\.energy=<kwh\|energy>"),
        ("start,end,kwh,tz", "08:00,09:00,7,IST", r"'IST' is not known; add .*sessions_zone"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, header, rows, message):
    with pytest.raises(InputError, match=message):
        day_of(tmp_path, rows, header)


def test_where_keeps_one_site(tmp_path):
    rows, header = "08:00,09:00,1,A\n22:00,06:00,2,B", "start,end,kwh,site"
    assert day_of(tmp_path, rows, header, where={"site": "b"}).sessions == [
        (22 * HOUR_S, 8 * HOUR_S, 2, "B", "")
    ]
    with pytest.raises(InputError, match="'site' is 'A', 'B', never 'C'"):
        day_of(tmp_path, rows, header, where={"site": "C"})
