"""Clocks known by their cgf alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import riskjax as rj


class GammaClock(rj.MixingLaw):
    shape: float = rj.parameter(low=0)

    def cgf(self, t):
        return -self.shape * jnp.log1p(-t / self.shape)

    def strip(self):
        return -jnp.inf, self.shape


class GammaDensity(rj.MixingLaw):
    shape: float = rj.parameter(low=0)

    def logpdf(self, z):
        return (self.shape - 1) * jnp.log(z) - self.shape * z


def model_of(mixing):
    sigma = 1e-4 * np.array([[1.0, 0.4, 0.1], [0.4, 4.0, 0.0], [0.1, 0.0, 2.0]])
    return rj.NMVM(mixing, [1e-3, 3e-3, 1e-3], [-1e-3, -2e-3, 5e-4], sigma)


def test_a_clock_gives_the_portfolio_that_its_density_gives():
    own, built_in = (rj.min_risk(model_of(mixing), rj.CVaR(0.95)) for mixing in (GammaClock(1.5), rj.Gamma(1.5, 1.5)))
    assert own.ok
    np.testing.assert_allclose(own.weights, built_in.weights, atol=1e-8)
    assert own.risk == pytest.approx(float(built_in.risk), rel=1e-9)


def test_a_clock_draws_from_its_law():
    assert (
        stats.kstest(GammaClock(1.5).sample(jax.random.key(0), 20_000), stats.gamma(1.5, 0, 1 / 1.5).cdf).pvalue > 0.01
    )


def test_what_needs_a_density_is_refused_with_advice():
    with pytest.raises(rj.InputError, match="Fit it by the tails"):
        model_of(GammaClock(1.5)).logpdf(np.zeros(3))


@pytest.mark.parametrize("kind", [GammaClock, GammaDensity])
def test_every_mixing_law_has_a_real_cgf_with_two_derivatives_and_a_strip(kind):
    @jax.jit
    def figures(law):
        return law.cgf(0.5), jax.grad(law.cgf)(0.5), jax.grad(jax.grad(law.cgf))(0.5), *law.strip()

    np.testing.assert_allclose(figures(kind(1.5)), [1.5 * np.log(1.5), 1.5, 1.5, -np.inf, 1.5], rtol=1e-9)


def test_a_nested_clock_is_the_outer_law_averaged_over_the_inner_time():
    """Given the time `T`, the return is NIG with `delta·T`."""
    law = rj.NormalMixture(rj.Subordinated(rj.InverseGaussian(2.0, 2.0), rj.Gamma(3.0, 3.0)), 0.0, -0.5, 1.0)

    def weighted(time, x):
        return stats.gamma.pdf(time, 3, 0, 1 / 3) * stats.norminvgauss.pdf(x, 4.25**0.5 * 2 * time, -time, 0, 2 * time)

    x = np.array([-9.0, -2.0, 0.3, 4.0])
    exact = [integrate.quad(weighted, 0, 40, (point,), epsabs=0, epsrel=1e-11, points=[0.2, 1, 4])[0] for point in x]
    np.testing.assert_allclose(law.pdf(x), exact, rtol=1e-9)


def test_the_strip_ends_where_either_clock_does_with_that_end_s_derivative():
    def end(rate):
        return rj.Subordinated(rj.InverseGaussian(2.0, 2.0), rj.Gamma(3.0, rate)).strip()[1]

    ends, slopes = jax.jit(jax.vmap(jax.value_and_grad(end)))(np.array([1e-6, 3.0, 5.0]))
    np.testing.assert_allclose(ends, [1e-6 - 1e-12 / 8, 3 - 9 / 8, 2], rtol=1e-12)
    np.testing.assert_allclose(slopes, [1 - 1e-6 / 4, 1 / 4, 0], rtol=1e-9)


def test_the_cumulants_are_the_derivatives_of_the_cgf():
    clock = rj.Subordinated(rj.InverseGaussian(2.0, 1.5), GammaClock(3.0))
    found, derivatives = jax.jit(lambda law: (law._cumulants(), rj.MixingLaw._cumulants(law)))(clock)
    np.testing.assert_allclose(found, derivatives, rtol=1e-12)


@pytest.mark.parametrize("outer", [GammaDensity(2.0), rj.WeightedInverseGaussian(3, 1.0, 1.0)])
def test_an_outer_clock_that_may_not_be_divisible_is_refused(outer):
    with pytest.raises(rj.InputError, match="infinitely divisible"):
        rj.Subordinated(outer, rj.Gamma(2.0, 2.0))
