"""The layouts of prices, load and solar power. Each file's values count its hours from midnight."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.inputs.files import complaint, facts, inputs, pasted, write

HOUR = timedelta(hours=1)
BERLIN = "Europe/Berlin"
SPRING, SUMMER, AUTUMN = "2023-03-26", "2023-07-18", "2023-10-29"


def hours(day, zone=BERLIN):
    """The start and end of each hour of a day, on the local clock."""
    midnight = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
    edges = [(midnight.astimezone(UTC) + n * HOUR).astimezone(midnight.tzinfo) for n in range(26)]
    return [(edges[n], edges[n + 1]) for n in range(25) if edges[n].date() == midnight.date()]


def table(folder, header, row, day=SUMMER, zone=BERLIN, foot=""):
    """In `row`, a and b are the hour's start and end, u its start in UTC, and n its value."""
    rows = [
        row.format(a=a, b=b, u=a.astimezone(UTC), n=n, count=n + 1, ending=a.hour + 1)
        for n, (a, b) in enumerate(hours(day, zone))
    ]
    return write(folder, "\n".join([header, *rows, foot]))


def assert_counts(kind, path, day=SUMMER, place=BERLIN, per_unit=1, **options):
    given, count = inputs(kind, path, day=day, **options), len(hours(day, place))
    read = {"prices": given.prices_per_kwh, "load": given.load_kw, "solar": given.solar_kw}[kind]
    assert read(3600, count) == pytest.approx([n * per_unit for n in range(count)])
    assert given.series_warnings(3600 * count) == []


@pytest.mark.parametrize("day", [SPRING, SUMMER, AUTUMN])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Hour,kW", "{a:%F},{count},{n}"),
        ("Date,Hour,kW", "{a:%F},{n}.0,{n}"),
        ("Date,Hour,kW", "{a:%F},{ending},{n}"),
        ("Date,Hour,kW", "{a:%F},{ending:02}:00,{n}"),
        ("Market day,Hour Ending,kW", "{a:%F},{ending},{n}"),
        ("Fecha,HourEnding,kW", "{a:%F},{ending:02}:00,{n}"),
        ("Datum,Zeit,kW", "{a:%F},{b:%H:%M},{n}"),
        ("Year,Month,Day,Hour,kW", "{a.year},{a.month},{a.day},{count},{n}"),
        ("Time,kW", "{a:%F} {ending}:00,{n}"),
        ("Period ending,kW", "{b:%F %T},{n}"),
        ("hour,timestamp,kW", "{a.hour},{a:%F %T},{n}"),
        (",Hours,kW", "{a:%d.%m.%Y},{a:%H} - {b:%H},{n}"),
        ("time,zone_start,kW", "{a:%F %T},{a:%Z},{n}"),
    ],
)
def test_hours_are_placed_however_they_are_labelled(tmp_path, header, row, day):
    assert_counts("load", table(tmp_path, header, row, day), day, zone=BERLIN)


def test_times_that_may_be_ends_are_pointed_out_and_a_setting_says_so(tmp_path):
    path = table(tmp_path, "Datetime,load (kW)", "{b:%F %T},{n}")
    assert "inputs.load_columns.end" in facts(path)["notes"][0]
    assert_counts("load", path, columns={"end": "Datetime"})


def test_half_hours_may_be_numbered_through_a_long_day(tmp_path):
    rows = "".join(f"{AUTUMN},{n + 1},{n // 2}\n" for n in range(50))
    path = write(tmp_path, f"SettlementDate,SettlementPeriod,load (kW)\n{rows}")
    assert "25 hours" in complaint(path)
    assert_counts("load", path, AUTUMN, zone=BERLIN)


SMARD = "Datum von;Datum bis;{} Originalauflösungen;{} Originalauflösungen"
SMARD_ROW = "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{n},00;"
PJM, PJM_ROW = "datetime_beginning_utc,datetime_beginning_ept,", "{u:%m/%d/%Y %r},{a:%m/%d/%Y %r},"
NINJA = '# Renewables.ninja Solar PV - 1, 2, 3\n# {"a": "b", "c": "d", "e": "f", "g": "h"}\n'


