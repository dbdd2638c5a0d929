"""Directions, bursts, sleeping radios, presets and traces, on bare lines."""

from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from tests.network.wires import Bench, parked
from v2g_mqtt.inputs.delays import read_measurement
from v2g_mqtt.network.lines.presets import PRESETS
from v2g_mqtt.network.lines.tables import DelaySettings
from v2g_mqtt.network.tcp.segment import Segment
from v2g_mqtt.world.delay_trace import DelayTrace

SHARED = Path(__file__).parents[4] / "shared" / "data"


class Probes:
    """Bare packets on a path, with no TCP to repair their losses."""

    def __init__(self, bench, index=0):
        self.clock, self.link = bench.clock, bench.links[index]
        self.arrived_s = {}
        self.answers = False

    def send(self, path, times_s):
        """Each one's delay in milliseconds, NaN if it is lost."""
        for number, at_s in enumerate(times_s):
            self.clock.call_at(at_s, path.carry, Segment(self, number, number + 1, b"", at_s))
        self.clock.run_until(times_s[-1] + 1000)
        arrivals_s = [self.arrived_s.pop(number, np.nan) for number in range(len(times_s))]
        return 1000 * (np.array(arrivals_s) - times_s)

    def ping(self, times_s):
        self.answers = True
        return self.send(self.link.up, times_s)

    def receive(self, segment):
        if self.answers and not segment.resent:
            segment.resent = True
            self.link.down.carry(segment)
        else:
            self.arrived_s[segment.start] = self.clock.now_s

    def wake(self):
        pass


def probes(seed=1, read_trace=None, **line):
    return Probes(Bench(DelaySettings(**line), [parked("ev-1")], seed=seed, read_trace=read_trace))


def test_each_direction_has_its_own_figures_and_else_the_common_ones():
    line = probes(delay_ms=30, loss=0.2, up={"delay_ms": 100, "loss": 0}, down={"jitter_ms": 6})
    up_ms = line.send(line.link.up, np.arange(5000.0))
    down_ms = line.send(line.link.down, 10_000 + np.arange(5000.0))
    assert up_ms == pytest.approx(100)
    assert np.isnan(down_ms).mean() == pytest.approx(0.2, abs=0.02)
    assert (np.nanmin(down_ms), np.nanmax(down_ms)) == pytest.approx((24, 36), abs=0.1)


@pytest.mark.parametrize(("loss", "burst"), [(0.02, 5), (0.1, 1), (0.3, 12), (0.1, None)])
def test_losses_have_their_mean_and_their_burst_length(loss, burst):
    line = probes(loss=loss, **({"loss_burst_packets": burst} if burst else {}))
    lost = np.isnan(line.send(line.link.up, np.arange(100_000.0)))
    lengths = [len(list(run)) for is_lost, run in groupby(lost) if is_lost]
    assert lost.mean() == pytest.approx(loss, rel=0.12)
    assert np.mean(lengths) == pytest.approx(burst or 1 / (1 - loss), rel=0.1)


def test_lte_answers_in_70_ms_and_after_a_silence_as_slowly_as_was_measured():
    busy_ms = probes(preset="lte").ping(2.0 * np.arange(3000))[1:]
    assert (busy_ms.mean(), busy_ms.std()) == pytest.approx((70, 18), rel=0.05)
    idle_ms = probes(preset="lte").ping(15.0 * np.arange(3000))
    assert np.percentile(idle_ms, [5, 50, 95]) == pytest.approx([400, 970, 1540], rel=0.07)


def test_traffic_either_way_keeps_a_radio_awake_and_all_wait_for_one_wake_up():
    line = probes(delay_ms=10, wake_up_ms=500, idle_after_s=5)
    line.clock.call_at(4, line.link.down.carry, Segment(line, -1, 0, b"", 4))
    delays_ms = line.send(line.link.up, np.array([0, 0.2, 8.9, 14]))
    assert delays_ms == pytest.approx([510, 310, 10, 510])


@pytest.mark.parametrize(
    ("name", "round_trip_ms", "down_kbps", "up_kbps"),
    [
        ("fibre", 10.5, 20_000, 5000),
        ("dsl", 28.5, 1500, 384),
        ("lte", 70, 21_000, 4000),
        ("5g", 17, 189_000, 83_500),
        ("lte-m", 117, 1000, 1000),
        ("nb-iot", 837, 26, 62),
        ("gprs", 500, 50, 20),
        ("starlink", 58, 286_000, 17_000),
        ("geo", 677, 19_000, 2900),
    ],
)
def test_a_preset_has_its_sources_round_trip(name, round_trip_ms, down_kbps, up_kbps):
    sending_ms = 8 * 52 * (1 / down_kbps + 1 / up_kbps)
    sampled_ms = probes(preset=name).ping(4.0 * np.arange(2000))[1:]
    assert np.nanmean(sampled_ms) == pytest.approx(round_trip_ms + sending_ms, rel=0.03)
    assert PRESETS[name].source
    assert PRESETS[name].assumed


def test_written_keys_override_a_preset_and_a_direction_overrides_both():
    line = DelaySettings(preset="NB-IoT", delay_ms=5, bandwidth_kbps=99, down={"delay_ms": 7})
    up, down = line.figures("up"), line.figures("down")
    assert (up.delay_ms, down.delay_ms, down.bandwidth_kbps, up.wake_up_ms) == (5, 7, 99, 2000)


def replaying(times_s, round_trips_s, duration_s, seed=1):
    trace = DelayTrace(np.array(times_s, float), np.array(round_trips_s, float), duration_s)
    return probes(seed, lambda _: trace, trace=__file__)


def test_a_trace_loops_with_its_losses_and_each_client_starts_elsewhere():
    def pings_ms(seed):
        line = replaying([0, 10, 20, 30], [0.02, 0.04, np.nan, 0.06], 40, seed)
        return np.nan_to_num(line.ping(np.arange(80.0))).round().tolist()

    first, second = pings_ms(1), pings_ms(2)
    assert first[:40] == first[40:] != second[:40]
    assert sorted(first) == sorted(second) == sorted([0, 20, 40, 60] * 20)


def test_an_outage_in_a_trace_keeps_its_whole_length():
    times_s = np.arange(0, 60, 0.05)
    in_outage = (times_s >= 20) & (times_s < 28)
    line = replaying(times_s, np.where(in_outage, 28.04 - times_s, 0.04), 60)
    assert line.ping(np.arange(0, 60, 0.05)).max() == pytest.approx(8040, abs=60)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the measured traces are not here")
@pytest.mark.parametrize(
    ("name", "median_ms", "most_ms"), [("5g-arterial.txt", 18, None), ("5g-rural.txt", 41, 8182)]
)
def test_a_measured_trace_comes_out_as_it_went_in(name, median_ms, most_ms):
    trace = read_measurement(SHARED / name).trace
    line = probes(read_trace=lambda _: trace, trace=str(SHARED / name))
    sampled_ms = line.ping(np.arange(0, 3 * trace.duration_s, 0.047))
    assert np.median(sampled_ms) == pytest.approx(median_ms, rel=0.05)
    assert sampled_ms.max() == pytest.approx(most_ms or 1000 * trace.round_trips_s.max(), rel=0.1)
