"""Device programs and Mosquitto as processes of their own, on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import mkstemp

import msgpack
import polars as pl
import pytest

from tests.live.support import PASSWORD, live, paho_client, register, wait_for

ROOT = Path(__file__).parents[2]
DEVICES = ROOT / "devices"
ROLES = {"ev": "vehicle", "charger": "charger", "observer": "observer"}


def tool(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


class Program:
    def __init__(self, process, log):
        self.process = process
        self._log = log

    @property
    def log(self):
        return self._log.read_text()

    def expect(self, pattern, count=1):
        """Wait for that many matches in the output, and give them all."""

        def matches():
            ended = self.process.poll() is not None
            found = re.findall(pattern, self.log)
            assert len(found) >= count or not ended, self.log
            return found if len(found) >= count else None

        try:
            return wait_for(matches, pattern)
        except AssertionError as error:
            raise AssertionError(f"no {count} of {pattern} in:\n{self.log[-3000:]}") from error

    def expect_another(self, pattern):
        return self.expect(pattern, len(re.findall(pattern, self.log)) + 1)


@contextmanager
def program(folder, *command, env=None, cwd=None):
    descriptor, log = mkstemp(".log", dir=folder)
    options = {"stdout": descriptor, "stderr": descriptor, "env": os.environ | (env or {})}
    with subprocess.Popen([*map(str, command)], cwd=cwd, **options) as process:
        os.close(descriptor)
        try:
            yield Program(process, Path(log))
        finally:
            process.kill()


def free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [one.getsockname()[1] for one in sockets]


class Venue(ExitStack):
    """Where a run and its devices meet. All that it starts ends with it."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def register(self, *names):
        for name in names:
            register(self.folder, name, ROLES[name.partition("-")[0]])

    def start(self, *command, **options):
        return self.enter_context(program(self.folder, *command, **options))

    def device(self, script, name, *arguments):
        command = sys.executable, DEVICES / script, *self.login(name), *arguments
        return self.start(*command, env={"V2G_DEVICE_PASSWORD": self.password(name)})

    def client(self, name, *filters, **options):
        options.setdefault("port", self.plain_port)
        if "password" not in options:
            options["password"] = self.password(name)
        client = Client(name, filters, **options)
        self.callback(client.close)
        return client


class Gateway(Venue):
    def password(self, name):
        return PASSWORD

    def login(self, name):
        return [f"mqtt://{name}@127.0.0.1:{self.plain_port}"]

    def live(self, scenario, changes, *options, **others):
        run = self.enter_context(live(self.folder, scenario, *options, changes=changes, **others))
        self.plain_port = run.port
        return run


class Mosquitto(Venue):
    """brokers/mosquitto as it is shipped, but for its port numbers."""

    def __init__(self, folder):
        super().__init__(folder)
        self._command = tool("mosquitto"), "-c", "mosquitto.conf"
        tool("openssl")
        self.home = folder / "mosquitto"
        shutil.copytree(ROOT / "brokers/mosquitto", self.home, ignore=lambda *_: ["secrets"])
        self.plain_port, self.device_port, self.emulator_port = ports = free_ports(3)
        config = (self.home / "mosquitto.conf").read_text()
        for shipped, port in zip((1883, 8883, 8884), ports, strict=True):
            config = config.replace(f"listener {shipped} ", f"listener {port} ")
        (self.home / "mosquitto.conf").write_text(config)
        self.ca_file = self.home / "secrets/ca.crt"

    def register(self, *names):
        super().register(*names)
        subprocess.run([self.home / "setup.sh", *names], check=True, capture_output=True)
        self.open()

    def open(self):
        self.broker = self.start(*self._command, cwd=self.home)
        self.broker.expect(r"version \S+ running")

    def password_file(self, name):
        return self.home / f"secrets/{name}.password"

    def password(self, name):
        return self.password_file(name).read_text().strip()

    def login(self, name):
        return [f"mqtts://{name}@localhost:{self.device_port}", "--ca-file", self.ca_file]

    def live(self, scenario, changes, *options, tls=False, **others):
        options += "--password-file", self.password_file("emulator"), "--broker"
        if tls:
            options += f"mqtts://emulator@localhost:{self.emulator_port}", "--ca-file", self.ca_file
        else:
            options += (f"mqtt://emulator@127.0.0.1:{self.plain_port}",)
        return self.enter_context(live(self.folder, scenario, *options, changes=changes, **others))


class Client:
    """paho in the test's own process. It keeps what it hears as (topic, payload)."""

    def __init__(self, name, filters, password, port, client_id="", ca_file=None, will=None):
        self.heard, self.results = [], []
        self._stack = ExitStack()
        client = self._stack.enter_context(paho_client(client_id, reconnect_on_failure=False))
        self.paho = client
        client.username_pw_set(name, password)
        if ca_file:
            client.tls_set(ca_file)
        if will:
            client.will_set(will, b"will")
        results, heard = self.results, self.heard
        client.on_connect = lambda _client, _data, _flags, result, _: results.append(result)
        client.on_subscribe = lambda _client, _data, _id, codes, _: results.append(codes[0])
        client.on_message = lambda _client, _data, one: heard.append((one.topic, one.payload))
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(lambda: results, "the CONNACK")
        for topic_filter in filters:
            client.subscribe(topic_filter)
        wait_for(lambda: len(results) > len(filters), "the SUBACKs")

    def publish(self, topic, payload):
        self.paho.publish(topic, payload, qos=1).wait_for_publish(60)

    def announce(self, name):
        """Retained, since the world may not have subscribed yet."""
        self.paho.publish(f"v2g/main/status/all/{name}", msgpack.packb([1, 0, True]), retain=True)

    def arrays(self, prefix):
        return [msgpack.unpackb(data) for topic, data in self.heard[:] if topic.startswith(prefix)]

    def close(self):
        self.paho.disconnect()
        self._stack.close()


def table(run, name, **equal):
    rows = pl.read_parquet(run.out / f"{name}.parquet")
    return rows.filter(**equal) if equal else rows
