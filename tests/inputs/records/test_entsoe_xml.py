import pytest

from tests.inputs.files import complaint, facts, inputs, pasted, write
from v2g_mqtt.inputs.cells import entsoe, grid

PRICE = "<currency_Unit.name>EUR</currency_Unit.name>"
PRICE += "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
POWER = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"


def series(points, fields=PRICE, curve="A03", resolution="PT60M"):
    tag = "price.amount" if "price" in fields else "quantity"
    listed = (f"<Point><position>{at}</position><{tag}>{v}</{tag}></Point>\n" for at, v in points)
    return (
        f"<TimeSeries>{fields}<curveType>{curve}</curveType><Period><timeInterval>"
        "<start>2023-07-17T22:00Z</start><end>2023-07-18T22:00Z</end></timeInterval>"
        f"<resolution>{resolution}</resolution>\n{''.join(listed)}</Period></TimeSeries>"
    )


def document(*parts, kind="A44"):
    return f"<A_MarketDocument><type>{kind}</type>{''.join(parts)}</A_MarketDocument>"


CLEAN = document(series([(1, 30), (2, -5), (20, 80)]))


def test_an_omitted_point_repeats_the_one_before_only_in_a_curve_that_says_so(tmp_path):
    prices = inputs("prices", write(tmp_path, CLEAN), zone="CET").prices_per_kwh(3600, 24)
    assert prices * 1000 == pytest.approx([30] + [-5] * 18 + [80] * 5)
    notes = facts(write(tmp_path, CLEAN.replace("A03", "A01")))["notes"]
    assert notes[0].startswith("no value from 2023-07-18 00:00 to 2023-07-18 17:00")


def test_one_of_two_resolutions_is_chosen(tmp_path):
    both = series([(1, 10), (13, 30)]), series([(1, 50), (25, 90)], resolution="PT15M")
    path = write(tmp_path, document(*both))
    means = [facts(path, *pasted(complaint(path), n))["mean_price_per_mwh"] for n in (0, 1)]
    assert means == [20, 80]


def test_load_and_solar_generation_are_told_by_their_codes(tmp_path):
    load = facts(write(tmp_path, document(series([(1, 7)], POWER), kind="A65")))
    assert (load["kind"], load["mean_kw"]) == ("load", 7000)
    drawn = "<outBiddingZone_Domain.mRID>X</outBiddingZone_Domain.mRID>"
    plants = [("B19", "", 1), ("B16", drawn, 2), ("B16", "", 3)]
    parts = [series([(1, mw)], f"{POWER}{way}<psrType>{t}</psrType>") for t, way, mw in plants]
    solar = facts(write(tmp_path, document(*parts, kind="A75")))
    assert (solar["kind"], solar["mean_kw"]) == ("solar", 3000)


REFUSALS = {
    "line 1: a DOCTYPE is refused": '<!DOCTYPE A_MarketDocument [<!ENTITY a "b">]>' + CLEAN,
    "line 1: elements nest deeper than the limit of 16": document("<a>" * 20),
    "line 5: the file is cut short": CLEAN[:-20],
    "position 25 lies past the end": CLEAN.replace(">20<", ">25<"),
    "line 4: a point's position is '0'": CLEAN.replace(">20<", ">0<"),
    "the resolution 'P1Y'": CLEAN.replace("PT60M", "P1Y"),
    "a period's start is '2023-07-17T22:00'": CLEAN.replace("17T22:00Z", "17T22:00"),
    "(type 'A25') has no energy prices": CLEAN.replace("A44", "A25"),
    "says 'No matching data'": document("<Reason><text>No matching data</text></Reason>"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_bad_document_is_refused(tmp_path, message):
    assert message in complaint(write(tmp_path, REFUSALS[message]))


def test_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", 2)
    assert "limit of 2 rows" in complaint(write(tmp_path, CLEAN))
    monkeypatch.setattr(entsoe._Reader, "max_characters", 99)
    assert "limit of 99 characters" in complaint(write(tmp_path, CLEAN))