@pytest.mark.parametrize(
    ("kind", "header", "row", "day", "place", "per_unit"),
    [
        (
            "prices",
            SMARD.format("Polen [€/MWh]", "X [€/MWh]"),
            SMARD_ROW + "-",
            AUTUMN,
            BERLIN,
            1e-3,
        ),
        (
            *("load", SMARD.format("Netzlast [MWh]", "Netzlast inkl. Pumpspeicher [MWh]")),
            *(SMARD_ROW + "1.234,5", SPRING, BERLIN, 1e3),
        ),
        (
            *("solar", SMARD.format("Photovoltaik [MWh]", "Biomasse [MWh]")),
            *(SMARD_ROW + "7", SUMMER, BERLIN, 1e3),
        ),
        ("load", PJM + "zone,mw", PJM_ROW + "WEST,{n}", "2023-11-05", "America/New_York", 1e3),
        (
            *("prices", PJM + "pnode_id,total_lmp_da,congestion_price_da", PJM_ROW + "1,{n},2"),
            *("2023-03-12", "America/New_York", 1e-3),
        ),
        (
            *("prices", "DeliveryDate,HourEnding,SettlementPointPrice,DSTFlag"),
            *("{a:%m/%d/%Y},{ending:02}:00,{n},N", "2023-11-05", "America/Chicago", 1e-3),
        ),
        (
            "solar",
            NINJA + "time,local_time,electricity",
            "{u:%F %R},{a:%F %R},{n}",
            AUTUMN,
            BERLIN,
            1,
        ),
        (
            *("load", "UTC time,Local time,load (kW)", "{u:%F %R},{a:%F %R},{n}"),
            *("2023-01-18", "Pacific/Auckland", 1),
        ),
    ],
)
def test_a_publishers_file_needs_no_setting(tmp_path, kind, header, row, day, place, per_unit):
    path = table(tmp_path, header, row, day, place)
    assert facts(path)["kind"] == kind
    assert_counts(kind, path, day, place, per_unit)


def test_aemo_labels_by_the_end_on_a_clock_without_summer_time(tmp_path):
    header, row = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", "VIC1,{b:%Y/%m/%d %T},{n},{n}"
    path = table(tmp_path, header, row, "2023-01-18", "Australia/Brisbane")
    assert complaint(path).endswith("add --kind prices, or --kind load")
    assert_counts("prices", path, "2023-01-18", per_unit=1e-3)
    assert_counts("load", path, "2023-01-18", per_unit=1e3, columns={"start": "SETTLEMENTDATE"})
    in_melbourne = facts(path, "--set", "inputs.load_zone=Australia/Melbourne")
    assert in_melbourne["first"] == "2023-01-18T01:00:00+11:00"


def test_pvgis_is_in_utc_and_a_run_is_told_so(tmp_path):
    header = "Latitude (decimal degrees):\t48.0\n\ntime,P,G(i),H_sun,T2m"
    foot = "\nP: PV system power (W)\nPVGIS (c) European Union, 2001-2024"
    path = table(tmp_path, header, "{u:%Y%m%d:%H%M},{n}000,1,2,3", foot=foot)
    assert_counts("solar", path, zone=BERLIN)
    assert "midnight UTC" in inputs("solar", path).series_warnings(3600)[0]
    irradiance = write(tmp_path, path.read_text().replace("time,P,", "time,Gb(i),"))
    assert "holds the values" in complaint(irradiance, "--kind", "solar")


def test_pvwatts_takes_the_chosen_year_and_keeps_no_summer_time(tmp_path):
    header = "DC System Size (kW):,4\nMonth,Day,Hour,DC Array Output (W),AC System Output (W)"
    rows = [f"7,{17 + (n + 23) // 24},{(n + 23) % 24},9,{n}000" for n in range(24)]
    path = write(tmp_path, "\n".join([header, *rows, "Totals,,,9,9"]))
    assert facts(path)["first"] == "2001-07-17T23:00:00"
    assert_counts("solar", path, zone=BERLIN)


