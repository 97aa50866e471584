"""A user's mixing law, given by its density alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import riskjax as rj


class OwnGIG(rj.MixingLaw):
    lam: float
    chi: float
    psi: float

    def logpdf(self, z):
        return (self.lam - 1) * jnp.log(z) - (self.chi / z + self.psi * z) / 2


@jax.jit
def survey(mixing):
    law = rj.NormalMixture(mixing, 0.1, -0.3, 0.9)
    risks = [measure(law) for measure in (rj.CVaR(0.99), rj.EVaR(0.99), rj.Entropic(0.3), rj.TailEntropic(0.9, 0.3))]
    return jnp.array([*risks, law.logpdf(-3.0), law.cf(1.2).real, *mixing._cumulants()])


@pytest.mark.parametrize(
    "parameters", [(1.0, 1.2, 2.5), (0.4, 0.0, 0.8), (-2.5, 3e-4, 0.0), (-3.0, 2.0, 0.3), (2.0, 3e3, 3e3)]
)
@pytest.mark.slow
def test_an_unnormalised_density_gives_what_the_built_in_law_gives(parameters):
    own, built_in = np.asarray(survey(OwnGIG(*parameters))), np.asarray(survey(rj.GIG(*parameters)))
    assert own == pytest.approx(built_in, rel=1e-9, abs=1e-15)


def test_gradients_reach_plain_float_fields():
    slopes = jax.jit(jax.grad(lambda mixing: rj.CVaR(0.99)(rj.NormalMixture(mixing, 0.1, -0.3, 0.9))))
    own, built_in = (np.array(jax.tree.leaves(slopes(law(1.0, 1.2, 2.5)))) for law in (OwnGIG, rj.GIG))
    assert own == pytest.approx(built_in, rel=1e-9)


def test_two_regimes_are_both_counted_or_the_law_is_refused():
    class Regimes(rj.MixingLaw):
        spread: float

        def logpdf(self, z):
            calm, wild = (-((jnp.log(z / centre) / self.spread) ** 2) / 2 for centre in (1.0, 9.0))
            return jnp.logaddexp(calm, wild + np.log(0.25)) - jnp.log(z)

    spreads, (nodes, weights) = np.array([0.5, 0.2, 0.05, 0.01]), np.polynomial.hermite_e.hermegauss(80)
    found = jax.jit(jax.vmap(lambda spread: rj.NormalMixture(Regimes(spread), 0, 0, 1).cdf(-2.0)))(spreads)
    calm, wild = (special.ndtr(-2 / root * np.exp(-np.outer(spreads, nodes) / 2)) @ weights for root in (1, 3))
    assert np.asarray(found[:2]) == pytest.approx((0.8 * calm + 0.2 * wild)[:2] / weights.sum(), rel=1e-10)
    assert np.isnan(found[2:]).all()


def test_a_density_with_a_jump_is_refused():
    class Uniform(rj.MixingLaw):
        def logpdf(self, z):
            return jnp.where(z < 2, 0.0, -jnp.inf)

    with pytest.raises(rj.ConvergenceError, match="nine digits"):
        rj.NormalMixture(Uniform(), 0.0, 0.0, 1.0).cdf(-1.0)
