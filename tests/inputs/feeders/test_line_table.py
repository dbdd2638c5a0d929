from importlib.resources import files
from math import inf

import pytest
from pydantic import ValidationError
from xlsxwriter import Workbook

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.feeders import (
    FeederInputs,
    checks,
    describe_feeder,
    looks_like_feeder,
    read_feeder,
)
from v2g_mqtt.world.feeder import BusPower, Feeder, Line, feeder38

HEADER = "from_bus,to_bus,r_ohm,x_ohm,to_bus_load_kw,to_bus_load_kvar"
ROWS = "10,20,0.5,0.25,100,60\n20,5,1.125,0.75,90,40\n"
CLEAN = f"{HEADER}\n{ROWS}"
SMALL = Feeder(
    11,
    10,
    (Line(10, 20, 0.5, 0.25), Line(20, 5, 1.125, 0.75)),
    (BusPower(20, 100, 60), BusPower(5, 90, 40)),
)


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "lines.csv"
        path.write_text(text, encoding)
        return path

    return write


def test_the_shipped_table_reads_as_a_users_file():
    path = files("v2g_mqtt.world") / "feeder38.csv"
    feeder = FeederInputs(feeder=str(path), feeder_base_kv=12.66).read_feeder()
    assert feeder.lines == feeder38().lines
    assert feeder.loads == tuple(load for load in feeder38().loads if load.kw)
    assert FeederInputs().read_feeder() == feeder38()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (f"{HEADER}\n-,-,-,-,-,-\n{ROWS}", "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-16"),
        (f"North feeder\n\nFrom,To,R (Ω),X (Ω),P (kW),Q (kVAr)\n{ROWS}", "utf-8-sig"),
        (
            f"Branch No.,{HEADER},Cable\n1,10,20,.5,.25,100,60,Süd\n2,20,5,1.125,.75,90,40,",
            "cp1252",
        ),
    ],
)
def test_files_as_people_save_them(save, text, encoding):
    path = save(text, encoding)
    assert looks_like_feeder(path)
    assert read_feeder(path, base_kv=11) == SMALL


def test_a_sheet_of_a_workbook(tmp_path):
    path = tmp_path / "lines.xlsx"
    with Workbook(path, {"strings_to_numbers": True}) as book:
        for name, text in {"old": CLEAN.replace("90", "70"), "2026": CLEAN}.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(text.splitlines()):
                sheet.write_row(index, 0, row.split(","))
    inputs = FeederInputs(feeder=str(path), feeder_base_kv=11, feeder_sheet=2026)
    assert inputs.read_feeder() == SMALL
    with pytest.raises(InputError, match=r"inputs\.feeder_sheet"):
        read_feeder(path, base_kv=11)


def test_ratings_generation_open_ties_and_loops(save):
    path = save(
        f"{HEADER},rating_a,to_bus_generation_kw,status\n"
        "1,2,1,1,100,60,200,,closed\n"
        "2,3,1,1,90,40,,30,1\n"
        "1,3,2,2,90,40,150,30,TRUE\n"
        "3,2,0,0,,,,,open\n"
    )
    feeder = read_feeder(path, base_kv=11, voltage_pu=1.02)
    assert [line.rating_a for line in feeder.lines] == [200, inf, 150]
    assert feeder.loads == (BusPower(2, 100, 60), BusPower(3, 90, 40))
    assert (feeder.generation, feeder.substation_voltage_pu) == ((BusPower(3, 30),), 1.02)
    facts = describe_feeder(path)
    assert (facts["kind"], facts["rated_lines"], facts["load_kw"]) == ("feeder", 2, 190)


@pytest.mark.parametrize("row", ["5,10,1,1,0,0", "7,5,1,1,0,0"])
def test_an_unclear_substation_must_be_named(save, row):
    path = save(CLEAN + row)
    with pytest.raises(InputError, match=r"inputs\.feeder_substation_bus"):
        read_feeder(path, base_kv=11)
    assert read_feeder(path, base_kv=11, substation_bus=10).substation_bus == 10
    with pytest.raises(InputError, match="no line at bus 99"):
        read_feeder(path, base_kv=11, substation_bus=99)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("7,8,1,1,0,0", "bus 7 is on an island, cut off from the substation at bus 10"),
        ("5,20,1,1,0,0", "buses 5 and 20 are already joined on line 3"),
        ("5,6,0,0,1,1", "has no impedance"),
        ("5,6,-1,1,1,1", "negative resistance"),
        ("5,5,1,1,0,0", "joins bus 5 to itself"),
        ("10,5,1,1,91,40", "bus 5 has another load on line 3"),
        ("5,6,1,1,50", "both its kW and its kvar"),
        ("Total,,,,190,100", "from_bus is 'Total', not a number"),
        ("5,6,,1,1,1", "r_ohm has no value"),
        ("5,6,1,1,lots,1", "to_bus_load_kw is 'lots', not a number"),
        ("5,6.5,1,1,1,1", "to_bus is 6.5, not a whole number"),
        ("5,6,1,1,1e300,1", "beyond the limit"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(save, row, cause):
    path = save(CLEAN + row)
    assert looks_like_feeder(path)
    with pytest.raises(InputError, match=rf"lines\.csv, line 4: .*{cause}"):
        read_feeder(path, base_kv=11)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("r_ohm", "r_pu"), "line 1: .* needs the column r_ohm"),
        (CLEAN.replace("x_ohm", "X (ohm/km)"), "line 1: .* needs the column x_ohm"),
        (f"{HEADER},tap\n1,2,1,1,1,1,0.98", "line 1: the column 'tap' is not modelled"),
        (f"{HEADER},rating_a\n1,2,1,1,1,1,0", "line 2: the line needs a rating above 0"),
        (f"{HEADER},status\n1,2,1,1,1,1,maybe", "line 2: in_service is 'maybe'"),
        (f"{HEADER},status\n1,2,1,1,1,1,0", "no line is in service"),
        (f"{HEADER},status\n1,2,1,1,1,1,1\n2,3,1,1,5,5,0", "line 3: bus 3 is on an island"),
        (CLEAN.replace("100", "100000"), "collapses under the nominal 100,090 kW at 11 kV"),
        (f"{HEADER}\n1,2,1.125,1,1,1".replace(",", ";"), r"line 2: .*inputs\.feeder_decimal"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(save(text), base_kv=11)


def test_the_voltage_is_never_assumed(save):
    with pytest.raises(InputError, match=r"set inputs\.feeder_base_kv"):
        read_feeder(save(CLEAN))
    with pytest.raises(ValidationError, match=r"feeder_base_kv has no effect without"):
        FeederInputs(feeder_base_kv=11)


@pytest.mark.parametrize(
    ("lines", "reach", "cause"),
    [(checks.MAX_LINES + 1, [1], "20,000 lines"), (checks.MAX_LOOPS + 2, [1, 2], "500 loops")],
)
def test_limits(save, lines, reach, cause):
    rows = (f"{bus},{bus + step},1,1,0,0" for bus in range(lines) for step in reach)
    with pytest.raises(InputError, match=f"limit of {cause}"):
        read_feeder(save("\n".join([HEADER, *rows])), base_kv=11)


@pytest.mark.parametrize("text", ["", "from,to,price\n1,2,3", '{"_items": []}', "\0\1\2"])
def test_other_files_do_not_look_like_feeders(save, text):
    assert not looks_like_feeder(save(text))
