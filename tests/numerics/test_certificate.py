import jax.numpy as jnp
import numpy as np
import pytest

from riskjax.numerics.convex.certificate import excess, violation
from riskjax.numerics.convex.programme import Programme, Quadratic

# The least |x|²/2 + 0.1·|x₀ - 0.2| with x₀ + x₁ = 1 and 0 <= x <= 1 is at (0.45, 0.55), with the multiplier -0.55.
PROGRAMME = Programme(
    Quadratic(),
    *map(jnp.array, (np.eye(2), [[1.0, 1], [0, 0], [0, 0]], [[[0, 0]], [[0, 0]], [[0.1, 0]]], [[0.2, 0]])),
    *map(jnp.array, ([0.0, 0], [1.0, 1], [1.0], [1.0])),
)
BEST = jnp.array([0.45, 0.55])


def test_the_bound_closes_at_the_optimum():
    assert excess(PROGRAMME, BEST, BEST, jnp.array([-0.55])) == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("seed", range(20))
def test_no_multiplier_can_make_a_worse_point_look_optimal(seed):
    rng = np.random.default_rng(seed)
    x = jnp.array(rng.dirichlet([1, 1]))
    assert (
        excess(PROGRAMME, x, x, jnp.array(rng.normal(-0.5, 0.3, 1)))
        >= PROGRAMME.objective(x) - PROGRAMME.objective(BEST)
        > 0
    )


def test_a_broken_row_or_bound_is_measured():
    assert violation(PROGRAMME, jnp.array([0.5, 0.7])) == pytest.approx(0.2)
    assert violation(PROGRAMME, jnp.array([-0.3, 1.3])) == pytest.approx(0.3)
