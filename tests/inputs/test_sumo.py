import gzip
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.inputs.traces import fcd, refusal, sample, states, sumo, tracks
from v2g_mqtt.inputs.description import describe_trace
from v2g_mqtt.inputs.mobility import SumoSettings, trace_extent

DRIVE = fcd({0: {"a": (10, 10)}, 2: {"a": (16, 18)}})
DEGREES = {0: {"a": (13.4, 44.995)}, 60: {"a": (13.41, 44.995)}, 120: {"a": (13.41, 45.005)}}


def test_a_vehicle_drives_straight_between_samples_and_stands_outside_them(tmp_path):
    steps = {0: {"z": (1, 1)}, 1: {"a": (10, 10)}, 3: {"a": (16, 18)}, 4: {"a": (16, 20)}}
    first, late = tracks(sumo(tmp_path, fcd(steps)))
    assert states(first, -5, 99) == [(1, 1, 0, 0)] * 2
    assert states(late, -5, 0.5, 2, 3.5, 99) == [
        (10, 10, 0, 0),
        (10, 10, 0, 0),
        (13, 14, 5, 5),
        (16, 19, 2, 11),
        (16, 20, 0, 12),
    ]


def test_a_teleport_is_a_wait_and_a_jump_that_adds_no_distance(tmp_path):
    steps = {0: {"a": (0, 0)}, 1: {"b": (0, 0)}, 2: {"a": (90, 0)}, 3: {"a": (93, 0)}}
    track, _ = tracks(sumo(tmp_path, fcd(steps)))
    assert states(track, 1.9, 2, 3) == [(0, 0, 0, 0), (90, 0, 3, 0), (93, 0, 0, 3)]


@pytest.mark.parametrize("extra", ['speed="4"', ""])
def test_a_teleport_within_one_step_is_a_jump_too(tmp_path, extra):
    steps = {0: {"a": (0, 0)}, 1: {"a": (4, 0)}, 2: {"a": (916, 0)}, 3: {"a": (920, 0)}}
    settings = sumo(tmp_path, fcd(steps, extra))
    assert states(*tracks(settings), 1.5, 2, 3) == [(4, 0, 0, 4), (916, 0, 4, 4), (920, 0, 0, 8)]
    assert describe_trace(Path(settings.file)).items() >= {"driven_km": 0.008, "jumps": 1}.items()


def test_a_teleport_is_measured_in_metres_when_the_trace_is_in_degrees(tmp_path):
    steps = {at_s: {"a": (13.4, 45 + north)} for at_s, north in enumerate([0, 1e-4, 5e-3])}
    (track,) = tracks(sumo(tmp_path, fcd(steps, 'speed="11"')))
    assert track.odometer_m(9) == pytest.approx(11.11, abs=0.01)


@pytest.mark.parametrize(("span_s", "x_m", "speed"), [(60, 900, 0), (1, 10, 0), (1, 120, 120)])
def test_a_drive_between_two_stops_a_change_of_lane_and_a_train_are_no_jumps(
    tmp_path, span_s, x_m, speed
):
    steps = {0: {"a": (0, 200)}, span_s: {"a": (x_m, 200)}}
    (track,) = tracks(sumo(tmp_path, fcd(steps, f'speed="{speed}"')))
    assert track.odometer_m(span_s) == x_m


def test_a_mesoscopic_vehicle_drives_evenly_from_one_stretch_of_road_to_the_next(tmp_path):
    shown = [(0, "a")] * 10 + [(100, "a")] * 9 + [(0, ":junction"), (200, "b")]
    steps = (
        f'<timestep time="{t}"><vehicle id="v" x="{x}" y="0" speed="10" edge="{edge}"/></timestep>'
        for t, (x, edge) in enumerate(shown)
    )
    (track,) = tracks(sumo(tmp_path, f"<fcd-export>{''.join(steps)}</fcd-export>"))
    assert states(track, 5, 19.5, 20) == [(50, 0, 10, 50), (195, 0, 10, 195), (200, 0, 0, 200)]


@pytest.mark.parametrize(
    "times", [(0, 21600, 21602), (-9, -1, 1), ("06:00:00", "23:59:59.00", "1:00:00:01")]
)
def test_the_run_starts_with_the_first_vehicle(tmp_path, times):
    steps = dict(zip(times, [{}, {"a": (10, 10)}, {"a": (16, 18)}], strict=True))
    assert states(*tracks(sumo(tmp_path, fcd(steps))), 1) == [(13, 14, 5, 5)]


