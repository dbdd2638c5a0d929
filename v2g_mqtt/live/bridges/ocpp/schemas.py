"""What the `ocpp` library's schemas say of a message. They name its faults, and refuse nothing."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from ocpp.messages import MessageType, get_validator

_MOST_FAULTS = 20  # Of one message.
_RULES = {
    "additionalProperties": "has an unknown field",
    "enum": "is no known word",
    "maxLength": "is too long",
    "minItems": "is empty",
    "required": "lacks a field",
    "type": "has the wrong type",
}


def answer_schema(version: str, action: str) -> dict[str, Any] | None:
    """None if the version has no such action."""
    if not (action.isascii() and action.isalnum() and len(action) < 64):  # It names a file.
        return None
    try:
        return dict(get_validator(MessageType.CallResult, action, version).schema)
    except FileNotFoundError:
        return None


def breaches(version: str, message_type: int, action: str, payload: object) -> Iterator[str]:
    """Their words come from the schema alone, so none of them is the charger's."""
    errors = get_validator(message_type, action, version).iter_errors(payload)
    for error in islice(errors, _MOST_FAULTS):
        place = ".".join(step for step in error.absolute_path if isinstance(step, str))
        yield f"{place or 'the payload'} {_RULES.get(str(error.validator), 'is out of range')}"
