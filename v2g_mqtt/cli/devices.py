"""`v2g device add`, `list` and `remove`."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from v2g_mqtt.cli.options import at_home
from v2g_mqtt.errors import InputError

app = typer.Typer(help="Manage the logins of real devices.", no_args_is_help=True)

RegistryFile = Annotated[
    Path | None,
    typer.Option(
        "--devices-file",
        metavar="FILE",
        envvar="V2G_DEVICES",
        callback=at_home,
        help="Where logins are kept; ~/.config/v2g-mqtt/devices.json by default.",
    ),
]
Name = Annotated[str, typer.Argument(help="Its login, and the actor that it replaces, like ev-1.")]

_ROLES_BY_PREFIX = {"ev": "vehicle", "charger": "charger"}
_PLUGS = ("tasmota", "shelly", "shelly-gen1")
_BRIDGES = ("openevse", "go-e", "ocpp", *_PLUGS, "mqtt")
_BRIDGE_OPTIONS = {
    "topic": "--topic",
    "max_current_a": "--max-current",
    "safe_current_a": "--safe-current",
    "phases": "--phases",
    "voltage_v": "--voltage",
    "max_discharge_kw": "--max-discharge-kw",
    "mapping": "--mapping",
}
_OPTIONS = _BRIDGE_OPTIONS | {
    "label": "--label",
    "position_m": "--position",
    "identity": "--identity",
}
_Role = Literal[
    "vehicle",
    "charger",
    "observer",
    "openevse",
    "go-e",
    "ocpp",
    "tasmota",
    "shelly",
    "shelly-gen1",
    "mqtt",
]


def _for_bridge(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Bridged chargers")


@app.command()
def add(
    name: Name,
    role: Annotated[
        _Role | None,
        typer.Option(help="Follows from a name like ev-1; those after observer are bridged."),
    ] = None,
    label: Annotated[str, typer.Option(metavar="TEXT", help="Shown beside its name.")] = "",
    position: Annotated[
        str | None, typer.Option(metavar="X,Y", help="Its radio, in metres; else the actor's.")
    ] = None,
    identity: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="Another name that it may log in with, such as its serial number."
        ),
    ] = None,
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read a password instead of making one.")
    ] = False,
    topic: Annotated[str | None, _for_bridge("BASE", "Its MQTT base topic.")] = None,
    max_current: Annotated[int | None, _for_bridge("A", "The most it is ever offered.")] = None,
    safe_current: Annotated[
        str | None, _for_bridge("A|own", "What holds after a run; 0, a pause, by default.")
    ] = None,
    phases: Annotated[int | None, _for_bridge("1|3", "How many the car draws on.")] = None,
    voltage: Annotated[float | None, _for_bridge("V", "Of a phase; 230 by default.")] = None,
    max_discharge_kw: Annotated[
        float | None, _for_bridge("KW", "The most it is asked to give, on OCPP 2.1; 0 by default.")
    ] = None,
    mapping: Annotated[
        Path | None, _for_bridge("FILE", "Its topics and JSON paths, for the role mqtt.")
    ] = None,
    devices_file: RegistryFile = None,
) -> None:
    """Give a device a login. The password is shown once, and stored only as a hash."""
    from pydantic import ValidationError

    from v2g_mqtt.live.bridges.mapping import read_mapping
    from v2g_mqtt.live.gateway.logins import Device, Registry, hash_password, new_password

    fields: dict[str, Any] = {
        "role": role or _ROLES_BY_PREFIX.get(name.partition("-")[0]),
        "label": label,
        "identity": identity,
        "position_m": None if position is None else _parse_position(position),
    }
    if fields["role"] is None:
        raise InputError(f"{name!r} needs a --role, or the name of an actor: ev-1, charger-1, ...")
    if position and role == "observer":
        raise InputError("--position has no effect on an observer, who has no emulated link")
    safe = None if safe_current is None else _parse_current(safe_current)
    mapped = read_mapping(file) if (file := at_home(mapping)) else None
    values = topic, max_current, safe, phases, voltage, max_discharge_kw, mapped
    given = {
        k: value for k, value in zip(_BRIDGE_OPTIONS, values, strict=True) if value is not None
    }
    if role in _BRIDGES:
        usual = {"phases": 1} if role in _PLUGS else {}
        fields |= {"role": "charger", "bridge": {"protocol": role} | usual | given}
    elif given:
        option = _BRIDGE_OPTIONS[next(iter(given))]
        raise InputError(
            f"{option} has no effect without --role {', '.join(_BRIDGES[:-1])} or mqtt"
        )
    password = sys.stdin.readline().rstrip("\r\n") if password_stdin else new_password()
    try:
        device = Device(password_hash=hash_password(password, random=not password_stdin), **fields)
    except ValidationError as error:
        first = error.errors()[0]
        options = [_OPTIONS[key] for key in _OPTIONS if key in first["loc"]]
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(": ".join([*options, cause])) from None
    registry = Registry(devices_file)
    registry.add(name, device)
    print(f"Added the {device.role} {name} to {registry.path}.")
    if not password_stdin:
        print(f"Password: {password}")


@app.command("list")
def list_devices(devices_file: RegistryFile = None) -> None:
    """List the devices that may log in."""
    from v2g_mqtt.live.gateway.logins import Registry

    registry = Registry(devices_file)
    devices = registry.read()
    if not devices:
        print(f"There is no device in {registry.path}.")
    for name, device in devices.items():
        place = "at {:g},{:g}".format(*device.position_m) if device.position_m else ""
        label = repr(device.label) if device.label else ""
        wiring = ""
        if bridge := device.bridge:
            wiring = f"{bridge.protocol} {bridge.phases}x{bridge.max_current_a} A"
            wiring += f" on {bridge.topic}" if bridge.topic else ""
            wiring += f" discharging {bridge.max_discharge_kw:g} kW" * bool(bridge.max_discharge_kw)
        alias = f"as {device.identity!r}" if device.identity else ""
        details = " ".join(filter(None, (wiring, alias, place, label)))
        print(f"{name:24} {device.role:9} {details}".rstrip())


@app.command()
def remove(name: Name, devices_file: RegistryFile = None) -> None:
    """Take a login away. A run that is going on refuses the device's next login."""
    from v2g_mqtt.live.gateway.logins import Registry

    Registry(devices_file).remove(name)
    print(f"Removed {name}.")


def _parse_current(text: str) -> int | str:
    try:
        return "own" if text.lower() == "own" else int(text)
    except ValueError:
        raise InputError(f"--safe-current takes whole amperes or 'own', not {text!r}") from None


def _parse_position(text: str) -> tuple[float, float]:
    try:
        x_m, y_m = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--position takes X,Y in metres, not {text!r}") from None
    return x_m, y_m
