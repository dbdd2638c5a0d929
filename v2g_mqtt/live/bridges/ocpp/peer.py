"""The central system's end of one OCPP connection, with no I/O of its own.

The `ocpp` library's `ChargePoint` is not used here, since that runs on tasks and threads beside
the emulated clock, queues stray answers without limit, and refuses a message for one bad field.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple, Protocol
from uuid import uuid4

from v2g_mqtt.clock.clock import Alarm, OnAlarm, Scheduler
from v2g_mqtt.live.bridges.figures import parse_json
from v2g_mqtt.live.bridges.ocpp import schemas
from v2g_mqtt.live.bridges.ocpp.fields import Payload, table, tables, text, word
from v2g_mqtt.live.bridges.ocpp.framing import Deframer, frame
from v2g_mqtt.pipes import Pipe

CALL, RESULT, ERROR = 2, 3, 4
_UNANSWERED = 5, 6  # In 2.1: an error in a result, and a message that wants no answer.

# Holding a message against its schema is slow, and only serves to name faults.
_MOST_CHECKED_BYTES = 16_384
_CHECKS_PER_S = 20


class Call(NamedTuple):
    action: str
    payload: Payload

    def encode(self, unique_id: str) -> bytes:
        return _encode(CALL, unique_id, self.action, self.payload)


class Answer(NamedTuple):
    """With neither a payload nor an error, none came in time."""

    payload: Payload | None = None
    error: str = ""

    @property
    def status(self) -> str:
        """As the charger spelt it."""
        payload = self.payload or {}
        statuses = (one.get("attributeStatus") for one in tables(payload.get("setVariableResult")))
        return self.error or text(payload.get("status") or next(statuses, None))

    @property
    def accepted(self) -> bool:
        return word(self.status) == "accepted"

    @property
    def silent(self) -> bool:
        return self.payload is None and not self.error


class OcppRequest(NamedTuple):
    call: Call
    on_answer: Callable[[Answer], None] = lambda _: None
    timeout_s: float = 5.0  # On the wall. Only one call may be open, so this holds up the next.


class Handler(Protocol):
    on_malformed: Callable[[str], None]

    def on_version(self, version: str) -> None: ...

    def answer(self, call: Call) -> Payload | None:
        """None if the action is not one that it acts on."""

    def warn(self, predicate: str) -> None: ...

    def on_heard(self) -> None: ...

    def on_lost(self) -> None: ...


class Peer:
    def __init__(self, pipe: Pipe, clock: Scheduler, speed: float, handler: Handler) -> None:
        self.pipe = pipe
        self.version = ""
        self._clock = clock
        self._speed = speed
        self._handler = handler
        self._deframer = Deframer()
        self._pending: tuple[str, OcppRequest] | None = None
        self._deadline = Alarm(clock, OnAlarm(lambda: self._settle(Answer())))
        self._checks_until_s = -inf

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def send(self, request: OcppRequest) -> None:
        self._pending = (unique_id := str(uuid4())), request
        self._deadline.set(self._clock.now_s + request.timeout_s * self._speed)
        self.pipe.write(request.call.encode(unique_id))

    def give_up(self) -> None:
        """Stop waiting for the answer. If it still comes, it is ignored."""
        self._pending = None

    def data_received(self, data: bytes) -> None:
        for message in self._deframer.feed(data):
            if not self.version:
                self.version = message.decode()
                self._handler.on_version(self.version)
                continue
            try:
                parts = parse_json(message)
            except ValueError as error:
                self._handler.on_malformed(str(error))
            else:
                self._take(parts, len(message))
            self._handler.on_heard()

    def connection_lost(self) -> None:
        self.give_up()
        self._handler.on_lost()

    def _take(self, parts: object, size: int) -> None:
        match parts:
            case [kind, str() | int() as unique_id, str(action), *rest] if kind == CALL:
                self.pipe.write(self._reply(unique_id, action, rest[0] if rest else None, size))
            case [kind, unique_id, *rest] if kind in (RESULT, ERROR):
                if self._pending and self._pending[0] == unique_id:
                    first = rest[0] if rest else None
                    if kind == ERROR:
                        self._settle(Answer(error=text(first) or "GenericError"))
                    else:
                        self._check(RESULT, self._pending[1].call.action, first, size)
                        self._settle(Answer(table(first)))
            case [kind, *_] if kind in _UNANSWERED:
                pass
            case _:
                self._handler.on_malformed("a message that is not OCPP")

    def _reply(self, unique_id: str | int, action: str, payload: object, size: int) -> bytes:
        if (schema := schemas.answer_schema(self.version, action)) is None:
            return _encode(ERROR, unique_id, "NotImplemented", "", {})
        answer = self._handler.answer(Call(action, table(payload)))
        self._check(CALL, action, payload, size)
        if answer is None and schema.get("required"):
            return _encode(ERROR, unique_id, "NotSupported", "", {})
        return _encode(RESULT, unique_id, answer or {})

    def _check(self, kind: int, action: str, payload: object, size: int) -> None:
        now_s = self._clock.now_s / self._speed
        if size > _MOST_CHECKED_BYTES or self._checks_until_s > now_s + 1:
            return
        self._checks_until_s = max(self._checks_until_s, now_s) + 1 / _CHECKS_PER_S
        message = action if kind == CALL else f"answer to {action}"
        with suppress(ArithmeticError, ValueError):  # The validator divides by what it is given.
            for breach in schemas.breaches(self.version, kind, action, payload):
                self._handler.warn(f"breaks the schema in its {message}, where {breach}")

    def _settle(self, answer: Answer) -> None:
        if self._pending:
            (_, request), self._pending = self._pending, None
            request.on_answer(answer)


def _encode(*parts: object) -> bytes:
    return frame(json.dumps(parts, separators=(",", ":")).encode())
