"""The tables that a mesh records."""

from typing import NamedTuple


class ChannelUseRow(NamedTuple):
    """The second from `time_s`. A second with no traffic has no row."""

    time_s: float
    frames: int  # Attempts to send, over the whole mesh, without the MAC's acknowledgements.
    failed: int  # Of those.
    dropped: int  # Packets that a queue refused, that expired, or that ran out of attempts.
    unroutable: int  # Packets from or for a host with no route.
    gateway_busy: float  # The share of the second that the busiest gateway sent or received.


class HopDelayRow(NamedTuple):
    """How many TCP segments took about `delay_ms` between a wireless host and the broker."""

    hops: int
    delay_ms: float
    segments: int


class MeshNodeRow(NamedTuple):
    """A radio at the start of the run, and what it did by the end."""

    name: str
    role: str  # "gateway", "router" or "host".
    x_m: float
    y_m: float
    range_m: float
    hops: int | None  # To a gateway. None without a route.
    next_x_m: float | None  # Where its first hop leads.
    next_y_m: float | None
    airtime_s: float
    handovers: int
