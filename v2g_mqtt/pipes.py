"""The seam between MQTT and the network: ordered byte streams, and nothing else."""

from typing import Protocol


class Pipe(Protocol):
    """One end of a connection. Once it is closed or aborted, its endpoint hears nothing more."""

    def write(self, data: bytes) -> None:
        """Send bytes. They arrive whole and in order, unless the connection is lost first."""

    def close(self) -> None:
        """End the stream after what was written."""

    def abort(self) -> None:
        """Vanish without telling the peer, as in a power cut."""


class Endpoint(Protocol):
    """Whoever reads a pipe. It is never called from inside its own call to the pipe."""

    def data_received(self, data: bytes) -> None: ...

    def connection_lost(self) -> None:
        """The peer closed the connection, or the network gave up on it."""


class Server(Protocol):
    def accept(self, pipe: Pipe) -> Endpoint | None:
        """Take a new connection, or refuse it with None."""


class Link(Protocol):
    """One client's way to the server."""

    def connect(self, endpoint: Endpoint) -> Pipe:
        """Open a connection. What is written before it stands is sent once it does."""
