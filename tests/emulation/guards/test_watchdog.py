import ast
import time

import pytest

from tests.scripted import Scripted, sender
from tests.support import play
from v2g_mqtt import kit
from v2g_mqtt.emulation.guards import endless, watchdog
from v2g_mqtt.errors import RunError


class Knock(kit.Message, code=200, kind="request"):
    pass


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(watchdog, "PATIENCE_S", 0.1)


def spin(actor):
    while actor.now_s < 5: pass  # fmt: skip  # noqa: E701


async def spin_in_run(actor):
    spin(actor)


SPINS = rf"has not yielded for 0.1 s.*\(test_watchdog.py, line {spin.__code__.co_firstlineno + 1}\)"


def test_a_fleet_that_waits_for_time_without_yielding_is_stopped_at_its_first_vehicle(tmp_path):
    with pytest.raises(RunError, match=rf"^ev-0 failed at 0\.000 s: it {SPINS}"):
        play(tmp_path, lambda stage: [Scripted(stage, f"ev-{n}", spin_in_run) for n in range(300)])


def test_so_is_a_handler(tmp_path):
    def actors(stage):
        yield (grid := sender(stage, "grid-1"))
        grid.bus.on(Knock, lambda *_: spin(grid))
        yield sender(stage, "ev-1", (2, Knock(0), "grid-1"))

    with pytest.raises(RunError, match=rf"^grid-1 failed at 2\.000 s: it {SPINS}"):
        play(tmp_path, actors)


def test_a_loop_that_lacks_its_await_is_stopped_for_that(tmp_path):
    async def script(actor):
        while True:
            actor.sleep_until(1)

    with pytest.raises(RunError, match="sleep_until was never awaited"):
        play(tmp_path, lambda stage: [Scripted(stage, "ev-1", script)])


@pytest.mark.parametrize("declared", [False, True])
def test_a_long_solver_goes_on_and_is_named_unless_it_is_in_compute(
    tmp_path, capsys, monkeypatch, declared
):
    judged, judge = [], watchdog.Watchdog._judge
    monkeypatch.setattr(watchdog.Watchdog, "_judge", lambda *args: judged.append(judge(*args)))

    def solver():
        while sum(1 for _ in judged) < 3:
            time.sleep(0.01)

    async def script(actor):
        await actor.compute(solver, 7) if declared else solver()

    outcome, _ = play(tmp_path, lambda stage: [Scripted(stage, "ev-1", script)])
    assert outcome.emulated_s == pytest.approx(7 * declared, abs=0.01)
    named = capsys.readouterr().err.count("warning: ev-1 has not yielded for 0.1 s, at 0.000 s (te")
    assert named == (not declared)


@pytest.mark.parametrize(
    ("loop", "is_endless"),
    [
        ("while self.now_s < 5: n += 1", True),
        ("while self.now_s < end_s: self.plan(); self.bus.send(ask)", True),
        ("while len(self.replies) < 3: time.sleep(0.1)", True),
        ("while not self.granted: pass", True),
        ("while True:\n if self.now_s > 5: break", True),
        ("while self.now_s < 5:\n if self.due: await self.sleep_until(5)", True),
        ("while True: x = improve(x)", True),
        ("while error > 1e-9: error = improve()", False),
        ("while n < 10**12: n += 1", False),
        ("while time.monotonic() < end: pass", False),
        ("while not self.converged: self.iterate()", False),
        ("while not self.converged: self.x /= 2", False),
        ("while t < self.now_s: t += step(t)", False),
        ("while self.now_s < 5: solve(); await self.sleep_until(5)", False),
        ("while True:\n if improve() < 1e-9: break", False),
        ("while True:\n n += 1\n if n > 10**12: return", False),
        ("while True: yield 1", False),
        ("while self.now_s < 5: time.sleep(20); await self.sleep_until(5)", False),
    ],
)
def test_only_a_loop_that_cannot_end_is_called_endless(loop, is_endless):
    assert endless._is_endless(ast.parse(loop).body[0]) == is_endless
