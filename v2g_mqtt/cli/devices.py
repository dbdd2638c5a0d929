"""`v2g device add`, `list` and `remove`."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from v2g_mqtt.errors import InputError

app = typer.Typer(help="Manage the logins of real devices.", no_args_is_help=True)

RegistryFile = Annotated[
    Path | None,
    typer.Option(
        "--devices-file",
        metavar="FILE",
        envvar="V2G_DEVICES",
        help="Where logins are kept; ~/.config/v2g-mqtt/devices.json by default.",
    ),
]
Name = Annotated[str, typer.Argument(help="Its login, and the actor that it replaces, like ev-1.")]

_ROLES_BY_PREFIX = {"ev": "vehicle", "charger": "charger"}


@app.command()
def add(
    name: Name,
    role: Annotated[
        Literal["vehicle", "charger", "observer"] | None,
        typer.Option(help="Follows from a name like ev-1 or charger-1."),
    ] = None,
    label: Annotated[str, typer.Option(metavar="TEXT", help="Shown beside its name.")] = "",
    position: Annotated[
        str | None, typer.Option(metavar="X,Y", help="Its radio, in metres; else the actor's.")
    ] = None,
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read a password instead of making one.")
    ] = False,
    devices_file: RegistryFile = None,
) -> None:
    """Give a device a login. The password is shown once, and stored only as a hash."""
    from pydantic import ValidationError

    from v2g_mqtt.live.devices import Device, Registry, hash_password, new_password

    fields: dict[str, Any] = {
        "role": role or _ROLES_BY_PREFIX.get(name.partition("-")[0]),
        "label": label,
        "position_m": position and _parse_position(position),
    }
    if fields["role"] is None:
        raise InputError(f"{name!r} needs a --role, or the name of an actor: ev-1, charger-1, ...")
    password = sys.stdin.readline().rstrip("\r\n") if password_stdin else new_password()
    try:
        device = Device(password_hash=hash_password(password), **fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}: {first['msg']}") from None
    registry = Registry(devices_file)
    registry.add(name, device)
    print(f"Added the {device.role} {name} to {registry.path}.")
    if not password_stdin:
        print(f"Password: {password}")


@app.command("list")
def list_devices(devices_file: RegistryFile = None) -> None:
    """List the devices that may log in."""
    from v2g_mqtt.live.devices import Registry

    registry = Registry(devices_file)
    devices = registry.read()
    if not devices:
        print(f"There is no device in {registry.path}.")
    for name, device in devices.items():
        place = "at {:g},{:g}".format(*device.position_m) if device.position_m else ""
        label = repr(device.label) if device.label else ""
        print(f"{name:24} {device.role:9} {' '.join(filter(None, (place, label)))}".rstrip())


@app.command()
def remove(name: Name, devices_file: RegistryFile = None) -> None:
    """Take a login away. A run that is going on refuses the device's next login."""
    from v2g_mqtt.live.devices import Registry

    Registry(devices_file).remove(name)
    print(f"Removed {name}.")


def _parse_position(text: str) -> tuple[float, float]:
    try:
        x_m, y_m = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--position takes X,Y in metres, not {text!r}") from None
    return x_m, y_m
