import gc
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import v2g_mqtt as v2g
from tests.support import delay, fault
from v2g_mqtt.gym import RegulationEnv
from v2g_mqtt.schemes.echo.actors import EchoVehicle
from v2g_mqtt.schemes.echo.messages import Ping, Pong

ECHO = {"fleet.vehicles": 3, "echo.rounds": 4}
SMALL = {"fleet.vehicles": 1, "regulation.duration_min": 5}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    threads, thresholds = threading.active_count(), gc.get_threshold()
    yield tmp_path
    assert (threading.active_count(), gc.get_threshold()) == (threads, thresholds)


@pytest.mark.parametrize(
    "network",
    [
        {"network.model": "ideal"},
        delay(40, jitter_ms=30, loss=0.1),
        {"faults": [fault("crash", 0.15, 0.3, actors=["ev-2"])]},
    ],
)
def test_a_stepped_run_has_the_digest_of_the_same_actions_played_straight(network, monkeypatch):
    times_s, own_run = [0, 0, 0.1, 0.2, 0.7], EchoVehicle.run
    with v2g.step_run("echo", ECHO | network, actor="ev-2", report=False) as run:
        for round, at_s in enumerate(times_s):
            run.advance_to(max(at_s, run.now_s))
            run.send(Ping(round), "grid-1")
        stepped = run.finish().summary

    async def straight(vehicle):
        if vehicle.name != "ev-2":
            await own_run(vehicle)
            return
        for round, at_s in enumerate(times_s):
            await vehicle.sleep_until(max(at_s, vehicle.now_s))
            vehicle.bus.send(Ping(round), "grid-1")

    untouched = v2g.run("echo", ECHO | network, report=False).summary
    monkeypatch.setattr(EchoVehicle, "run", straight)
    assert stepped.digest == v2g.run("echo", ECHO | network, report=False).summary.digest
    assert stepped.digest != untouched.digest
    assert (stepped.repeats, untouched.repeats) == (False, True)


def test_an_answer_is_heard_only_once_it_has_crossed_four_links():
    with v2g.step_run("echo", ECHO | delay(100, jitter_ms=0), actor="ev-1") as run:
        run.send(Ping(7), "grid-1")
        run.advance_to(0.39)
        assert run.heard() == []
        run.advance_to(0.41)
        assert run.heard() == [(pytest.approx(0.4), "grid-1", Pong(7))]
        assert run.heard() == []


def test_the_schemes_own_policy_played_from_outside_is_the_schemes_own_run():
    with v2g.step_run("regulation", SMALL, actor="aggregator-1", report=False) as run:
        while signal := run.wait_for(run.actor.next_signal()):
            run.actor.dispatch(signal.power_kw)
        assert run.over
        stepped = run.finish().summary
    assert stepped.digest == v2g.run("regulation", SMALL, report=False).summary.digest


def test_watching_changes_nothing():
    heard = []
    with v2g.step_run("echo", ECHO, actor="ev-1", take_over=False, report=False) as run:
        while not run.over:
            run.advance_to(run.now_s + 0.05)
            heard += run.heard()
        assert run.finish().summary.digest == v2g.run("echo", ECHO, report=False).summary.digest
    assert [one.message for one in heard] == [Pong(round) for round in range(4)]


def test_runs_that_are_closed_or_dropped_in_any_order_leave_nothing(folder):
    first, second = (v2g.step_run("echo", ECHO, actor="ev-1") for _ in range(2))
    first.close()
    second.advance_to(0.1)
    del second
    assert list((folder / "runs").iterdir()) == []
    with pytest.raises(v2g.InputError, match="has ended"):
        first.advance_to(1)


def test_mistakes_are_named():
    with pytest.raises(v2g.InputError, match="no actor 'ev-9'; names are like ev-1, grid-1"):
        v2g.step_run("echo", ECHO, actor="ev-9")

    async def fail():
        raise KeyError("price")

    with v2g.step_run("echo", ECHO, actor="ev-1") as run:
        run.advance_to(2)
        with pytest.raises(v2g.InputError, match="is at 2 s, and cannot go to 1 s"):
            run.advance_to(1)
        with pytest.raises(v2g.RunError, match=r"ev-1 failed at 2\.000 s: KeyError"):
            run.wait_for(fail())


def test_gymnasium_accepts_the_environment():
    with gymnasium.make("v2g_mqtt/Regulation-v0", changes=SMALL) as env:
        check_env(env.unwrapped)


def test_an_idle_agent_is_charged_the_whole_signal_and_scores_nothing():
    with RegulationEnv(changes=SMALL | {"network.model": "ideal"}) as env:
        (observation, _), done, steps = env.reset(seed=3), False, 0
        while not done:
            asked = observation[0]
            observation, reward, done, _, info = env.step(np.zeros(1, np.float32))
            assert reward == pytest.approx(-abs(asked), abs=1e-6)
            steps += 1
    assert (steps, info["score"]) == (150, 0)
