import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.lock_step import operations
from riskjax.numerics.dispersion import Dense
from riskjax.optimise.active_set import iteration
from riskjax.optimise.active_set.stacked import stacked
from riskjax.optimise.programme import PiecewiseLinear, Programme
from riskjax.optimise.solver import SolverStatus
from riskjax.optimise.terms import Quadratic

# So few that every device runs the same operations, and `vmap` keeps the members in lock-step as on a GPU.
VARIABLES, SLOTS = 24, 8


def solved(lower, slopes):
    zero, none = jnp.zeros(VARIABLES), jnp.zeros((0, VARIABLES))
    budget = PiecewiseLinear(zero[None] + 1, none[None])
    cost = PiecewiseLinear(slopes, none)
    limits = (zero + lower, zero + 0.05, jnp.ones(1), jnp.ones(1))
    programme = Programme(Quadratic(Dense(jnp.eye(VARIABLES))), cost, budget, none, *limits)
    return iteration.solve(stacked(programme), iteration.cold_start(programme, SLOTS)).status


@pytest.mark.slow
def test_a_member_that_is_out_of_slots_adds_no_operation_to_its_batch():
    batch, slopes = jax.jit(jax.vmap(solved, (0, None))), np.arange(float(VARIABLES))
    # With short sales every variable starts free. Without, they reach their caps one by one.
    alike, mixed = np.zeros(2), np.array([0.0, -0.05])
    assert list(batch(mixed, slopes)) == [SolverStatus.SOLVED, SolverStatus.OUT_OF_ROOM]
    assert 1000 < operations(batch, mixed, slopes) <= operations(batch, alike, slopes)
