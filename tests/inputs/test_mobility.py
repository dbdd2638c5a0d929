import tracemalloc

import pytest
from pydantic import TypeAdapter

from tests.inputs.traces import fcd, ns2, refusal, states, sumo, tracks
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.inputs.mobility import MobilitySettings, trace_extent
from v2g_mqtt.inputs.traces import trace
from v2g_mqtt.world.geometry import Area
from v2g_mqtt.world.mobility import GaussMarkov

PAIR = {0: {"a": (500, 100), "b": (600, 100)}, 10: {"a": (530, 140), "b": (600, 300.5)}}


def test_gauss_markov_draws_from_each_vehicles_own_stream():
    settings = TypeAdapter(MobilitySettings).validate_python({"model": "gauss-markov"})
    alone = GaussMarkov(settings, Area(), Streams(1).python("mobility/ev2"))
    assert states(tracks(settings, 3)[2], 0, 60) == states(alone, 0, 60)


def test_tracks_opened_twice_are_independent(tmp_path):
    settings = sumo(tmp_path, fcd(PAIR))
    (ahead,), (behind,) = tracks(settings, 1), tracks(settings, 1)
    assert (ahead.position(99), behind.position(5)) == ((530, 140), (515, 120))


def test_a_changed_file_is_read_again_and_open_tracks_keep_the_old(tmp_path):
    (old,) = tracks(sumo(tmp_path, fcd(PAIR)), 1)
    (new,) = tracks(sumo(tmp_path, fcd({0: {"a": (1, 2)}})))
    assert (old.position(99), new.position(99)) == ((530, 140), (1, 2))


@pytest.mark.parametrize(
    ("start", "placed"),
    [((0, 1960), (0, 1960)), ((-10, 5), (985, 5)), ((389_000, 5_819_000), (985, 980))],
)
def test_an_axis_outside_the_area_is_centred_and_never_rescaled(tmp_path, start, placed):
    settings = sumo(tmp_path, fcd({0: {"a": start}, 10: {"a": (start[0] + 30, start[1] + 40)}}))
    x_m, y_m = placed
    assert states(*tracks(settings), 0, 10) == [(x_m, y_m, 5, 0), (x_m + 30, y_m + 40, 0, 50)]


def test_a_refusal_names_every_setting_that_fixes_it(tmp_path):
    settings = sumo(tmp_path, fcd(PAIR))
    assert refusal(tracks, settings, 3).endswith("; use --set fleet.vehicles=2")
    assert refusal(tracks, settings, 3, width_m=99, height_m=200).endswith(
        "; use --set fleet.vehicles=2 --set area.width_m=100 --set area.height_m=201"
    )
    assert trace_extent(settings) == (Area(width_m=100, height_m=201), 2)
    fitted = tracks(settings, 2, width_m=100, height_m=201)
    assert [track.position(0) for track in fitted] == [(0, 100 - 99.75), (100, 100 - 99.75)]


def test_a_trace_larger_than_any_area_is_refused(tmp_path):
    settings = sumo(tmp_path, fcd({0: {"a": (0, 0), "b": (389_000, 5_819_000)}}))
    assert "spans 389,000 m × 5,819,000 m" in refusal(trace_extent, settings)


@pytest.mark.parametrize(
    ("limit", "cause"), [("MAX_VEHICLES", "of 1 vehicles"), ("MAX_WAYPOINTS", "of 1 positions")]
)
def test_limits_hold_for_both_formats(tmp_path, monkeypatch, limit, cause):
    monkeypatch.setattr(trace, limit, 1)
    nodes = "".join(f"$node_({n}) set {axis}_ 1\n" for n in "01" for axis in "XY")
    assert cause in refusal(tracks, sumo(tmp_path, fcd(PAIR)))
    assert cause in refusal(tracks, ns2(tmp_path, nodes))


def shuttle_sumo(folder, seconds):
    return sumo(folder, fcd({s: {"a": (s % 2, 0), "b": (s % 2, 5)} for s in range(seconds + 1)}))


def shuttle_ns2(folder, seconds):
    text = "".join(f"$node_({n}) set {axis}_ 0\n" for n in "01" for axis in "XY")
    for node in "01":
        for s in range(seconds):
            text += f'$ns_ at {s} "$node_({node}) setdest {1 - s % 2} 0 1"\n'
    return ns2(folder, text)


@pytest.mark.parametrize("write", [shuttle_sumo, shuttle_ns2])
def test_a_longer_trace_keeps_no_more_objects(tmp_path, write):
    def peak_bytes(seconds):
        settings = write(tmp_path, seconds)
        tracemalloc.start()
        try:
            assert [track.odometer_m(seconds) for track in tracks(settings)] == [seconds] * 2
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(6000) < 1.3 * peak_bytes(2000)
