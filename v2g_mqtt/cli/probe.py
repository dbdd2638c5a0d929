"""`v2g probe`: the medium-access model alone, to set beside a network simulator."""

import json
from enum import StrEnum
from typing import Annotated

import typer

from v2g_mqtt.cli.output import say
from v2g_mqtt.errors import InputError

MAX_STATIONS = 1000
MAX_PAYLOAD_BYTES = 2268  # The largest frame body, less LLC, IP and UDP headers.
MAX_PACKETS = 20_000_000


class Shape(StrEnum):
    STAR = "star"
    CHAIN = "chain"


def probe(
    shape: Annotated[
        Shape,
        typer.Option(help="star: N senders that hear each other. chain: one sender, N hops away."),
    ],
    n: Annotated[int, typer.Option("--n", help="Senders of a star, or hops of a chain.")],
    rate: Annotated[float, typer.Option(metavar="MBPS", help="1, 2, 5.5 or 11.")],
    payload_bytes: Annotated[int, typer.Option("--bytes", help="UDP payload of a packet.")],
    pps: Annotated[float, typer.Option(help="Poisson packets a second, from each sender.")],
    seconds: Annotated[
        float | None,
        typer.Option(help="How long they send.", show_default="40, or 20,000 packets if longer"),
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the random draws.")] = 1,
) -> None:
    """Send datagrams over 802.11b, and print delivery, goodput and delay as JSON."""
    from v2g_mqtt.network.mesh.probe import RATES, Experiment, measure

    if rate not in RATES:
        raise InputError(f"--rate: 802.11b sends at 1, 2, 5.5 or 11 Mbit/s, not {rate:g}")
    _check("--n", n, 1, MAX_STATIONS)
    _check("--bytes", payload_bytes, 1, MAX_PAYLOAD_BYTES)
    _check("--pps", pps, 0.01, 1_000_000)
    if seconds is not None:
        _check("--seconds", seconds, 0.001, 2_000_000)
    experiment = Experiment(shape.value, n, RATES[rate], payload_bytes, pps, seconds)
    if (packets := experiment.offered_per_s * experiment.duration_s) > MAX_PACKETS:
        raise InputError(
            f"--pps: the senders would offer {packets:,.0f} packets, and the limit is "
            f"{MAX_PACKETS:,}; lower it, or --seconds"
        )
    say(json.dumps(measure(experiment, seed)._asdict()))


def _check(flag: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{flag}: must be from {least:,} to {most:,}, not {value:g}")
