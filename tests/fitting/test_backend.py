import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import solve_triangular

from riskjax.fitting.backend import BLOCK, gram, solve_lower


@pytest.mark.parametrize("size", [1, BLOCK, 2 * BLOCK + 5])
def test_a_solve_by_blocks_is_lapacks(size):
    rows = np.random.default_rng(0).normal(size=(2 * size, size))
    factor = np.linalg.cholesky(rows.T @ rows)
    np.testing.assert_allclose(solve_lower(factor, rows.T), solve_triangular(factor, rows.T, lower=True), atol=1e-13)


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_gram_matrix_weighs_each_row(xp):
    rows, weights = xp.asarray([[1.0, 2.0], [3.0, -1.0], [7.0, 7.0]]), xp.asarray([4.0, 1.0, 0.0])
    np.testing.assert_allclose(gram(rows, weights), [[13, 5], [5, 17]], rtol=1e-15)
