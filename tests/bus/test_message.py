from dataclasses import FrozenInstanceError
from typing import Literal, NamedTuple

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from v2g_mqtt.bus.message import Amount, MalformedError, Message, Real, codec_for, unpack
from v2g_mqtt.bus.topics import Name, check_name


class Step(NamedTuple):
    at_s: Real
    power_kw: Real


class Plan(Message, code=200, kind="plan"):
    energy_kwh: Amount
    vehicle: Name
    mode: Literal["slow", "fast"]
    steps: tuple[Step, ...]
    firm: bool = False


CODEC = codec_for(Plan)
VALID = [200, 1, 2.5, "ev-1", "slow", [[0.0, 7.0]], True]
reals = st.floats(-1e15, 1e15)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.integers(0, 9), inner),
    max_leaves=6,
)


def decode(payload):
    return CODEC.build(unpack(payload))


def test_the_bytes_are_an_array_of_the_code_and_the_fields():
    payload = CODEC.encode(Plan(7, 0.5, "a", "fast", ()))
    assert payload.hex(" ") == "97 cc c8 07 cb 3f e0 00 00 00 00 00 00 a1 61 a4 66 61 73 74 90 c2"


@given(st.integers(0, 2**53), st.floats(0, 1e15), st.lists(st.builds(Step, reals, reals)))
def test_a_message_survives_the_round_trip(round, energy_kwh, steps):
    plan = Plan(round, energy_kwh, "ev-1", "slow", tuple(steps), True)
    assert decode(CODEC.encode(plan)) == plan


def test_older_and_newer_senders_are_understood():
    assert decode(msgpack.packb(VALID[:-1])).firm is False
    assert decode(msgpack.packb([*VALID, {"new": 1}])) == decode(msgpack.packb(VALID))


def test_whole_numbers_and_numpy_scalars_pass_as_floats():
    plan = decode(CODEC.encode(Plan(np.int64(1), np.int64(2), "a", "slow", (), np.True_)))
    assert (plan.round, plan.energy_kwh, type(plan.energy_kwh), plan.firm) == (1, 2, float, True)
    with pytest.raises(FrozenInstanceError):
        plan.round = 2


@pytest.mark.parametrize(
    ("position", "value", "field"),
    [
        (1, -1, "round"),
        (1, 1.0, "round"),
        (1, True, "round"),
        (2, float("nan"), "energy_kwh"),
        (2, float("inf"), "energy_kwh"),
        (2, -0.1, "energy_kwh"),
        (2, "2.5", "energy_kwh"),
        (3, "a/b", "vehicle"),
        (3, "ev-1\n", "vehicle"),
        (4, "quick", "mode"),
        (5, [[0.0, float("nan")]], "steps"),
        (5, [[0.0]], "steps"),
        (6, 1, "firm"),
    ],
)
def test_a_bad_field_is_named(position, value, field):
    array = [*VALID[:position], value, *VALID[position + 1 :]]
    with pytest.raises(MalformedError, match=f"Plan.{field}"):
        decode(msgpack.packb(array))


@pytest.mark.parametrize(
    "payload", [b"", b"\x90", b"\x91" * 5000, b"\xdd\xff\xff\xff\xff", msgpack.packb(VALID[:3])]
)
def test_a_broken_payload_is_malformed(payload):
    with pytest.raises(MalformedError):
        decode(payload)


def _mutated(change):
    position, value = change
    return msgpack.packb([*VALID[:position], value, *VALID[position + 1 :]])


@given(st.binary() | values.map(msgpack.packb) | st.tuples(st.integers(0, 7), values).map(_mutated))
def test_any_bytes_give_a_message_or_the_one_error(payload):
    try:
        plan = decode(payload)
    except MalformedError:
        return
    assert decode(CODEC.encode(plan)) == plan


@pytest.mark.parametrize("name", ["", "all", "a/b", "+", "#", "$SYS", "a" * 25, "a\n"])
def test_a_name_cannot_bend_a_topic(name):
    with pytest.raises(ValueError, match="cannot be a name"):
        check_name(name)


class Profile(Message, code=210, kind="plan"):
    powers_kw: tuple[Real, ...]
    price: Real
    grid: tuple[tuple[int, ...], ...] = ()


@pytest.mark.parametrize("size", [0, 1, 3])
@pytest.mark.parametrize("price", [np.float32(0.5), np.array(0.5), np.array([0.5])])
def test_an_array_fills_a_tuple_and_one_of_a_single_item_also_a_number(size, price):
    sent = Profile(1, np.ones(size), price, np.ones((size, size), int))
    plain = Profile(1, (1.0,) * size, 0.5, ((1,) * size,) * size)
    assert codec_for(Profile).encode(sent) == codec_for(Profile).encode(plain)
