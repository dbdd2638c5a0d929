import zipfile
from datetime import datetime

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from tests.inputs.files import workbook, write
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.cells import grid
from v2g_mqtt.inputs.cells import workbook as workbook_module
from v2g_mqtt.inputs.cells.numbers import parse_number
from v2g_mqtt.inputs.table import read_table

CLEAN = "site,start,kwh\nCafé,2024-03-14 08:00,7.5\nØst,2024-03-14 09:00,12.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", " | "), "utf-8"),
        (CLEAN.replace("\n", ",,\r\n,,,\r\n"), "cp1252"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        (CLEAN.replace("7.5", "\uff17.\uff15\u00a0"), "utf-8"),
        (CLEAN + "site,start,kwh\n# the end\n", "utf-8"),
        (GERMAN, "cp1252"),
        ("sep=;\n" + GERMAN, "utf-8"),
        ("Report, March\nBy us, for you\n\n" + GERMAN, "utf-8"),
        ("Report,,\nExported,2024-04-01,\n" + CLEAN, "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    table = read_table(write(tmp_path, text, encoding=encoding))
    assert table.header == ["site", "start", "kwh"]
    assert table.cells(0) == ["Café", "Øst"]
    assert table.numbers(2) == [7.5, 12.25]


def test_rows_keep_the_lines_that_an_editor_shows(tmp_path):
    table = read_table(write(tmp_path, 'sep=,\nTitle\na,b\n\n1,"two\nlines"\n3\n'))
    assert table.header_line == 3
    assert table.rows == [(5, ["1", "two\nlines"]), (7, ["3", ""])]


def test_a_row_of_units_joins_the_header(tmp_path):
    table = read_table(write(tmp_path, "time,load\n-,MW\n00:00,3\n"))
    assert (table.header[1], len(table.rows)) == ("load MW", 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "line 1: there are no rows under the header"),
        ("1,2\n3,4\n", "line 1: there is no header"),
        ("a,b\n1,2.5\n3,4,5\n", "line 3: has 3 cells under a header of 2"),
        ('a,b,c\n1,2,"x\n3,4,y\n', r'line 2: a quote \("\) opens here'),
    ],
)
def test_a_broken_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_table(write(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("a;b\n1,234;x\n0,5;x\n", 1.234),
        ("a;b\n1.234;x\n0,5;x\n", 1234),
        ("a;b\n1.234;0,5\n", 1234),
        ('a,b\n"1,234",0.5\n', 1234),
        ("a,b\n1.234,x\n", 1.234),
    ],
)
def test_the_rest_of_the_file_tells_decimals_from_thousands(tmp_path, text, number):
    assert read_table(write(tmp_path, text)).numbers(0)[0] == number


def test_a_number_that_stays_ambiguous_names_the_setting(tmp_path):
    table = read_table(write(tmp_path, "a;b\n7;x\n1,234;x\n"))
    with pytest.raises(InputError, match=r"line 3: '1,234' may have .* --set the\.key=<\.\|,>"):
        table.numbers(0, None, "the.key")
    assert (table.numbers(0, ","), table.numbers(0, ".")) == ([7, 1.234], [7, 1234])


@given(st.integers(-(10**11), 10**11), st.sampled_from(["", " ", "'", "other"]), st.booleans())
def test_every_spelling_of_a_number_gives_it_back(cents, group, comma):
    mark, other = ",." if comma else ".,"
    marks = {ord("."): mark, ord(","): other if group == "other" else group}
    assert parse_number(f"{cents / 100:,.2f}".translate(marks)) == cents / 100


@pytest.mark.parametrize("cell", ["", "nan", "inf", "1e999", "1_000", "1,2,3", "12 34", "3.4.2024"])
def test_what_is_no_finite_number(cell):
    assert parse_number(cell) is None


def test_a_workbook_gives_its_only_table(tmp_path):
    rows = [["Title"], [], ["start", "kwh"], [datetime(2024, 3, 4, 8), 1.234], ["2024-03-05", 2]]
    table = read_table(workbook(tmp_path, notes=[["Read me"]], data=rows))
    assert [row.line for row in table.rows] == [4, 5]
    assert (table.cells(0)[0], table.numbers(1)) == ("2024-03-04 08:00:00", [1.234, 2])


def test_several_tables_need_a_sheet(tmp_path):
    path = workbook(tmp_path, a=[["x", "y"], [1, 2], [3, 4]], b=[["x", "y"], [5, 6], [7, 8]])
    with pytest.raises(InputError, match=r"'a', 'b'; add --set the\.key=<a\|b>"):
        read_table(path, sheet_key="the.key")
    assert read_table(path, "b").numbers(0) == [5, 7]


def test_a_damaged_workbook_is_refused(tmp_path):
    path = workbook(tmp_path, a=[["x"], [1]])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_table(path)


def test_one_far_cell_does_not_fill_the_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 2)
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        read_table(tmp_path / "far.xlsx")


def test_a_workbook_is_measured_as_it_would_unpack(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook_module, "MAX_BYTES", 100_000)
    path = workbook(tmp_path, a=[["x" * 10_000]] * 20)
    with pytest.raises(InputError, match="its cells hold more than"):
        read_table(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", " " * 100_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(path)


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="limit of 10 rows"):
        read_table(write(tmp_path, "a,b\n" + "1,2\n" * 10))
