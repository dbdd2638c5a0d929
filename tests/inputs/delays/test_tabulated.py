from math import nan

import pytest

from tests.inputs.files import workbook, write
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.delays import read_measurement

SAME = [
    ("time_s,rtt_ms\n10,12.5\n10.5,-1\n11,30", {}),
    ("Zeit [s];Latenz [ms]\n0;12,5\n0,5;\n1;30", {}),
    ("time\trtt\ns\tms\n0\t12.5\n0.5\ttimeout\n1\t30", {}),
    ("Drive 3, on the way to work\n\ntime (ms)   RTT (us)\n  0  12500\n 500  NaN\n1000  30000", {}),
    ("# by a logger, version 2\n# t_s rtt_s sinr\n0 0.0125 3\n0.5  4\n# pause\n1 .03 5", {}),
    ("t(s) rtt(ms)\n0 12,5\n0,5\n1 30", {}),
    ("timestamp,latency\n1700000001,30\n1700000000,12.5\n1700000000.5,", {"unit": "ms"}),
    ("ts,ping\n1700000000000,12.5 ms\n1700000000500,lost\n1700000001000,0.03 s", {}),
    ("ts,rttMs\n1700000000000000000,12.5\n1700000000500000000,\n1700000001000000000,30", {}),
    (
        ",rtt_ms\n2024-10-27T02:59:59.5+02:00,12.5\n2024-10-27T02:00:00+01:00,\n2024-10-27T01:00:00.5Z,30",
        {},
    ),
    ("time rtt_ms\n2024-03-01 09:00:00 12.5\n2024-03-01 09:00:00.5 -1\n2024-03-01 09:00:01 30", {}),
    ("time,rtt_ms\n23:59:59.5,12.5\n00:00:00,\n00:00:00.5,30", {}),
    (
        "date,time,rtt_ms\n01/02/2024,23:59:59.5,12.5\n02/02/2024,0:00:00,\n02/02/2024,0:00:00.5,30",
        {},
    ),
    ("time,rtt_ms\n9:00:00,12.5\n9:00:00,\n9:00:01,30\nMean,21.25", {}),
    ("rtt (ms)\n12,5\n-1\n30", {"interval_s": 0.5}),
    ("time,rtt_ms\n0,12.5\n1,\n2,30", {"interval_s": 0.5}),
    ("time_s,one_way_delay_ms\n0,6.25\n.5,\n1,15", {}),
    ("time_s,RTT1,RTT2\n0,1,12.5\n.5,1,\n1,1,30", {"column": "rtt2", "unit": "ms"}),
    ("recv_time_ms,delay_ms,delay_jitter_ms\n12.5,12.5,1\n500,,1\n1030,30,1", {}),
    ("recv_time_ms,send_time_ms,delay_ms\n99,0,12.5\n,500,\n1099,1000,30", {}),
]


@pytest.mark.parametrize(("text", "options"), SAME)
def test_one_measurement_however_it_is_written(tmp_path, text, options):
    trace = read_measurement(write(tmp_path, text), **options).trace
    assert list(trace.times_s) == pytest.approx([0, 0.5, 1])
    assert list(trace.round_trips_s) == pytest.approx([0.0125, nan, 0.03], nan_ok=True)
    assert trace.duration_s == pytest.approx(1.5)


def test_a_workbook(tmp_path):
    trace = read_measurement(
        workbook(tmp_path, a=[["t (s)", "rtt (ms)"], [3, 1.234], [5, 8]])
    ).trace
    assert (list(trace.times_s), list(trace.round_trips_s)) == ([0, 2], [0.001234, 0.008])


def test_a_gap_in_the_sequence_is_a_loss_and_a_pause_is_not(tmp_path):
    rows = "1,0,5\n2,1,6\n4,3,7\n5,90,8"
    trace = read_measurement(write(tmp_path, f"seq,time_s,rtt_ms\n{rows}")).trace
    assert list(trace.times_s) == [0, 1, 2, 3, 90]
    assert list(1000 * trace.round_trips_s) == pytest.approx([5, 6, nan, 7, 8], nan_ok=True)
    found = read_measurement(write(tmp_path, f"cell,time_s,rtt_ms\n{rows}"))
    assert list(found.trace.times_s) == [0, 1, 3, 90]
    assert found.account.notes[0].endswith("1, the longest 87 s")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("time_s,rtt\n0,1\n1,2", {}, "line 1: the unit of 'rtt'.*trace_unit"),
        ("time,rtt_ms\n0,1\n1,2", {}, "unit of the times.*trace_interval_s"),
        ("rtt_ms\n1\n2", {}, "no column of times.*trace_interval_s"),
        ("rtt_ms\n1\n\n2", {"interval_s": 1}, "line 3: .*write -1"),
        ("time_s,rtt_ms\n0,1\n1,2", {"interval_s": 1}, "trace_interval_s has no effect"),
        ("time_s,rtt\n0,1 ms\n1,2 ms", {"unit": "s"}, "trace_unit has no effect"),
        ("time_s,ping_min,ping_avg\n0,1,2", {}, "any of 'ping_min', 'ping_avg'.*trace_column"),
        ("time_s,rtt_ms\n0,1", {"column": "x"}, "trace_column names 'x'"),
        ("time_s,kw\n0,1\n1,2", {}, "no delay is recognised among 'time_s', 'kw'"),
        ("0 12\n1 13", {}, "line 1: there is no header"),
        ("", {}, "is empty"),
        ("Dear reader,\nthis is a letter.", {}, "holds text, but no rows of numbers"),
        ("time_s,rtt_ms\n0,1\n1,-85", {}, "line 3: '-85' is no delay"),
        ("time_s,rtt_ms\n0,-1\n1,", {}, "no probe was answered"),
        ("time_s,owd_s\n0,1\n1,301", {}, "line 3: .*602 s is above the limit"),
        ("time_ms,rtt_ms\n1.7E+12,1\n1.7E+12,2", {}, "the same time"),
        ("time_s,rtt_ms\n17,1\n1700000000,2", {}, "366 days"),
        ("time,rtt_ms\n01/02/2024 9:00,1\n03/04/2024 9:00,2", {}, "order of dates"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_measurement(write(tmp_path, text), **options)
