from random import Random

import numpy as np

from v2g_mqtt.actors.seen import Seen


def test_it_agrees_with_a_set():
    random, seen, expected = Random(1), Seen(), set()
    for _ in range(20_000):
        entry = random.choice("ab"), random.choice([0, 4000, 2**53 - 5000]) + random.randrange(5000)
        assert seen.add(*entry) == (entry not in expected)
        expected.add(entry)


def test_a_numpy_integer_is_the_same_number():
    seen = Seen()
    assert [seen.add("a", number) for number in (np.int64(100), 100, 36)] == [True, False, True]
