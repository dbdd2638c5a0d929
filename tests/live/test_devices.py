import re
import stat

import pytest
from typer.testing import CliRunner

from tests.support import v2g
from v2g_mqtt.cli.devices import app
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.gateway.logins import Device, LoginError, Registry, hash_password, new_password


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("V2G_DEVICES", str(tmp_path / "new" / "devices.json"))
    return tmp_path / "new" / "devices.json"


def test_a_login_lasts_is_stored_hashed_and_can_be_removed(file):
    password = v2g("device", "add", "ev-1", "--position", "5,7.5").stdout.split()[-1]
    v2g("device", "add", "eye", "--role", "observer", "--password-stdin", input="my own words\n")
    assert password not in file.read_text()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    listed = [line.split() for line in v2g("device", "list").stdout.splitlines()]
    assert listed == [["ev-1", "vehicle", "at", "5,7.5"], ["eye", "observer"]]
    registry = Registry(file)
    assert registry.verify("ev-1", password.encode())
    assert registry.verify("eye", b"my own words")
    assert not registry.verify("eye", password.encode())
    assert v2g("device", "add", "ev-1").returncode == 2
    assert v2g("device", "remove", "ev-1").returncode == 0
    assert not registry.verify("ev-1", password.encode())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["add", "<b>", "--role", "observer"], "cannot be a name"),
        (["add", "wallbox"], "needs a --role"),
        (["add", "ev-1", "--position", "nan,1"], "--position: Input should be a finite"),
        (["add", "eye", "--role", "observer", "--position", "1,1"], "no effect on an observer"),
        (["remove", "ev-1"], "there is no device 'ev-1'"),
    ],
)
def test_a_bad_request_changes_nothing(file, arguments, cause):
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert not file.exists()


def test_a_damaged_file_is_named_and_never_overwritten(tmp_path):
    file = tmp_path / "devices.json"
    file.write_text(text := '{"devices": {"ev-1": {"role": "car"}}}')
    with pytest.raises(InputError, match=r"devices\.json: devices\.ev-1\.role"):
        Registry(file).remove("ev-1")
    assert file.read_text() == text


def test_every_password_fits_an_authorization_key_and_is_text_when_decoded():
    for password in (new_password() for _ in range(200)):
        assert re.fullmatch("[0-9a-f]{32}", password)
        assert bytes.fromhex(password).isalnum()


@pytest.mark.parametrize(
    "password", [new_password(), "00ff3a0a7f80c3e91b2d3a00"], ids=["new", "0.1.0"]
)
def test_an_ocpp_charger_may_decode_its_key_and_use_its_serial_number(tmp_path, password):
    registry, hashed = Registry(tmp_path / "devices.json"), hash_password(password, random=True)
    bridge = {"protocol": "ocpp", "max_current_a": 16, "phases": 1}
    registry.add(
        "charger-1", Device(role="charger", password_hash=hashed, bridge=bridge, identity="SN 1")
    )
    registry.add("ev-1", Device(role="vehicle", password_hash=hashed))
    for sent in (password.encode(), password.upper().encode(), bytes.fromhex(password)):
        assert registry.log_in(["nobody", "SN 1"], sent) == "charger-1"
    with pytest.raises(LoginError, match="the password is not that of ev-1"):
        registry.log_in(["ev-1"], bytes.fromhex(password))
    with pytest.raises(InputError, match="charger-1 logs in as SN 1 already"):
        registry.add("ev-2", Device(role="vehicle", password_hash=hashed, identity="SN 1"))
