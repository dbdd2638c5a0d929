import pytest

from tests.simulation.cases import MARKETS
from tests.simulation.simulate import ShuffledClock, simulate
from v2g_mqtt.actors import operator
from v2g_mqtt.clock.local import LocalClock


@pytest.mark.parametrize("seed", range(50))
def test_a_random_case_ends_balances_and_repeats(seed):
    assert len(simulate(seed).checks) >= 4


def test_a_planted_double_settlement_is_caught_with_its_replay_command(monkeypatch):
    settle = operator.Operator.settle
    monkeypatch.setattr(operator.Operator, "settle", lambda *deal: settle(*deal) + settle(*deal))

    def batch():
        for seed in range(0, 50, len(MARKETS)):
            simulate(seed)

    with pytest.raises(
        AssertionError, match=r"settled twice.*\nreplay: python -m tests.simulation"
    ):
        batch()


def test_shuffled_ties_keep_each_actors_own_order():
    orders = set()
    for seed in range(20):
        clock, log = ShuffledClock(seed), []
        actors = {name: LocalClock(clock, name) for name in "ab"}
        for event in ("a1", "b1", "a2", "b2"):
            actors[event[0]].call_at(1.0, log.append, event)
        clock.run_until(1)
        orders.add("".join(log))
    assert orders == {"a1a2b1b2", "b1b2a1a2"}
