"""From a scenario to a finished folder, in real time."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from math import ceil
from pathlib import Path
from typing import Any

from v2g_mqtt.bus.topics import topic
from v2g_mqtt.emulation.emulator import Outcome
from v2g_mqtt.emulation.running import record_run
from v2g_mqtt.errors import InputError
from v2g_mqtt.live.gateway.address import BrokerAddress
from v2g_mqtt.live.run.external import MIN_KEEP_ALIVE_S, check_login
from v2g_mqtt.live.run.forecast import rehearse
from v2g_mqtt.live.run.session import NOTICE_STOP_S, LiveOptions, LiveSession
from v2g_mqtt.live.world.messages import WORLD
from v2g_mqtt.mqtt.brokers import MqttSettings
from v2g_mqtt.results.folder import Run
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.scenario import BrokerRestart, Scenario
from v2g_mqtt.schemes.scheme import Scheme


def run_live(scenario: Scenario, folder: Path, options: LiveOptions, *, report: bool = True) -> Run:
    """The session has a thread of its own, so that devices get in while this one solves."""
    if isinstance(options.door, BrokerAddress):
        _check_external(scenario, options.door)
        # A ping's answer crosses a real socket, however fast the clock runs.
        least_s = min(ceil(MIN_KEEP_ALIVE_S * options.speed), 0xFFFF)
        mqtt = scenario.mqtt.model_copy(
            update={"keep_alive_s": max(scenario.mqtt.keep_alive_s, least_s)}
        )
        scenario = scenario.model_copy(update={"mqtt": mqtt})
    _allow_many_sockets()

    @contextmanager
    def prepare(scheme: Scheme[Any], tables: Tables) -> Iterator[Callable[[], Outcome]]:
        session = LiveSession(scheme, tables, options)

        def play() -> Outcome:
            forecasts = rehearse(scheme, session.devices)
            until_saved.enter_context(on_signals(session.ask_to_stop))
            session.go_ahead(forecasts)
            while not wait([running], NOTICE_STOP_S).done:  # Signals are handled in between.
                pass
            return running.result()

        with ThreadPoolExecutor(1, "live") as thread:
            running = thread.submit(session.run)
            try:
                yield play
            finally:
                session.ask_to_stop()

    # The run cannot be repeated, so a second Ctrl-C must not cut off the writing of its results.
    with ExitStack() as until_saved:
        return record_run(scenario, folder, prepare, report, repeatable=False)


@contextmanager
def on_signals(callback: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, SIGTERM, and a terminal that closes, unless `nohup` says otherwise."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    with ExitStack() as restore:
        for number in numbers:
            restore.callback(signal.signal, number, signal.signal(number, lambda *_: callback()))
        yield


def _check_external(scenario: Scenario, address: BrokerAddress) -> None:
    if any(isinstance(fault, BrokerRestart) for fault in scenario.faults):
        raise InputError("faults: a broker-restart has no effect on an external broker")
    for key in ("max_queued", "broker_rate_per_s"):
        if getattr(scenario.mqtt, key) != getattr(MqttSettings(), key):
            raise InputError(f"mqtt.{key} has no effect on an external broker")
    probe = topic(scenario.site, "+", WORLD, "+")
    check_login(address, probe if scenario.mqtt.qos == 2 else None)


def _allow_many_sockets() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource  # Not on Windows.

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))
