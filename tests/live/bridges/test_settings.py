import json
import sys

import pytest
from typer.testing import CliRunner

from tests.live.bridges.bench import Bench, Garage
from v2g_mqtt.cli.devices import app
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.bridges.settings import BridgeSettings

OPENEVSE = "--role openevse --topic openevse-1a2b --max-current 16 --phases 1"


def device(tmp_path, line):
    arguments = [*line.split(), "--devices-file", str(tmp_path / "devices.json")]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_a_bridge_is_stored_with_the_login_and_listed(tmp_path):
    device(tmp_path, f"add charger-1 {OPENEVSE} --safe-current 8 --voltage 240")
    device(tmp_path, "add charger-2 --role ocpp --max-current 32 --phases 3 --safe-current own")
    stored = json.loads((tmp_path / "devices.json").read_text())["devices"]
    assert stored["charger-1"]["role"] == "charger"
    assert stored["charger-1"]["bridge"] == {
        "protocol": "openevse",
        "topic": "openevse-1a2b",
        "max_current_a": 16,
        "safe_current_a": 8,
        "phases": 1,
        "voltage_v": 240,
        "max_discharge_kw": 0,
    }
    assert [" ".join(line.split()) for line in device(tmp_path, "list").splitlines()] == [
        "charger-1 charger openevse 1x16 A on openevse-1a2b",
        "charger-2 charger ocpp 3x32 A",
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--role ocpp --phases 1", "--max-current: Field required"),
        ("--role ocpp --max-current 5 --phases 1", "the maximum current is at least 6 A"),
        ("--role ocpp --max-current 16 --phases 2", "--phases"),
        ("--role ocpp --max-current 16 --phases 1 --topic a", "no effect with OCPP"),
        ("--role go-e --max-current 40 --phases 1 --topic a", "at most 32 A"),
        ("--role go-e --max-current 16 --phases 1", "such as go-eCharger/012345"),
        (f"{OPENEVSE} --topic a/#", "base topic"),
        (f"{OPENEVSE} --topic v2g/parking", "overlaps v2g"),
        (f"{OPENEVSE} --topic openevse", "overlaps openevse/announce"),
        (f"{OPENEVSE} --topic /openevse-1a2b/inner", "overlaps that of charger-1"),
        (f"{OPENEVSE} --safe-current 3", "0, 6 to 16 A, or 'own'"),
        (f"{OPENEVSE} --safe-current 17", "0, 6 to 16 A, or 'own'"),
        (f"{OPENEVSE} --safe-current -1", "^the safe current is 0, 6 to 16 A"),
        (f"{OPENEVSE} --safe-current 6.5", "--safe-current takes whole amperes or 'own'"),
        (f"{OPENEVSE} --voltage nan", "--voltage"),
        (f"{OPENEVSE} --topic b --max-discharge-kw 3", "only an OCPP 2.1 charger"),
        ("--role ocpp --max-current 16 --phases 1 --max-discharge-kw -1", "--max-discharge-kw"),
        ("--role ocpp --max-current 16 --phases 1 --max-discharge-kw nan", "--max-discharge-kw"),
        ("--role mqtt --max-current 16 --phases 1", "the role mqtt needs a mapping"),
        ("--role tasmota --max-current 10", "such as tasmota_"),
        ("--role shelly --max-current 10 --topic openevse-1a2b", "overlaps that of charger-1"),
        ("--role shelly --max-current 10 --topic s --safe-current 6", "is 0 or 10 A"),
        ("--role shelly --max-current 10 --topic s --safe-current own", "is 0 or 10 A"),
        ("--identity charger-1", "charger-1 logs in as charger-1 already"),
        ("--identity a:b", "--identity: .* no ':'"),
        ("--max-current 16", "--max-current has no effect without --role"),
    ],
)
def test_a_bad_bridge_is_refused_and_changes_nothing(tmp_path, options, cause):
    device(tmp_path, f"add charger-1 {OPENEVSE}")
    before = (tmp_path / "devices.json").read_text()
    with pytest.raises(InputError, match=cause):
        device(tmp_path, f"add charger-2 {options}")
    assert (tmp_path / "devices.json").read_text() == before


@pytest.mark.parametrize(
    ("power_kw", "phases", "current_a"),
    [(1.379, 1, 0), (1.38, 1, 6), (3.679, 1, 15), (3.68, 1, 16), (11.04, 3, 16), (99, 3, 20)],
)
def test_power_rounds_down_to_whole_amperes(power_kw, phases, current_a):
    settings = BridgeSettings(protocol="ocpp", max_current_a=20, phases=phases)
    assert settings.current_a(power_kw) == current_a


def test_without_the_library_ocpp_says_what_to_install(tmp_path, monkeypatch):
    for module in [name for name in sys.modules if "bridges.ocpp" in name]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setitem(sys.modules, "ocpp.messages", None)
    with pytest.raises(InputError, match=r"charger-1 speaks OCPP.*v2g-mqtt\[ocpp\]"):
        Bench(tmp_path, Garage([]), "ocpp")
