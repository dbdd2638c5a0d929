"""`v2g live` as a process of its own, on loopback."""

import json
import os
import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import paho.mqtt.client as paho
from argon2 import PasswordHasher

from tests.forks import BLANK_FIGURES, Forked
from v2g_mqtt.live.gateway.logins import Device, Registry
from v2g_mqtt.live.run.session import LiveOptions, LiveSession
from v2g_mqtt.results.tables import Tables

PASSWORD = "open sesame"
PATIENCE_S = 90


@contextmanager
def paho_client(client_id="", **options):
    """Left to the garbage collector, its sockets would now and then fail a later test."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, **options)
    try:
        yield client
    finally:
        client.loop_stop()
        client.reinitialise()  # The one public way to close all of its sockets.


def wait_for(condition, what="the condition"):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def register(folder, name, role, **others):
    """Add a login with `PASSWORD`, hashed cheaply."""
    hashed = PasswordHasher(time_cost=1, memory_cost=64, parallelism=1).hash(PASSWORD)
    Registry(folder / "devices.json").add(name, Device(role=role, password_hash=hashed, **others))


class Live:
    def __init__(self, process, folder):
        self.process = process
        self.out = folder / "out"
        self._log = folder / "live.log"

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8")

    def expect(self, pattern):
        """Wait for the output to match."""

        def match():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.log)
            assert found or not ended, self.log
            return found

        return wait_for(match, pattern)

    @property
    def port(self):
        return int(self.expect(r"Listening on \S+:(\d+);")[1])

    def finish(self):
        """Wait for the run's end, and give its summary."""
        assert self.process.wait(2 * PATIENCE_S) == 0, self.log
        return json.loads((self.out / "summary.json").read_text())

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.finish()


@contextmanager
def live(folder, scenario, *options, changes=None, figures=False):
    """Yields once it is up. It has the logins in `folder`, and a free port or a `--broker`.

    Its report's pictures are blank, unless `figures` are asked for.
    """
    command = ["live", scenario, "--out", folder / "out", *options]
    command += [f"--set={key}={value}" for key, value in (changes or {}).items()]
    if "--broker" not in options:
        command += ["--listen", "127.0.0.1:0"]
    env = os.environ | {"V2G_DEVICES": str(folder / "devices.json")}
    if not figures:
        env[BLANK_FIGURES] = "1"
    with Forked("v2g_mqtt", *command, env=env, log=folder / "live.log") as process:
        running = Live(process, folder)
        running.expect("the market opens")
        yield running


@contextmanager
def in_a_thread(folder, scheme, solved=True, **options):
    """A session in this process, which is quicker to start. `end()` gives its outcome."""
    told = []
    with socket.create_server(("127.0.0.1", 0)) as door, ThreadPoolExecutor(1) as thread:
        defaults = {"wait_s": 0.1, "registry": Registry(folder / "devices.json")}
        options = LiveOptions(door, tell=told.append, **defaults | options)
        tables, port = Tables(folder), door.getsockname()[1]
        session = LiveSession(scheme, tables, options)
        if solved:
            session.go_ahead()
        running = thread.submit(session.run)

        def expect(words):
            wait_for(lambda: running.done() or any(words in line for line in told), words)
            assert any(words in line for line in told), (told, running.exception())

        def end():
            session.ask_to_stop()
            return running.result(PATIENCE_S)

        try:
            yield SimpleNamespace(
                session=session,
                running=running,
                tables=tables,
                port=port,
                told=told,
                expect=expect,
                end=end,
            )
        finally:
            session.ask_to_stop()
