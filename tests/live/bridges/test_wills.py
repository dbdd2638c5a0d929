"""What an external broker tells a charger when its bridge dies. 3 kW is 13 A."""

import pytest

from tests.live.bridges.bench import Bench, Garage
from tests.live.bridges.wallboxes import OWN_CURRENT_A, GoE


def killed(tmp_path, protocol, power_kw, box_type=None, **settings):
    garage = Garage([(10, 3, 500), (50, power_kw, 500)], end_s=200)
    bench = Bench(tmp_path, garage, protocol, box_type, external=True, **settings)
    bench.at(100, bench.bridges["charger-1"].outlet._client.crash)
    return bench.play()


@pytest.mark.parametrize(
    ("protocol", "power_kw", "safe", "currents"),
    [
        ("go-e", 3, 0, [0, 13, 0]),
        ("go-e", 3, 8, [0, 13, 8]),
        ("go-e", 3, "own", [0, 13]),
        ("go-e", 0, 0, [0, 13, 0]),
        ("go-e", 0, 8, [0, 13, 0]),
        ("go-e", 0, "own", [0, 13, 0, 13]),
        ("openevse", 3, 0, [0, 13, 0]),
        ("openevse", 0, 8, [0, 13, 0, 8]),
        ("openevse", 0, "own", [0, 13, 0, OWN_CURRENT_A]),
    ],
)
def test_the_will_gives_the_safe_current_or_less(tmp_path, protocol, power_kw, safe, currents):
    bench = killed(tmp_path, protocol, power_kw, safe_current_a=safe)
    assert bench.box.currents == currents
    assert "will" not in bench.warnings
    if protocol == "go-e":
        assert bench.box.commands[-1] == {0: ("frc", 1), 8: ("amp", 8), "own": ("frc", 0)}[safe]


def test_a_will_that_would_miss_a_leading_slash_is_warned_of(tmp_path):
    moved = type("Moved", (GoE,), {"base": f"/{GoE.base}"})
    assert f"again with --topic {moved.base}." in killed(tmp_path, "go-e", 3, moved).warnings
    assert killed(tmp_path, "go-e", 3, moved, topic=moved.base).box.currents == [0, 13, 0]
