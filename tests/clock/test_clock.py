import asyncio
import os
import subprocess
import sys
from itertools import count
from threading import get_ident

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from v2g_mqtt.clock.clock import Alarm, Clock, OnAlarm
from v2g_mqtt.clock.interrupts import interrupt_loop
from v2g_mqtt.clock.local import LocalClock
from v2g_mqtt.clock.signal import Signal
from v2g_mqtt.clock.streams import Streams
from v2g_mqtt.clock.virtual import StallError, VirtualLoop, run_virtual
from v2g_mqtt.errors import RunError


@given(st.lists(st.integers(0, 5)))
def test_events_run_by_time_then_by_order_of_scheduling(times_s):
    clock, log = Clock(), []
    for index, at_s in enumerate(times_s):
        clock.call_at(at_s, log.append, index)
    clock.run_until(5)
    assert log == sorted(range(len(times_s)), key=times_s.__getitem__)


@given(st.lists(st.lists(st.integers(0, 12), max_size=3), min_size=1))
def test_so_do_events_that_events_schedule_near_and_far(waits_s):
    clock, script, pending, numbers = Clock(), iter(waits_s), [], count()

    def ring(event):
        assert event == min(pending) == (clock.now_s, event[1])
        pending.remove(event)
        for wait_s in next(script, ()):
            pending.append((clock.now_s + wait_s, next(numbers)))
            clock.call_at(pending[-1][0], ring, pending[-1])
        assert clock.next_event_s == min(pending, default=[float("inf")])[0]

    pending.append((0, -1))
    clock.call_at(0, ring, pending[0])
    clock.run_until(1e9)
    assert pending == []


def test_an_overdue_event_does_not_turn_the_clock_back():
    clock, log = Clock(10.0), []
    clock.call_at(3, lambda _: log.append(clock.now_s), None)
    clock.run_until(11)
    assert log == [10]


@given(st.lists(st.tuples(st.integers(1, 5), st.none() | st.integers(1, 9))))
def test_an_alarm_rings_at_its_latest_setting_and_never_else(moves):
    clock, rang, expected, due_s = Clock(), [], [], None
    alarm = Alarm(clock, OnAlarm(lambda: rang.append(clock.now_s)))
    for pause_s, in_s in [*moves, (99, None)]:
        clock.run_until(clock.now_s + pause_s)
        if due_s is not None and due_s <= clock.now_s:
            expected.append(due_s)
        due_s = None if in_s is None else clock.now_s + in_s
        alarm.clear() if due_s is None else alarm.set(due_s)
    assert rang == expected


@pytest.mark.asyncio
async def test_anyio_tasks_sleep_and_time_out_in_virtual_time():
    log = []

    async def sleeper(duration_s):
        await anyio.sleep(duration_s)
        log.append(anyio.current_time())

    with anyio.move_on_after(1e6):
        async with anyio.create_task_group() as tasks:
            for duration_s in (86_400, 3, 1e9):
                tasks.start_soon(sleeper, duration_s)
    assert asyncio.get_running_loop().clock.now_s == 1e6
    assert log == [3, 86_400]


def test_a_wait_with_nothing_left_to_happen_is_a_stall():
    with pytest.raises(StallError, match="no event is left"):
        run_virtual(Clock(), anyio.sleep_forever)


def test_a_busy_loop_is_a_stall():
    async def spin():
        while True:
            await asyncio.sleep(0)

    with pytest.raises(StallError, match="no time passed"):
        run_virtual(Clock(), spin, max_steps_per_instant=5000)


@pytest.mark.asyncio
async def test_a_signal_wakes_at_news_or_at_its_own_deadline_only():
    clock, log = asyncio.get_running_loop().clock, []
    signal = Signal(clock)
    clock.call_at(2, Signal.notify, signal)
    for until_s in (5, 9, 9.5):
        await signal.wait(until_s)
        log.append(clock.now_s)
    assert log == [2, 9, 9.5]


def test_a_paused_clock_holds_callbacks_until_it_resumes():
    clock, log = Clock(), []
    local = LocalClock(clock, "ev-1")
    for at_s in (1, 3, 4, 8):
        local.call_at(at_s, lambda due_s: log.append((due_s, clock.now_s)), at_s)
    clock.call_at(2, LocalClock.pause, local)
    clock.call_at(6, LocalClock.resume, local)
    clock.run_until(10)
    assert log == [(1, 1), (3, 6), (4, 6), (8, 8)]


def test_a_failing_callback_names_its_owner_and_the_time():
    clock = Clock()
    LocalClock(clock, "ev-7").call_at(1.5, lambda zero: 1 / zero, 0)
    with pytest.raises(RunError, match=r"ev-7 failed at 1\.500 s: ZeroDivisionError"):
        clock.run_until(2)


def test_a_stream_depends_on_its_seed_and_name_alone():
    draws = {
        (seed, name): (Streams(seed).python(name).random(), Streams(seed).numpy(name).random())
        for seed in (1, 2)
        for name in "ab"
    }
    assert len(set(draws.values())) == 4
    code = "from v2g_mqtt.clock.streams import Streams; print(Streams(1).python('a').random())"
    elsewhere = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": "5"}
    )
    assert float(elsewhere) == draws[1, "a"][0]


def test_an_interrupt_that_comes_twice_lets_the_tasks_clean_up():
    """polars raises Ctrl-C within the step that calls it, and Python's handler then asks too."""
    clock, log = Clock(), []

    def interrupted_step(_):
        raise KeyboardInterrupt

    async def main():
        try:
            await asyncio.sleep(9)
        finally:
            log.append(interrupt_loop(get_ident()))
            await asyncio.sleep(0)
            log.append("clean")

    clock.call_at(1, interrupted_step, None)
    with pytest.raises(KeyboardInterrupt):
        run_virtual(clock, main)
    assert log == [True, "clean"]


def test_an_interrupt_after_the_last_step_is_not_lost(monkeypatch):
    def close(loop, close=VirtualLoop.close):
        interrupt_loop(get_ident())
        close(loop)

    monkeypatch.setattr(VirtualLoop, "close", close)
    with pytest.raises(KeyboardInterrupt):
        run_virtual(Clock(), lambda: asyncio.sleep(1))
