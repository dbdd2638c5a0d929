from math import dist
from pathlib import Path
from random import Random

import pytest

from tests.inputs.traces import ns2, refusal, sample, states, tracks
from v2g_mqtt.inputs.mobility import Ns2Settings

START = "$node_(0) set X_ 10\n$node_(0) set Y_ 20\n"


def at(time, command, node=0):
    return f'$ns_ at {time} "$node_({node}) {command}"\n'


DRIVE = at(2, "setdest 40 60 5")


def test_setdest_waits_drives_and_stops_at_the_goal(tmp_path):
    assert states(*tracks(ns2(tmp_path, START + DRIVE)), -1, 1, 7, 12, 99) == [
        (10, 20, 0, 0),
        (10, 20, 0, 0),
        (25, 40, 5, 25),
        (40, 60, 0, 50),
        (40, 60, 0, 50),
    ]


@pytest.mark.parametrize(
    ("command", "state"),
    [
        ("setdest 25 0 2", (25, 38, 2, 27)),
        ("setdest 99 99 0", (25, 40, 0, 25)),
        ("set X_ 500", (500, 40, 0, 25)),
        ("set Z_ 3", (28, 44, 5, 30)),
    ],
)
def test_a_command_takes_over_from_where_the_node_is(tmp_path, command, state):
    assert states(*tracks(ns2(tmp_path, START + DRIVE + at(7, command))), 8) == [state]


@pytest.mark.parametrize(
    "text",
    [
        DRIVE + START,
        "# nodes: 1\n\nset god_ [God instance]\n$god_ set-dist 0 1 2\n" + START + DRIVE,
        START + '$ns_ at 1 "$god_ set-dist 0 1 1"\n' + DRIVE,
        START + '\t$ns  at\t2.0 " \\$node_(0) setdest 4e1 60 5 " ;# off we go',
        START + DRIVE.replace('"', ""),
        at(0, "set X_ 10") + at(0, "set Y_ 20") + DRIVE,
        START + at(2, "setdest 9e9 0 1") + DRIVE,
    ],
)
def test_other_spellings_give_the_same_drive(tmp_path, text):
    assert states(*tracks(ns2(tmp_path, text)), 7) == [(25, 40, 5, 25)]


@pytest.mark.parametrize(("first_s", "halfway_s"), [(900, 905), (21600, 5)])
def test_an_opening_pause_is_kept_and_a_late_clock_is_not(tmp_path, first_s, halfway_s):
    settings = ns2(tmp_path, START + at(first_s, "setdest 40 60 5"))
    assert states(*tracks(settings), halfway_s) == [(25, 40, 5, 25)]


def test_vehicles_go_by_node_number(tmp_path):
    text = "".join(f"$node_({n}) set X_ {n}\n$node_({n}) set Y_ 0\n" for n in (10, 2, 7))
    assert [track.position(0).x_m for track in tracks(ns2(tmp_path, text), 2)] == [2, 7]


def step_by_step(lines, node, end_s):
    """The position at each whole second, by plain stepping from one event to the next."""
    rows = [line.replace('"', "").split() for line in lines if f"({node})" in line]
    place = goal = [float(row[3]) for row in rows if row[1] == "set"]
    events = [(float(row[2]), [float(n) for n in row[5:]]) for row in rows if row[1] == "at"]
    now_s = speed = 0
    for at_s, order in sorted(events + [(s, None) for s in range(end_s)], key=lambda e: e[0]):
        share = min(1, speed * (at_s - now_s) / (dist(place, goal) or 1))
        place, now_s = [p + (g - p) * share for p, g in zip(place, goal, strict=True)], at_s
        if order:
            *goal, speed = order
        else:
            yield place


def assert_agrees_with_stepping(settings, nodes):
    lines = Path(settings.file).read_text().splitlines()
    for node, track in zip(range(nodes), tracks(settings), strict=True):
        for at_s, place in enumerate(step_by_step(lines, node, 120)):
            assert track.position(at_s) == pytest.approx(place)


@pytest.mark.parametrize("order", ["by node", "by time"])
def test_random_traces_agree_with_stepping(tmp_path, order):
    draw = Random(1).randrange
    moves = [(node, draw(100)) for node in range(5) for _ in range(60)]
    moves.sort(key=lambda move: move if order == "by node" else move[1])
    text = "".join(START.replace("(0)", f"({node})") for node in range(5))
    text += "".join(at(s, f"setdest {draw(50)} {draw(50)} {draw(30)}", node) for node, s in moves)
    assert_agrees_with_stepping(ns2(tmp_path, text), 5)


def test_the_public_sample_agrees_with_stepping():
    assert_agrees_with_stepping(Ns2Settings(file=str(sample("default.ns_movements"))), 2)


REFUSALS = {
    ", line 4: time goes back from 2.0 s to 1.0 s": START + DRIVE + at(1, "setdest 1 1 1"),
    ", line 3: x is 'nan', not a number": START + at(1, "setdest nan 1 1"),
    ", line 3: the speed is -1.0, below 0": START + at(1, "setdest 1 1 -1"),
    ", line 3: the time is -1.0, below 0": START + at(-1, "setdest 1 1 1"),
    ", line 3: '$ns_ at 2 \"$node_(0) setdest 40 60 5' is not a whole": START + DRIVE[:-2],
    ", line 3: node 4 has no start; add a line '$node_(4) set X_": START
    + at(1, "setdest 1 1 1", 4),
    ", line 1: this is XML, not an ns-2 trace; use --set mobility.model=sumo": "<fcd-export/>",
    ": has no $node_ command": "# nothing\n",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_with_its_place_and_cause(tmp_path, message):
    settings = ns2(tmp_path, REFUSALS[message])
    assert refusal(tracks, settings).startswith(settings.file + message)
