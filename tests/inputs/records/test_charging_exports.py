"""The layouts of charging records. Every file holds the same three invented sessions."""

import json
import pickle
from datetime import date, datetime, timedelta
from random import Random

import pytest

from tests.inputs.files import complaint, facts, inputs, pasted, write
from v2g_mqtt.inputs.records.names import terms
from v2g_mqtt.inputs.records.swapped_dates import Dated, sign_of_swap

STARTS = [datetime(2023, 6, 19, 7, 40), datetime(2023, 6, 20, 18, 15), datetime(2023, 6, 22, 9)]
STAYS = [timedelta(hours=2), timedelta(hours=12, minutes=30), timedelta(minutes=30)]
ENERGIES_WH = [7500, 21250, 3000]
EXPECTED = {"kind": "sessions", "rows": 3, "skipped": 0, "energy_kwh": 31.75, "mean_stay_h": 5}
SCRIPT = "%a %b %d %Y %H:%M:%S GMT+0200"


def export(folder, header, row):
    """In `row`, a and b are the start and end, and m and n the meter's readings in Wh."""
    lines = [
        row.format(
            a=start,
            b=start + stay,
            s=stay.seconds,
            h=stay.seconds // 3600,
            mins=stay.seconds // 60 % 60,
            wh=wh,
            kwh=wh / 1000,
            m=45_000 + wh,
            n=45_000 + 2 * wh,
        )
        for start, stay, wh in zip(STARTS, STAYS, ENERGIES_WH, strict=True)
    ]
    return write(folder, "\n".join([header, *lines]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "kwhTotal,created,ended,startTime,endTime,weekday",
            "{kwh},00{a:%y-%m-%d %H:%M},00{b:%y-%m-%d %H:%M},{a.hour},{b.hour},{a:%a}",
        ),
        ("start hour,end hour,timestamp,end,kwh", "{a.hour},{b.hour},{a},{b},{kwh}"),
        ("Start,End,Consumption (kWh),Load (kW)", "{a},{b},{kwh},3"),
        ("Start,Duration (s),Consumption (kWh),Price (EUR/kWh)", "{a},{s},{kwh},0.3"),
        (
            "Created,Finished,Meter start (kWh),Energy (kWh),Duration,Solar (%),Price/kWh,CO₂/kWh",
            "{a},{b},1,{kwh},5m0s,80,0.2,90",
        ),
        (
            "Startzeit;Endzeit;Anfangszählerstand (Wh);Endzählerstand (Wh);Ladedauer;Preis/kWh",
            "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{m};{n};1h;0,3",
        ),
        (
            "Ladebeginn;Ladeende;Energiemenge in Wh",
            "{a:%d.%m.%y, %H:%M} Uhr;{b:%d.%m.%y %H:%M};{wh}",
        ),
        ("Datum;Beginn;Dauer;Geladen (Wh)", "{a:%d.%m.%Y};{a:%H:%M};{h}h{mins}m0s;{wh}"),
        (
            "ID transaction;Date demarrage;Batterie fin (%);Date fin;Prix;Consommation totale (Wh)",
            "913000001;{a:%FT%T}+02:00;80;{b:%FT%T}+02:00;2.5;{wh}",
        ),
        (
            "Date de début;Jour de début;Heure de début;Date de fin;Heure de fin;L'énergie (Wh)",
            f"{{a:{SCRIPT}}} (heure d'été d'Europe centrale);{{a.day}};{{a.hour}};"
            f"{{b:{SCRIPT}}} (CEST);{{b.hour}};{{wh}}",
        ),
        ("startTimestamp,meterStart (Wh),stopTimestamp,meterStop (Wh)", "{a}Z,{m},{b}Z,{n}"),
        ("signed,billedFrom,billedTo,kWh", "2020-01-13 10:00,{a},{b},{kwh}"),
        ("Charge start,Plug in,Charge end,Plug out,kWh", "{b},{a},{a},{b},{kwh}"),
        (
            "Year,Month,Day,Start hour,Start minute,Duration (s),kWh",
            "{a.year},{a.month},{a.day},{a.hour},{a.minute},{s},{kwh}",
        ),
    ],
)
def test_every_export_gives_the_same_sessions(tmp_path, header, row):
    found = facts(export(tmp_path, header, row))
    assert found.items() >= EXPECTED.items()
    assert (found["first"][:16], found["last"][:16]) == ("2023-06-19T07:40", "2023-06-22T09:00")


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("Anfangszählerstand (kWh)", {"start", "meter"}),
        ("UTCTransactionStop", {"clock", "session", "end"}),
        ("Date d'arrivée", {"date", "arrival"}),
        ("doneChargingTime", {"?done", "charge", "time"}),
        ("Weekend", {"?weekend"}),
    ],
)
def test_a_name_is_split_into_terms(name, said):
    assert terms(name) == said