def test_persons_and_containers_are_left_out(tmp_path):
    others = '<person id="a" x="-9e5" y="0"/><container id="c" x="9e5" y="0"/></timestep>'
    settings = sumo(tmp_path, DRIVE.replace("</timestep>", others))
    assert states(*tracks(settings), 1) == [(13, 14, 5, 5)]


@pytest.mark.parametrize(
    "text",
    [
        fcd(DEGREES, 'speed="15"'),
        '<!-- <fcd-output.geo value="true"/> -->' + fcd(DEGREES),
    ],
    ids=["by speed", "by header"],
)
def test_degrees_become_metres(tmp_path, text):
    # At 45° on WGS 84, a degree is 78,847 m east and 111,132 m north.
    (track,) = tracks(sumo(tmp_path, text))
    assert track.odometer_m(60) == pytest.approx(788.47, abs=0.01)
    assert track.odometer_m(120) == pytest.approx(788.47 + 1111.32, abs=0.01)


def test_speeds_outweigh_a_header_that_asked_for_degrees_in_vain(tmp_path):
    text = '<!-- <fcd-output.geo value="true"/> -->' + DRIVE.replace("/>", 'speed="5"/>')
    assert states(*tracks(sumo(tmp_path, text)), 1) == [(13, 14, 5, 5)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_ids_stay_apart_however_the_file_is_saved(tmp_path, encoding, pack):
    text = '<?xml version="1.0" encoding="UTF-16"?>' + fcd({0: {"é": (1, 2), "è": (3, 4)}})
    settings = sumo(tmp_path, "")
    Path(settings.file).write_bytes(pack(text.encode(encoding)))
    assert [track.position(0) for track in tracks(settings)] == [(1, 2), (3, 4)]


REFUSALS = {
    ", line 3: x is 'NaN', not a number": DRIVE.replace('"16"', '"NaN"'),
    ", line 3: y is '1e999', not a number": DRIVE.replace('"18"', '"1e999"'),
    ", line 3: time is '2,5', not a number within ±1e+12; write": DRIVE.replace('"2"', '"2,5"'),
    ", line 3: time goes back from 0.0 s to -2.0 s": DRIVE.replace('"2"', '"-2"'),
    ", line 3: vehicle 'a' appears twice at 0.0 s": DRIVE.replace('"2"', '"0"'),
    ", line 3: <vehicle> has no attribute 'y'": DRIVE.replace('y="18"', ""),
    ", line 3: the file is cut short: it ends before </timestep>": DRIVE[:-35],
    ", line 4: this is not valid XML: mismatched tag": DRIVE.replace("</fcd-export>", "</a>"),
    ", line 1: a DOCTYPE is refused": '<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]>' + DRIVE,
    ", line 1: the root is <routes>, not <fcd-export>": "<routes/>",
    ", line 1: <vehicle> is outside a <timestep>": "<fcd-export><vehicle/></fcd-export>",
    ", line 1: elements nest deeper": "<fcd-export>" + "<a>" * 99,
    ", line 1: over 1,000,000 characters without a tag": "<!--" + "a" * 2_000_000,
    ", line 2: an id is longer": fcd({0: {"a" * 257: (0, 0)}}),
    ", line 1: this is an ns-2 trace, not XML; use --set mobility.model=ns2": "$node_(0) set X_ 1",
    ", line 1: the file is empty": "",
    ", line 3: a mesoscopic trace needs edge": '<!-- <mesosim value="true"/> -->' + DRIVE,
    ": has no <vehicle>": DRIVE.replace("vehicle", "person"),
    ": x and y could be degrees or metres": fcd(DEGREES),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_with_its_place_and_cause(tmp_path, message):
    settings = sumo(tmp_path, REFUSALS[message])
    assert refusal(tracks, settings).startswith(settings.file + message)


def test_the_public_sample_agrees_with_a_plain_xml_reading():
    path = sample("sumo_fcd_circles.xml")
    settings = SumoSettings(file=str(path))
    rows = [(step, vehicle) for step in ElementTree.parse(path).getroot() for vehicle in step]
    by_id = dict(zip(dict.fromkeys(v.get("id") for _, v in rows), tracks(settings), strict=True))
    assert (len(rows), trace_extent(settings)[1]) == (943, 26)
    for step, vehicle in rows:
        # x runs from -1705.35 to -1698.75, so its middle moves to that of the area.
        expected = (float(vehicle.get("x")) + 1702.05 + 1000, float(vehicle.get("y")))
        assert by_id[vehicle.get("id")].position(float(step.get("time"))) == pytest.approx(expected)
