"""A short seeded mutation of the fuzzer's inputs, so that its targets keep working."""

from random import Random

import pytest

from tests.fuzz.targets import SEEDS


@pytest.mark.parametrize("target", SEEDS, ids=lambda target: target.__name__)
def test_a_mutated_input_gives_a_value_or_the_documented_error(target):
    random = Random(1)
    for seed in SEEDS[target]:
        target(seed)
        for _ in range(100):
            at = random.randrange(len(seed))
            target(seed[:at] + bytes([random.choice(seed)]) + seed[at + random.randint(0, 2) :])
