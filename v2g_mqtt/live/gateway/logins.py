"""Real devices and their credentials, in a file that lasts across runs."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, Self

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from filelock import FileLock, Timeout
from pydantic import AfterValidator, Field, ValidationError, model_validator

from v2g_mqtt.bus.topics import check_name
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import read_text
from v2g_mqtt.live.bridges.settings import BridgeSettings
from v2g_mqtt.network.faults import Coordinate
from v2g_mqtt.results.folder import write_atomically
from v2g_mqtt.settings import Settings

Role = Literal["vehicle", "charger", "observer"]

MAX_FILE_BYTES = 16_000_000
MIN_PASSWORD_BYTES, MAX_PASSWORD_BYTES = 8, 256


class Device(Settings):
    """It takes the place of the emulated actor of the same name, unless it only observes."""

    role: Role
    password_hash: str
    label: Annotated[str, Field(max_length=100)] = ""
    position_m: tuple[Coordinate, Coordinate] | None = None  # Of its radio; else the actor's.
    bridge: BridgeSettings | None = None  # For a charger that speaks its maker's protocol.

    @model_validator(mode="after")
    def _bridges_are_for_chargers(self) -> Self:
        if self.bridge and self.role != "charger":
            raise ValueError("only a charger has a bridge")
        return self


class _File(Settings):
    format: Literal[1] = 1
    devices: dict[Annotated[str, AfterValidator(check_name)], Device] = Field({})


def default_registry_path() -> Path:
    config = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(config) / "v2g-mqtt" / "devices.json"


def new_password() -> str:
    return secrets.token_hex(12)


def hash_password(password: str) -> str:
    if not MIN_PASSWORD_BYTES <= len(password.encode()) <= MAX_PASSWORD_BYTES:
        raise InputError(f"a password has {MIN_PASSWORD_BYTES} to {MAX_PASSWORD_BYTES} bytes")
    return PasswordHasher().hash(password)


class Registry:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or default_registry_path()

    def read(self) -> dict[str, Device]:
        if not self.path.exists():
            return {}
        try:
            return _File.model_validate_json(read_text(self.path, MAX_FILE_BYTES)).devices
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise InputError(f"{self.path}: {place}{': ' * bool(place)}{first['msg']}") from None

    def add(self, name: str, device: Device) -> None:
        try:
            check_name(name)
        except ValueError as error:
            raise InputError(str(error)) from None
        with self._editing() as devices:
            if name in devices:
                raise InputError(f"{name} is in {self.path} already; remove it first")
            for other, known in devices.items():
                topic = known.bridge.topic if known.bridge else None
                if topic and device.bridge and device.bridge.overlaps(topic):
                    raise InputError(f"the topic overlaps that of {other}, {topic}")
            devices[name] = device

    def remove(self, name: str) -> None:
        with self._editing() as devices:
            if devices.pop(name, None) is None:
                raise InputError(f"there is no device {name!r} in {self.path}")

    def verify(self, name: str, password: bytes) -> bool:
        """Slow on purpose. It reads the file anew, so that a removal holds at the next login."""
        try:
            device = self.read().get(name)
            return device is not None and PasswordHasher().verify(device.password_hash, password)
        except (VerificationError, InvalidHashError, InputError):
            return False

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Device]]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{self.path}.lock", timeout=30):
                devices = self.read()
                yield devices
                text = _File(devices=devices).model_dump_json(indent=2, exclude_none=True)
                write_atomically(self.path, text + "\n", mode=0o600)
        except Timeout:
            raise InputError(f"{self.path} is being changed by another process") from None
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
