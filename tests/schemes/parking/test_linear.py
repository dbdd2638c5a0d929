import numpy as np
import pytest

from v2g_mqtt.schemes.parking.model.linear import LinearProgramme, SolveError


def most(upper=10.0, limit=4.0, weight=2.0, cost=-1.0):
    programme = LinearProgramme()
    x = programme.columns(0, np.array([upper]))
    programme.rows(-np.inf, np.array([limit]), (0, x, weight))
    programme.price(x, cost)
    return programme.minimise()[0]


@pytest.mark.parametrize(
    "fault",
    [{part: np.nan} for part in ("upper", "limit", "weight", "cost")]
    + [{"weight": 1e30}, {"limit": -np.inf}],
)
def test_a_part_that_the_solver_would_leave_out_fails_the_solve(fault):
    assert most() == 2
    with pytest.raises(SolveError):
        most(**fault)
