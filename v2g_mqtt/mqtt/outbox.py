"""The sending half of QoS 1, the same for a client and for a broker's session."""

from collections import deque

from v2g_mqtt.mqtt.packets import MAX_PACKET_ID, Publish
from v2g_mqtt.pipes import Pipe

MAX_QUEUED_MESSAGES = 200_000
# The top identifier is left for a client's SUBSCRIBE.
MAX_UNACKNOWLEDGED = MAX_PACKET_ID - 1


class Outbox:
    """Keeps each message until its PUBACK, and sends it again on the next connection."""

    __slots__ = ("_last_id", "_queued", "_unacknowledged", "pipe")

    def __init__(self) -> None:
        self.pipe: Pipe | None = None
        self._unacknowledged: dict[int, Publish] = {}
        self._queued: deque[Publish] | None = None  # Made on demand: a deque takes 600 bytes.
        self._last_id = 0

    def send(self, message: Publish) -> None:
        """Send now, or once connected. Past `MAX_QUEUED_MESSAGES` the oldest is dropped."""
        if self.pipe is not None and len(self._unacknowledged) < MAX_UNACKNOWLEDGED:
            self._transmit(self.pipe, message)
            return
        if self._queued is None:
            self._queued = deque(maxlen=MAX_QUEUED_MESSAGES)
        self._queued.append(message)

    def acknowledge(self, packet_id: int) -> None:
        self._unacknowledged.pop(packet_id, None)
        self._drain()

    def resume(self, pipe: Pipe) -> None:
        self.pipe = pipe
        for message in self._unacknowledged.values():
            pipe.write(message._replace(duplicate=True).encode())
        self._drain()

    def _drain(self) -> None:
        while self.pipe and self._queued and len(self._unacknowledged) < MAX_UNACKNOWLEDGED:
            self._transmit(self.pipe, self._queued.popleft())

    def _transmit(self, pipe: Pipe, message: Publish) -> None:
        packet_id = self._last_id % MAX_UNACKNOWLEDGED + 1
        while packet_id in self._unacknowledged:
            packet_id = packet_id % MAX_UNACKNOWLEDGED + 1
        self._last_id = packet_id
        message = Publish(message.topic, message.payload, 1, message.retain, packet_id)
        self._unacknowledged[packet_id] = message
        pipe.write(message.encode())
