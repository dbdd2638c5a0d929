"""Write small traces, and open them as a run does."""

from pathlib import Path

import pytest

from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.mobility import Ns2Settings, SumoSettings, open_tracks, trace_extent
from v2g_mqtt.world.geometry import Area

SAMPLES = Path(__file__).parents[3] / "shared" / "data"


def sample(name):
    if not (SAMPLES / name).is_file():
        pytest.skip(f"the public sample {name} is absent")
    return SAMPLES / name


def sumo(folder, text):
    (folder / "fcd.xml").write_text(text, encoding="utf-8")
    return SumoSettings(file=str(folder / "fcd.xml"))


def ns2(folder, text):
    (folder / "moves.tcl").write_text(text, encoding="utf-8")
    return Ns2Settings(file=str(folder / "moves.tcl"))


def fcd(steps, extra=""):
    """From {time: {id: (x, y)}}, a line for each timestep, starting on line 2."""
    lines = [
        f'<timestep time="{time}">'
        + "".join(f'<vehicle id="{n}" x="{x}" y="{y}" {extra}/>' for n, (x, y) in places.items())
        + "</timestep>"
        for time, places in steps.items()
    ]
    return "\n".join(["<fcd-export>", *lines, "</fcd-export>"])


def tracks(settings, vehicles=None, **area):
    names = [f"ev{n}" for n in range(vehicles or trace_extent(settings)[1])]
    return open_tracks(settings, Area(**area), names, Streams(1))


def states(track, *times_s):
    """(x, y, speed, odometer) at each time, rounded to a micrometre."""
    rows = ((*track.position(at), track.speed_mps(at), track.odometer_m(at)) for at in times_s)
    return [tuple(round(value, 6) for value in row) for row in rows]


def refusal(action, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        action(*arguments, **keywords)
    assert "\n" not in str(caught.value)
    return str(caught.value)
