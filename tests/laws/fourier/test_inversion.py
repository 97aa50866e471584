"""A user's own laws, each against a closed form or a series that never meets a contour."""

import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

import riskjax as rj


class Merton(rj.FourierLaw):
    sigma: float
    rate: float
    jump: float
    spread: float

    def cgf(self, s):
        return (self.sigma * s) ** 2 / 2 + self.rate * (jnp.exp(self.jump * s + (self.spread * s) ** 2 / 2) - 1)

    def strip(self):
        return -math.inf, math.inf

    def components(self):
        counts = np.arange(600)[:, None]
        normals = stats.norm(counts * self.jump, np.sqrt(self.sigma**2 + counts * self.spread**2))
        return stats.poisson(self.rate).pmf(counts[:, 0]), normals


class Gamma(rj.FourierLaw):
    shape: float

    def cgf(self, s):
        return -self.shape * jnp.log(1 - s)

    def strip(self):
        return -math.inf, 1.0


class Meixner(rj.FourierLaw):
    """Its principal logarithm jumps outside the strip."""

    b: float
    d: float

    def cgf(self, s):
        return 2 * self.d * jnp.log(jnp.cos(self.b / 2) / jnp.cos((s + self.b) / 2))

    def strip(self):
        return -math.pi - self.b, math.pi - self.b


MERTONS = {
    "normal": Merton(0.02, 0.0, 0.0, 0.0),
    "crashes": Merton(0.01, 0.1, -0.05, 0.03),
    "fixed jumps": Merton(0.01, 0.5, -0.04, 0.0),
    "nearly a lattice": Merton(0.002, 25.0, -0.01, 0.0002),
}
SCORES = np.array([-12, -6, -2.3, -0.7, 0, 0.4, 1.5, 3.0])


@pytest.mark.parametrize("name", MERTONS)
def test_an_entire_cgf_gives_the_poisson_series_of_normal_laws(name):
    law = MERTONS[name]
    weights, normals = law.components()
    x = law.rate * law.jump + SCORES * (law.sigma**2 + law.rate * (law.jump**2 + law.spread**2)) ** 0.5
    np.testing.assert_allclose(law.pdf(x), weights @ normals.pdf(x), rtol=1e-9)
    np.testing.assert_allclose(law.cdf(x), weights @ normals.cdf(x), rtol=1e-9)
    np.testing.assert_allclose(law.sf(x), weights @ normals.sf(x), rtol=1e-9)


def test_a_normal_cgf_gives_the_normal_risks():
    law, z = MERTONS["normal"], stats.norm.ppf(0.05)
    assert rj.CVaR(0.95)(law) == pytest.approx(0.02 * stats.norm.pdf(z) / 0.05, rel=1e-11)
    assert rj.EVaR(0.95)(law) == pytest.approx(0.02 * (-2 * math.log(0.05)) ** 0.5, rel=1e-11)
    assert rj.TailEntropic(0.95, 30.0)(law) == pytest.approx((0.18 + stats.norm.logcdf(z + 0.6)) / 30, rel=1e-11)


def test_the_log_density_goes_on_where_the_density_underflows():
    x = np.array([-500, -40, -1, 0, 1, 40, 500, 2000.0]) * 0.02
    np.testing.assert_allclose(MERTONS["normal"].logpdf(x), stats.norm(0, 0.02).logpdf(x), rtol=1e-11)


def test_cumulants_come_from_the_cgf():
    law = Gamma(3)
    moments = [law.mean(), law.variance(), law.skewness(), law.excess_kurtosis()]
    np.testing.assert_allclose(moments, [3, 3, 2 / 3**0.5, 2], rtol=1e-13)


@pytest.mark.parametrize("shape", [0.3, 2.5, 400.0])
def test_a_cf_that_decays_like_a_power_is_inverted_up_to_the_edge_of_its_support(shape):
    exact, p = stats.gamma(shape), np.array([1e-3, 0.02, 0.3, 0.5, 0.9, 1 - 1e-6, 1 - 1e-12])
    x = np.append(exact.ppf(p), -1.0)
    np.testing.assert_allclose(Gamma(shape).cdf(x), exact.cdf(x), rtol=1e-9)
    np.testing.assert_allclose(Gamma(shape).sf(x), exact.sf(x), rtol=1e-9)
    np.testing.assert_allclose(Gamma(shape).pdf(x), exact.pdf(x), rtol=1e-9)
    np.testing.assert_allclose(Gamma(shape).ppf(p), x[:-1], rtol=1e-9, atol=1e-12)


def test_a_partial_moment_takes_any_real_order():
    exact = mpmath.quad(lambda y: (2 - y) ** 0.5 * y**1.5 * mpmath.exp(-y), [0, 2]) / mpmath.gamma(2.5)
    assert Gamma(2.5).partial_moment(0.5, 2.0) == pytest.approx(float(exact), rel=1e-11)


def test_draws_follow_the_cdf():
    key = jax.random.key(0)
    draws = Gamma(0.7).sample(key, 100_000)
    np.testing.assert_allclose(
        stats.gamma(0.7).cdf(draws), stats.norm.cdf(jax.random.normal(key, (100_000,))), atol=2e-5
    )


@pytest.mark.parametrize("d", [0.2, 0.35, 0.8, 1.3, 2.7])
def test_a_branch_jump_outside_the_strip_does_no_harm(d):
    b, x = -0.6, np.linspace(-9, 6, 32)
    scale = 2 * d * math.log(2 * math.cos(b / 2)) - math.log(2 * math.pi) - math.lgamma(2 * d)
    exact = scale + b * x + 2 * special.loggamma(d + 1j * x).real
    np.testing.assert_allclose(Meixner(b, d).logpdf(x), exact, atol=1e-9, rtol=0)


def test_a_law_without_a_density_is_refused():
    with pytest.raises(rj.ConvergenceError, match="nine digits for Merton"):
        Merton(0.0, 3.0, 1.0, 0.0).cdf(SCORES + 3.5)


def test_second_derivatives_are_right_inside_a_loop():
    """There JAX drops custom derivative rules from the values that reverse mode keeps."""
    x = np.array([1.0, 4.0])
    found = jax.jit(jax.hessian(lambda shape: jax.lax.map(Gamma(shape).logpdf, x).sum()))(2.5)
    assert found == pytest.approx(-2 * special.polygamma(1, 2.5), rel=1e-9)


def test_reverse_mode_can_be_taken_twice():
    found = jax.jit(jax.grad(jax.grad(lambda shape: Gamma(shape).logpdf(1.0))))(2.5)
    assert found == pytest.approx(-special.polygamma(1, 2.5), rel=1e-9)
