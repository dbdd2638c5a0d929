"""Bytes that are changed at random seldom stay JSON, so here whole values are swapped."""

import json
from random import Random

import pytest

from tests.fuzz.devices import SEEDS, ocpp, plugs

ODD = [
    None,
    True,
    -1,
    0,
    2,
    1e308,
    10**400,
    float("nan"),
    "",
    "1e15",
    "\x1b\ud800",
    [],
    {},
    [[]],
    "9999-12-31",
]


def places(value):
    """Each container in it, with each of its keys."""
    if isinstance(value, dict | list):
        for key in list(value if isinstance(value, dict) else range(len(value))):
            yield value, key
            yield from places(value[key])


@pytest.mark.parametrize(("target", "seed", "head"), [(ocpp, 0, 1), (ocpp, 1, 1), (plugs, 0, 0)])
def test_any_value_may_stand_anywhere(target, seed, head):
    data, random = SEEDS[target][seed], Random(1)
    for _ in range(30):
        messages = [json.loads(line) for line in data[head:].split(b"\n")]
        for container, key in random.sample(list(places(messages)), 4):
            container[key] = random.choice(ODD)
        target(data[:head] + "\n".join(map(json.dumps, messages)).encode())
