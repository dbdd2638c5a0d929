"""What the gateway allows a client. Times are on the wall."""

from time import monotonic

MAX_CONNECTIONS = 1000
MAX_LOGINS_PER_ADDRESS = 64  # Connections from one address that have not logged in yet.
LOGIN_TIMEOUT_S = 10.0
FAILED_LOGIN_DELAY_S = 1.0
OCPP_SILENCE_S = 150.0
RELEASE_S = 1.0  # For a bridged charger to take its last command, when the gateway closes.
MAX_PACKET_BYTES = 16_384
MAX_FILTERS = 32
MAX_UNRELEASED = 1000  # QoS 2 messages that the broker holds until the client's PUBREL.
MAX_QUEUED_BYTES = 1_000_000  # Toward a client that does not read.
PACKETS_PER_S = 500
BYTES_PER_S = 65_536
BURST_S = 4.0


class Refusal(Exception):  # noqa: N818
    """The client is at fault, and its connection ends. The text is the cause, to be counted."""


class Allowance:
    """A token bucket."""

    def __init__(self, per_s: float) -> None:
        self._per_s = per_s
        self._left = per_s * BURST_S
        self._checked_s = monotonic()

    def spend(self, amount: float) -> None:
        now_s = monotonic()
        earned = (now_s - self._checked_s) * self._per_s
        self._left = min(self._left + earned, self._per_s * BURST_S) - amount
        self._checked_s = now_s
        if self._left < 0:
            raise Refusal("rate limit")