def test_one_error_asks_for_everything_and_its_flags_can_be_pasted(tmp_path):
    header = "Ut;Inn på lader;Mengde (Wh);Ønsket (Wh)"
    path = export(tmp_path, header, "{b};{a};{wh};1")
    assert facts(path, *pasted(complaint(path), 0)).items() >= EXPECTED.items()


def test_the_order_of_dates_and_the_unit_are_asked_for_together(tmp_path):
    path = write(tmp_path, "Inn,Ut,start_value,stop_value\n01/02/2023 8:00,01/02/2023 9:00,5,7505")
    found = facts(path, *pasted(complaint(path), 0))
    assert (found["first"], found["energy_kwh"]) == ("2023-02-01T08:00:00", 7.5)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Jour,Start,End,kWh", "{a.day} juin,{a:%H:%M},{b:%H:%M},1", "'Jour' tells days apart"),
        ("Når,Start hour,End hour,kWh", "{a},{a.hour},{b.hour},1", "columns.start=N"),
        ("Start,Slutt,End hour,kWh", "{a},{b},{b.hour},1", "columns.end=Slutt"),
        ("Start,End,Mengde,Price", "{a},{b},1,2", "columns.energy=<a column>"),
        ("Start,End,Battery (kWh)", "{a},{b},60", "columns.energy=<a column>"),
        ("Start,Duration,Consumption (kWh)", "{a},90,1", "'Duration' has no unit"),
        ("Start,End,Start (Wh),End (kWh)", "{a},{b},1,2", "have different units"),
    ],
)
def test_what_would_lose_the_days_or_the_energy_is_refused(tmp_path, header, row, message):
    assert message in complaint(export(tmp_path, header, row)).replace("='", "=")


def test_a_meters_intervals_are_no_sessions(tmp_path):
    rows = "".join(f"2023-06-19 {hour}:00,2023-06-19 {hour}:59,2,1\n" for hour in range(24))
    assert facts(write(tmp_path, f"Start,End,Consumption (kWh),Price\n{rows}"))["mean_kw"] == 2
    assert "--kind load" in complaint(write(tmp_path, f"Start,End,Energy (kWh),Cost\n{rows}"))


@pytest.mark.parametrize(
    ("name", "cell"), [("Pmax (W)", "{wh}"), ("MaxPower", "{wh}"), ("max. Leistung", "{kwh}")]
)
def test_a_recorded_power_is_kept_beside_the_five_values_of_a_session(tmp_path, name, cell):
    header = f"Arrival,Departure,kWh,Power (kW),Mean power (kW),{name}"
    path = export(tmp_path, header, "{a},{b},{kwh},1,2," + cell)
    (session,) = pickle.loads(pickle.dumps(inputs("sessions", path).read_sessions().sessions))
    assert (session, session.power_kw) == ((65_700, 45_000, 21.25, "", ""), 21.25)


