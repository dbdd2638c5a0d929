"""The central system's end of one OCPP 1.6J connection, with no I/O of its own.

The `ocpp` library gives the messages and their schemas. Its `ChargePoint` is not used here, since
that runs on tasks and threads beside the emulated clock, and queues stray answers without limit.
"""

from collections.abc import Callable
from typing import Any, Protocol
from uuid import uuid4

from ocpp import exceptions
from ocpp.messages import Call, CallError, CallResult, MessageType, get_validator, unpack
from ocpp.v16.enums import Action

from v2g_mqtt.clock.clock import Alarm, Scheduler
from v2g_mqtt.live.bridges.ocpp.framing import Deframer, frame
from v2g_mqtt.pipes import Pipe

Payload = dict[str, Any]
OnAnswer = Callable[[Payload], None]  # An error or no answer gives an empty payload.

_ACTIONS = {action.value for action in Action}


class Handler(Protocol):
    on_malformed: Callable[[str], None]

    def answer(self, action: str, payload: Payload) -> Payload | None:
        """The reply to a valid call, or None if the action is not supported."""

    def on_heard(self) -> None: ...

    def on_lost(self) -> None: ...


def call_bytes(action: str, payload: Payload, unique_id: str | None = None) -> bytes:
    return frame(Call(unique_id or str(uuid4()), action, payload).to_json().encode())


class Peer:
    def __init__(self, pipe: Pipe, clock: Scheduler, timeout_s: float, handler: Handler) -> None:
        self.pipe = pipe
        self._clock = clock
        self._timeout_s = timeout_s
        self._handler = handler
        self._deframer = Deframer()
        self._pending: tuple[str, str, OnAnswer] | None = None
        self._deadline = Alarm(clock, self.give_up)

    @property
    def busy(self) -> bool:
        """OCPP allows one call at a time."""
        return self._pending is not None

    def call(self, action: str, payload: Payload, on_answer: OnAnswer = lambda _: None) -> None:
        self._pending = (unique_id := str(uuid4())), action, on_answer
        self._deadline.set(self._clock.now_s + self._timeout_s)
        self.pipe.write(call_bytes(action, payload, unique_id))

    def give_up(self) -> None:
        """Stop waiting for the answer. If it still comes, it is ignored."""
        self._pending = None

    def data_received(self, data: bytes) -> None:
        for text in self._deframer.feed(data):
            try:
                message = unpack(text)
            except (exceptions.OCPPError, ValueError, RecursionError):
                message = None
            if message is None or not isinstance(message.unique_id, str):
                self._handler.on_malformed("a message that is not OCPP")
            elif isinstance(message, Call):
                reply: Any = self._reply(message)  # The library's messages have no types.
                self.pipe.write(frame(reply.to_json().encode()))
            else:
                self._take_answer(message)
            self._handler.on_heard()

    def connection_lost(self) -> None:
        self._handler.on_lost()

    def _reply(self, call: Call) -> CallResult | CallError:
        error: exceptions.OCPPError
        if not isinstance(call.action, str) or call.action not in _ACTIONS:
            error = exceptions.NotImplementedError()
        elif not self._is_valid(MessageType.Call, call.action, call.payload):
            error = exceptions.FormationViolationError()
        elif (payload := self._handler.answer(call.action, call.payload)) is None:
            error = exceptions.NotSupportedError()
        else:
            return CallResult(call.unique_id, payload)
        return CallError(call.unique_id, error.code, error.description, {})

    def _take_answer(self, answer: CallResult | CallError) -> None:
        if self._pending and self._pending[0] == answer.unique_id:
            (_, action, on_answer), self._pending = self._pending, None
            payload = answer.payload if isinstance(answer, CallResult) else None
            valid = payload is not None and self._is_valid(MessageType.CallResult, action, payload)
            on_answer(payload if payload and valid else {})

    def _is_valid(self, message_type: int, action: str, payload: object) -> bool:
        try:
            valid = bool(get_validator(message_type, action, "1.6").is_valid(payload))
        except (OSError, ArithmeticError, ValueError, RecursionError):
            valid = False
        if not valid:
            self._handler.on_malformed(f"a {action} that breaks its schema")
        return valid
