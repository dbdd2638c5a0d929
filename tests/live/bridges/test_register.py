"""The register against the truth that its readings were made from."""

from random import Random

import pytest

from v2g_mqtt.live.bridges.register import Register


@pytest.mark.parametrize("seed", range(3))
def test_strays_and_restarts_cost_nothing(seed):
    random = Random(seed)
    for _ in range(100):
        register = Register(lambda _: None)
        count_kwh, true_kwh = random.choice([0.0, 1234.0]), 0.0
        register.read(count_kwh, 0)
        calm = 0
        for step in range(1, 60):
            step_kwh = random.uniform(4, 22) * 5 / 3600
            event = random.choice(["", "", "dropout", "spike", "restart"]) if calm >= 2 else ""
            calm = 0 if event == "restart" else calm + 1
            # Below one step, no reading can show that the register has restarted.
            event = "" if step > 56 or (event == "restart" and count_kwh < 0.035) else event
            count_kwh = step_kwh if event == "restart" else count_kwh + step_kwh
            true_kwh += step_kwh
            register.seen_kwh += step_kwh * random.uniform(0.95, 1.05)
            register.read(count_kwh, 5 * step)
            for _ in range(random.randint(1, 3) * (event == "dropout")):
                register.read(0, 5 * step)
            if event == "spike":
                register.read(count_kwh + random.choice([0.2, 5, 4e6]), 5 * step)
        assert register.total_kwh == pytest.approx(true_kwh, abs=1e-9)


def test_a_coarse_register_is_followed():
    register = Register(pytest.fail)
    for step in range(200):
        register.seen_kwh = 0.005 * step
        register.read((50.09 + 0.005 * step) // 0.1 * 0.1, 5 * step)
    assert register.total_kwh == pytest.approx(1.0)
