import os
import signal
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.forks import BLANK_FIGURES, draw_nothing
from v2g_mqtt.sweep.process_pool import usable_cores

# A script's `&` starts pytest with Ctrl-C ignored, which the commands under test would inherit.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# OpenBLAS's idle threads spin, which takes the cores from the other workers' tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture
def stack():
    """What a test enters on this is closed when the test ends."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def blank_figures(monkeypatch):
    """For a test that makes reports and looks at none of their pictures."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", draw_nothing)
    monkeypatch.setenv(BLANK_FIGURES, "1")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Two more than the cores, since the tests in real time mostly wait."""
    return usable_cores() + 2
