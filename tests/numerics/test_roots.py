import jax
import jax.numpy as jnp
import numpy as np
import pytest

from riskjax.numerics.roots import increasing_root


def test_a_root_is_found_where_newton_alone_diverges_and_has_its_implicit_slope():
    def root(target):
        return increasing_root(lambda x: jnp.arctan(x - 1e4) - target, 0.0, 1.0)

    value, slope = jax.jit(jax.value_and_grad(root))(0.5)
    assert value == pytest.approx(1e4 + np.tan(0.5), rel=1e-14)
    assert slope == pytest.approx(1 / np.cos(0.5) ** 2, rel=1e-10)


def test_a_function_with_no_root_gives_nan():
    assert np.isnan(jax.jit(lambda: increasing_root(lambda x: jnp.tanh(x) + 2, 0.0, 1.0))())
