import stat

import pytest

from tests.support import v2g
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.gateway.logins import Registry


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
    result = v2g("device", *arguments)
    assert (result.returncode, file.exists()) == (2, False)
    assert cause in result.stderr


def test_a_damaged_file_is_named_and_never_overwritten(tmp_path):
    file = tmp_path / "devices.json"
    file.write_text(text := '{"devices": {"ev-1": {"role": "car"}}}')
    with pytest.raises(InputError, match=r"devices\.json: devices\.ev-1\.role"):
        Registry(file).remove("ev-1")
    assert file.read_text() == text