def test_a_download_that_ends_after_a_comma_is_read_with_a_warning(tmp_path):
    items = [
        {"connectionTime": f"{a:%a, %d %b %Y %T} GMT", "disconnectTime": f"{a + stay}Z"}
        | {"kWhDelivered": wh / 1000, "timezone": "America/Los_Angeles"}
        | {"userInputs": [{"modifiedAt": str(a), "kWhRequested": 9}] * 3}
        for a, stay, wh in zip(STARTS, STAYS, ENERGIES_WH, strict=True)
    ]
    text = json.dumps({"_meta": {}, "_items": items}).removesuffix("]}")
    path = write(tmp_path, f"{text},\n")
    assert facts(path).items() >= EXPECTED.items()
    assert "cut short" in inputs("sessions", path).read_sessions().warnings[0]
    assert "cut short" in complaint(write(tmp_path, text[: text.rindex("}, {") + 2]))


def swapped(day):
    return day.replace(month=day.day, day=day.month) if day.day <= 12 else day


def records(folder, days, nights, spell=lambda day: day):
    rows = (
        f"{spell(day)},20:00,{spell(day + timedelta(night))},21:00,{number}"
        for number, (day, night) in enumerate(zip(days, nights, strict=True))
    )
    return write(folder, "\n".join(["Start Date,Start Time,End Date,End Time,kWh", *rows]))


WEEKS = [date(2022, 4, 25) + timedelta(days) for days in range(24)]


@pytest.mark.parametrize(
    ("days", "nights"),
    [
        (WEEKS, [0] * 24),
        (WEEKS[::-1], [0] * 24),
        (WEEKS[::4], [0] * 6),
        (Random(1).sample(WEEKS, 24), [1] * 24),
        (WEEKS[6:12], [0, 1] * 3),
        (WEEKS[5:6], [1]),
    ],
    ids=["rising", "falling", "sparse", "shuffled", "all swapped", "ends before it starts"],
)
def test_swapped_dates_are_refused_and_the_setting_repairs_them(tmp_path, days, nights):
    clean = facts(records(tmp_path, days, nights))
    path = records(tmp_path, days, nights, swapped)
    assert facts(path, *pasted(complaint(path))) == clean | {"date_order": "swapped"}


def test_the_user_may_say_that_the_dates_are_right(tmp_path):
    path = records(tmp_path, WEEKS, [0] * 24, swapped)
    assert facts(path, "--set", "inputs.sessions_date_order=ymd")["last"][:10] == "2022-12-05"


def test_dates_that_a_spreadsheet_left_as_text_are_repaired_with_the_others(tmp_path):
    path = records(
        tmp_path, WEEKS, [1] * 24, lambda d: swapped(d) if d.day < 13 else f"{d:%d/%m/%Y}"
    )
    found = facts(path, *pasted(complaint(path)))
    assert (found["last"][:10], found["mean_stay_h"]) == ("2022-05-18", 25)


def test_stays_give_away_a_long_file_in_no_order():
    random = Random(1)
    days = [date(2022, 1, 1) + timedelta(random.randrange(365)) for _ in range(3000)]
    assert sign_of_swap([Dated(0, swapped(d), swapped(d + timedelta(d.day == 5))) for d in days])


def test_clean_records_are_not_accused():
    random = Random(1)
    firsts = [date(2022, month, 1) for month in range(1, 13)]
    files = [firsts, firsts * 3, firsts[::-1]]
    for _ in range(300):
        first, span = (
            date(2022, 1, 1) + timedelta(random.randrange(365)),
            random.choice([9, 90, 900]),
        )
        days = sorted(
            first + timedelta(random.randrange(span)) for _ in range(random.randint(1, 60))
        )
        files += [days, days[::2] + days[1::2], random.sample(days, len(days))]
    for days in files:
        stays = (timedelta(random.choice([0] * 30 + [1] * 9 + [30])) for _ in days)
        assert not sign_of_swap(
            [Dated(0, d, d + stay) for d, stay in zip(days, stays, strict=True)]
        )
