"""Two ways to receive by round: gather one round until a deadline, or follow the newest."""

from collections.abc import Collection
from math import nan
from typing import Generic

from v2g_mqtt.bus.bus import Bus, Objection, Senders, only
from v2g_mqtt.bus.message import M
from v2g_mqtt.clock.signal import Signal

MAX_EARLY_ROUNDS = 64
MAX_DEADLINES = 64


def _with_deadline(
    deadlines: dict[int, float] | None, round: int, due_s: float
) -> dict[int, float]:
    """The latest deadlines by round, which say by how much a message missed its own."""
    deadlines = deadlines or {}
    deadlines[round] = due_s
    if len(deadlines) > MAX_DEADLINES:
        del deadlines[next(iter(deadlines))]
    return deadlines


class Inbox(Generic[M]):
    """One message from each sender in each round. Rounds close in order, and stay closed.

    The first copy stands. A message for a closed round is counted as late and dropped. One for a
    later round is kept, up to `MAX_EARLY_ROUNDS` for each sender.
    """

    __slots__ = (
        "_awaited",
        "_bus",
        "_closed",
        "_deadlines",
        "_early",
        "_missing",
        "_open",
        "_received",
        "_signal",
    )

    def __init__(
        self,
        bus: Bus,
        message_type: type[M],
        *,
        only_from: Senders = None,
        broadcast: bool = False,
        objection: Objection | None = None,
    ) -> None:
        self._bus = bus
        self._signal = Signal(bus.clock)
        self._closed = -1
        self._deadlines: dict[int, float] | None = None  # Of rounds that closed incomplete.
        self._open: int | None = None
        self._received: dict[str, M] = {}
        self._awaited: Collection[str] = ()
        self._missing: int | None = None  # Of those awaited. None if it waits for its deadline.
        self._early: dict[str, dict[int, M]] | None = None
        bus.on(
            message_type,
            self._receive,
            only_from=only_from,
            broadcast=broadcast,
            objection=objection,
        )

    async def collect(
        self, round: int, until_s: float, senders: Collection[str] | None = None
    ) -> dict[str, M]:
        """The round's messages by sender, at `until_s` or as soon as all `senders` have answered.

        They stand in order of arrival, and may include some from other senders.
        """
        if self._open_round(round, None if senders is None else set(senders)):
            await self._signal.wait(until_s)
        return self._close_round(round, until_s)

    async def reply(self, round: int, sender: str, until_s: float) -> M | None:
        """`sender`'s message for the round, or None if it has not come by `until_s`.

        Anyone else's is counted as malformed.
        """
        if self._open_round(round, only(sender)):
            await self._signal.wait(until_s)
        received = self._close_round(round, until_s)
        answer = received.pop(sender, None)
        for stranger in received:
            self._bus.drop_malformed(f"a reply from {stranger}, who was not asked")
        return answer

    def _open_round(self, round: int, awaited: Collection[str] | None) -> bool:
        """False if there is nobody left to wait for."""
        self._open, self._awaited, self._received = round, awaited or (), {}
        self._missing = None if awaited is None else len(awaited)
        if self._early:
            self._accept_early(self._early, round)
        return self._missing != 0

    def _close_round(self, round: int, until_s: float) -> dict[str, M]:
        self._open, self._awaited = None, ()
        if self._missing != 0:
            self._deadlines = _with_deadline(self._deadlines, round, until_s)
        if round > self._closed:
            self._closed = round
        return self._received

    def _receive(self, sender: str, message: M) -> None:
        if message.round == self._open:
            self._accept(sender, message)
        elif message.round <= self._closed:
            self._bus.drop_late(due_s=(self._deadlines or {}).get(message.round, nan))
        else:
            self._hold(sender, message)

    def _accept(self, sender: str, message: M) -> None:
        if sender not in self._received:
            self._received[sender] = message
            if self._missing and sender in self._awaited:
                self._missing -= 1
                if not self._missing:
                    self._signal.notify()

    def _hold(self, sender: str, message: M) -> None:
        self._early = self._early or {}
        if len(held := self._early.setdefault(sender, {})) < MAX_EARLY_ROUNDS:
            held.setdefault(message.round, message)
        else:
            self._bus.drop_malformed(f"{sender} is over {MAX_EARLY_ROUNDS} rounds ahead")

    def _accept_early(self, early: dict[str, dict[int, M]], round: int) -> None:
        for sender, held in list(early.items()):
            if round in held:
                self._accept(sender, held.pop(round))
            for skipped in [earlier for earlier in held if earlier < round]:
                del held[skipped]
                self._bus.drop_unread()
            if not held:
                del early[sender]


class Board(Generic[M]):
    """Each sender's newest message. One from an older round is counted as late and dropped."""

    __slots__ = ("_bus", "_closed", "_deadlines", "_signal", "latest")

    def __init__(
        self,
        bus: Bus,
        message_type: type[M],
        *,
        only_from: Senders = None,
        broadcast: bool = False,
        objection: Objection | None = None,
    ) -> None:
        self.latest: dict[str, M] = {}
        self._closed = -1
        self._deadlines: dict[int, float] | None = None
        self._bus = bus
        self._signal = Signal(bus.clock)
        bus.on(
            message_type,
            self._receive,
            only_from=only_from,
            broadcast=broadcast,
            objection=objection,
        )

    async def news(self, until_s: float) -> None:
        """Wait until `latest` changes, or until `until_s`."""
        await self._signal.wait(until_s)

    def expect(self, round: int, until_s: float) -> None:
        """A message for the round that comes after `until_s` is still taken, but marked overdue.

        One for over `MAX_EARLY_ROUNDS` later is refused, or it would shut out its sender's next.
        """
        self._deadlines = _with_deadline(self._deadlines, round, until_s)

    def close(self, round: int) -> None:
        """From now on, messages up to this round are counted as late and dropped."""
        self._closed = round

    def _receive(self, sender: str, message: M) -> None:
        known = self.latest.get(sender)
        if known is not None and message.round == known.round:
            return
        if self._deadlines and message.round > next(reversed(self._deadlines)) + MAX_EARLY_ROUNDS:
            self._bus.refuse(sender, f"a {message.kind} over {MAX_EARLY_ROUNDS} rounds ahead")
            return
        due_s = self._deadlines.get(message.round, nan) if self._deadlines else nan
        if message.round <= (self._closed if known is None else max(self._closed, known.round)):
            self._bus.drop_late(due_s=due_s)
            return
        if self._bus.clock.now_s > due_s:
            self._bus.note_overdue(due_s)
        self.latest[sender] = message
        self._signal.notify()
