import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from riskjax.numerics.chunks import CHUNK
from riskjax.numerics.quadrature import integrate


def gamma_function(shape):
    return integrate(lambda shape, t: jnp.exp(shape * t - jnp.exp(t)), (shape,), 0.0, 1.0)


def test_a_batch_that_does_not_fill_its_last_chunk_gives_every_integral():
    shapes = np.geomspace(0.02, 30, 2 * CHUNK + 7)
    assert np.asarray(jax.jit(jax.vmap(gamma_function))(shapes)) == pytest.approx(special.gamma(shapes), rel=1e-12)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_are_right_also_through_a_scan(outer):
    shifts = np.array([0.3, 2.0])
    found = jax.jit(outer(jax.grad(lambda x: jax.lax.map(lambda shift: gamma_function(x + shift), shifts).sum())))(0.0)
    expected = special.gamma(shifts) * (special.digamma(shifts) ** 2 + special.polygamma(1, shifts))
    assert found == pytest.approx(expected.sum(), rel=1e-10)


def test_a_derivative_that_decays_more_slowly_than_the_integrand_gets_its_own_range():
    def integral(weight):
        return integrate(lambda weight, t: jnp.exp(-(t**2)) + weight / jnp.cosh(t / 10), (weight,), 0.0, 1.0)

    assert jax.jit(jax.grad(integral))(0.0) == pytest.approx(10 * np.pi, rel=1e-10)


def test_an_integral_that_diverges_jumps_or_is_undefined_is_nan_and_spoils_no_other():
    def integrands(t):
        bell = jnp.exp(-(t**2))
        return jnp.stack([bell, 1 / (1 + jnp.abs(t)), bell * (t > 0.1), t * jnp.nan])

    found = jax.jit(lambda: integrate(integrands, (), 0.0, 1.0))()
    assert found[0] == pytest.approx(np.sqrt(np.pi), rel=1e-13)
    assert np.isnan(found[1:]).all()