def test_an_unnamed_series_is_asked_for_its_kind_and_unit_at_once(tmp_path):
    path = table(tmp_path, ",0", "{a},{n}")
    flags = pasted(complaint(path).partition(", or ")[0], 0)
    assert facts(path, *flags)["mean_price_per_mwh"] == 11.5


def test_the_area_column_and_date_order_are_asked_for_at_once(tmp_path):
    rows = [f"01/02/2023 {n}:00,{area},{n * k},9" for n in range(24) for k, area in enumerate("NS")]
    path = write(tmp_path, "\n".join(["time,Bidding zone,load a,load 'b'", *rows]))
    found = facts(path, *pasted(complaint(path), 0, 0, 1, 1))
    assert (found["day"], found["mean_kw"]) == ("2023-02-01", 11.5)


def test_a_repeated_hour_is_never_answered_with_a_filter(tmp_path):
    path = table(tmp_path, "time,season,load (kW)", "{a:%F %T},s{a:%z},{n}", AUTUMN)
    assert complaint(path).endswith("add --set inputs.load_zone=<a zone such as Europe/Oslo>")
    quarters = "".join(f"{SUMMER},{n // 4},{n % 4},{n}\n" for n in range(96))
    assert "where" not in complaint(write(tmp_path, f"date,hour,quarter,load (kW)\n{quarters}"))


@pytest.mark.parametrize(
    ("names", "kind"),
    [("Price (EUR/MWh),Solar (%)", "prices"), ("Load (kW),Price area", "load")],
)
def test_a_share_or_a_label_does_not_tell_the_kind(tmp_path, names, kind):
    cells = "{n},NO1" if kind == "load" else "{n},40"
    assert facts(table(tmp_path, f"time,{names}", "{a}," + cells))["kind"] == kind


STAMPS = [start.isoformat() for start, _ in hours(SUMMER)]
UNIX_MS = [int(start.timestamp() * 1000) for start, _ in hours(SUMMER)]
RECORDS = [{"startsAt": stamp, "price": n} for n, stamp in enumerate(STAMPS)]


@pytest.mark.parametrize(
    "document",
    [
        {
            "data": [
                {"start_timestamp": t, "price": n, "unit": "Eur/MWh"} for n, t in enumerate(UNIX_MS)
            ]
        },
        {"unit": "EUR/MWh", "a": {"homes": [{"today": RECORDS[:9], "tomorrow": RECORDS[9:]}]}},
        {"errors": [{"code": 0}], "from": STAMPS[3], "unit": "EUR/MWh", "result": RECORDS},
        [{"at": {"start": t}, "price": {"EUR_per_MWh": n}} for n, t in enumerate(STAMPS)],
        {"unix_seconds": [t // 1000 for t in UNIX_MS], "price": [*range(24)], "unit": "EUR / MWh"},
        {"unit": "EUR/MWh", "series": [[t, n] for n, t in enumerate(UNIX_MS)]},
        {"price (EUR/MWh)": {t: n for n, t in enumerate(UNIX_MS)}},
    ],
    ids=["data", "two lists", "other lists", "objects", "side by side", "rows", "keyed by time"],
)
def test_records_are_found_wherever_an_api_puts_them(tmp_path, document):
    assert_counts("prices", write(tmp_path, json.dumps(document)), per_unit=1e-3, zone=BERLIN)


def test_of_unlike_lists_one_is_chosen_by_name(tmp_path):
    other = [{"time": STAMPS[0], "price": 99, "unit": "EUR/MWh"}]
    path = write(tmp_path, json.dumps({"unit": "EUR/MWh", "x": {"hourly": RECORDS}, "day": other}))
    flags = pasted(complaint(path, "--kind", "prices"), 0)
    assert facts(path, *flags)["mean_price_per_mwh"] == 11.5
