"""`v2g watch`."""

from contextlib import suppress
from itertools import islice
from time import strftime
from typing import Annotated

import typer

from v2g_mqtt.cli.options import CaFile, PasswordFile


def watch(
    broker: Annotated[
        str,
        typer.Argument(metavar="URL", help="mqtt[s]://USER@HOST:PORT, with an observer's login."),
    ],
    topic: Annotated[str, typer.Option(metavar="FILTER", help="What to show.")] = "v2g/#",
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after this many messages.")
    ] = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """Print a live run's traffic, decoded."""
    from v2g_mqtt.live.gateway.address import BrokerAddress
    from v2g_mqtt.live.run.watch import watch as lines_from

    address = BrokerAddress.parse(broker, password_file, ca_file)
    with suppress(KeyboardInterrupt):
        for line in islice(lines_from(address, topic), count):
            print(strftime("%H:%M:%S"), line, flush=True)
