"""The board's charger under MicroPython's Unix port."""

import json
import os
import re
import runpy
from pathlib import Path

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.devices.scenarios import PARKING
from tests.devices.support import DEVICES, Gateway, Mosquitto, table, tool

PACKING = runpy.run_path(str(DEVICES / "micropython/packing.py"))
SENDABLE = (
    st.none()
    | st.booleans()
    | st.integers(0, 2**53)
    | st.floats(width=32, allow_nan=False)
    | st.from_regex(r"[a-z0-9-]{0,24}", fullmatch=True)
)


@settings(derandomize=True, deadline=None)
@given(st.lists(SENDABLE, max_size=9), st.integers(-(2**53), 0), st.floats(allow_nan=False))
def test_packing_agrees_with_msgpack(array, negative, double):
    assert msgpack.unpackb(PACKING["pack"](array)) == array
    payload = msgpack.packb([*array, negative, double])
    assert PACKING["unpack"](payload) == [*array, negative, double]
    assert all(PACKING["unpack"](payload[:end]) is None for end in range(len(payload)))


@pytest.mark.parametrize("venue_type", [Gateway, Mosquitto])
def test_the_boards_charger_is_metered_and_is_safe_when_the_connection_ends(tmp_path, venue_type):
    micropython = tool("micropython")
    libraries = [DEVICES, os.environ.get("MICROPYPATH"), Path(__file__).parent / "stand_in"]
    with venue_type(tmp_path) as venue:
        venue.register("charger-1")
        run = venue.live("parking", PARKING, "--speed", 400, "--wait", 0.5)
        where = {"host": "127.0.0.1", "port": venue.plain_port}
        if venue_type is Mosquitto:
            ca_file = str(venue.ca_file.with_suffix(".der"))
            where = {"host": "localhost", "port": venue.device_port, "ca_file": ca_file}
        login = {"name": "charger-1", "password": venue.password("charger-1")}
        ratings = {"max_kw": 3.7, "safe_kw": 1.38}
        (tmp_path / "settings.json").write_text(json.dumps(where | login | ratings))
        path = ":".join(map(str, filter(None, [*libraries, ".frozen"])))
        command = micropython, "-X", "heapsize=96k", DEVICES / "micropython/main.py"
        board = venue.start(*command, env={"MICROPYPATH": path}, cwd=tmp_path)
        serial, energy_kwh = board.expect(r"reading (\d+): \S+ setpoint (0\.[1-9]\d+) kWh", 2)[0]
        if venue_type is Mosquitto:
            venue.broker.process.kill()
            board.expect("cannot connect")
            assert re.findall(r"at (\S+) kW", board.log)[-1] == "1.380"
            venue.open()
            board.expect_another(" setpoint ")
        assert all(run.interrupt()["checks"].values())
        board.expect(r"at 1.380 kW\n(?:reading .*\n)*released\n(?:cannot connect.*\n)*\Z")
    assert max(map(float, re.findall(r"at (\S+) kW", board.log))) == 3.7
    booked = table(run, "meter", charger="charger-1", serial=int(serial))
    assert booked["energy_kwh"].to_list() == [pytest.approx(float(energy_kwh), abs=1e-5)]
