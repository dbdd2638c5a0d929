"""Each takes any bytes, and may raise nothing: the reader's one documented error is caught."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import msgpack
import numpy as np

from tests.fuzz import devices
from v2g_mqtt.bus.message import MalformedError, codec_for, unpack
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.delays import read_measurement
from v2g_mqtt.inputs.description import describe_unknown
from v2g_mqtt.inputs.feeders import describe_feeder
from v2g_mqtt.inputs.mobility import Ns2Settings, SumoSettings, open_tracks, trace_extent
from v2g_mqtt.live.run.watch import known_messages
from v2g_mqtt.mqtt.packets import Connect, Publish, Subscribe
from v2g_mqtt.mqtt.parser import Parser, ProtocolError, lone_publish


def packets(data):
    parsed = []
    with suppress(ProtocolError):
        parsed.extend(Parser().feed(data))
    if (topic := Parser().lone_topic(data)) is not None:
        assert [lone_publish(topic, data)] == parsed
    assert list(Parser().feed(b"".join(packet.encode() for packet in parsed))) == parsed


@cache
def _codecs():
    return {code: codec_for(known) for (code, _), known in known_messages().items()}


def messages(data):
    try:
        array = unpack(data)
        codec = _codecs().get(array[0])
        message = codec and codec.build(array)
    except MalformedError:
        return
    assert message is None or codec.build(unpack(codec.encode(message))) == message


def _trace(settings_type, data):
    with TemporaryDirectory() as folder, suppress(InputError):
        (file := Path(folder) / "trace").write_bytes(data)
        settings = settings_type(file=str(file))
        area, _ = trace_extent(settings)
        (track,) = open_tracks(settings, area, ["ev-1"], Streams(1))
        for at_s in (0, 1.5, 1e4):
            x_m, y_m = track.position(at_s)
            assert -1e-3 <= x_m <= area.width_m + 1e-3
            assert -1e-3 <= y_m <= area.height_m + 1e-3
            assert 0 <= track.speed_mps(at_s) < float("inf")


def sumo(data):
    _trace(SumoSettings, data)


def ns2(data):
    _trace(Ns2Settings, data)


def delays(data):
    with TemporaryDirectory() as folder:
        (file := Path(folder) / "trace").write_bytes(data)
        for interval_s in (None, 0.5):
            with suppress(InputError):
                trace = read_measurement(file, interval_s=interval_s).trace
                assert trace.times_s[0] == 0
                assert (np.diff([*trace.times_s, trace.duration_s]) > 0).all()
                assert len(trace.round_trips_s) == len(trace.times_s)
                assert 0 <= np.nanmin(trace.round_trips_s) <= np.nanmax(trace.round_trips_s) <= 600


def _described(describe, data):
    with TemporaryDirectory() as folder, suppress(InputError):
        (file := Path(folder) / "data").write_bytes(data)
        json.dumps(facts := describe(file), allow_nan=False)
        return facts
    return {}


def records(data):
    """Sessions and series, from tables, JSON and ENTSO-E's XML."""
    facts = _described(describe_unknown, data)
    if "mean_stay_h" in facts:
        assert facts["mean_stay_h"] >= 0
        assert 0 <= facts["energy_kwh"] <= 5000 * facts["rows"]
    elif "mean_kw" in facts:
        slack_kw = 1e-6 + 1e-9 * abs(facts["mean_kw"])
        assert facts["min_kw"] - slack_kw <= facts["mean_kw"] <= facts["max_kw"] + slack_kw


def matpower(data):
    facts = _described(describe_feeder, data)
    assert not facts or facts["lines"] + facts["transformers"] > 0


SEEDS = {
    **devices.SEEDS,
    records: [
        b"Created;Ladeende;meterStart (Wh);meterStop (Wh);Pmax (W)\n"
        b"0023-05-12 08:00;Sat May 13 2023 09:00:00 GMT+0200 (CEST);5;7505;11000\n",
        b"Date,Start,Dauer,kWh\n2023-12-05,8:00,1h5m,7\n2023-05-13,9:00,2:00,8\n",
        b"Date,Hour Ending (CET),load (kW)\n2023-10-29,1,5\n2023-10-29,2,6\n2023-10-29,25,7\n",
        b"Month,Day,Hour,AC System Output (W)\n2,28,23,5\n2,29,0,6\nTotals,,,11\n",
        b"time,local_time,electricity,pv (kW)\n2023-05-01 23:00,2023-05-02 01:00,1,2\n",
        b'{"unit": "EUR/MWh", "a": {"b": [{"start": 1689631200, "price": {"x": 1.5}},',
        b'{"load (kW)": {"2023-05-01T00:00Z": 1}, "c": [[1, 2]], "d": [3], "e": [4]}',
        b"<A_MarketDocument><type>A65</type><TimeSeries><curveType>A03</curveType>"
        b"<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><Period><start>"
        b"2023-07-17T22:00Z</start><end>2023-07-18T22:00Z</end><resolution>PT15M</resolution><Point>"
        b"<position>2</position><quantity>5</quantity></Point></Period></TimeSeries>"
        b"</A_MarketDocument>",
    ],
    matpower: [
        b"function mpc = a % b\nmpc.baseMVA = 10;\n"
        b"mpc.bus = [1 3 0 0 0 0 1 1 0 11; 2 1 90 40 0 0 1 1 0 11];\nmpc.gen = [1 0 0 0 0 1 9 1];\n"
        b"mpc.branch = [1 2 0.5 ...\n0.2 0 3 0 0 1.01 0 1];\nVbase = mpc.bus(1, BASE_KV) * 1e3;\n"
        b"Sbase = mpc.baseMVA * 1e6; mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
        b"mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);\n"
    ],
    delays: [
        b"PING a (::1) 56 data bytes\n[17.5] 64 bytes from ::1: icmp_seq=1 time=2.5 ms\n"
        b"[19.5] 64 bytes from ::1: icmp_seq=3 time=9 ms\n"
        b"4 packets transmitted, 2 received, 50% packet loss, time 3004ms\n",
        b"Reply from ::1: time<1ms\nRequest timed out.\nReply from ::1: time=12ms\n",
        b"seq time(s) rtt(ms)\n1 0.5 12\n2 1e0 -1\n4 2 7,5\n",
        b"date;time;owd\n01/02/2024;23:59:59;1 ms\n02/02/2024;00:00:01Z;2 s\n",
    ],
    packets: [
        Connect("id", 60, will=Publish("a", b"b", 1), username="u", password=b"p").encode(),
        Subscribe(1, (("a/#", 1),)).encode() + Publish("a/b", b"c", 1, packet_id=2).encode(),
        Publish("a/b", b"c").encode(),
    ],
    messages: [
        msgpack.packb([3, 1, 2, 2, 1, "ev-1", "setpoint", 1.5, 2.5]),
        msgpack.packb([101, 1, [["ev-1", 2.0], ["ev-2", -1]]]),
    ],
    sumo: [
        b'<fcd-export><timestep time="0"><vehicle id="a" x="1" y="2"/></timestep>'
        b'<timestep time="0:00:09"><vehicle id="a" x="-30.5" y="4e2"/></timestep></fcd-export>'
    ],
    ns2: [
        b'$node_(0) set X_ 1\n$node_(0) set Y_ 2\n$ns_ at 1 "$node_(0) setdest 30 40.5 5"\n'
        b'$ns_ at 4e0 "$node_(0) set X_ 7"\n'
    ],
}
