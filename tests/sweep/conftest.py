import pytest

from tests.sweep import probe


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """The current folder, with the probe scheme in it."""
    probe.set_up(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    for hold in tmp_path.glob("hold-*"):
        hold.unlink()
