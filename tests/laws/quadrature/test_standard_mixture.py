"""The quadrature engine across the GH domain, against the Fourier engine and against mpmath."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

import riskjax as rj
from riskjax.laws.law import Summed
from riskjax.numerics.quadrature import TOLERANCE


def random_laws(count, orders, concentrations, skews):
    """GH laws with the mode of `Z` at 1 and each size log-uniform. A third lie on a boundary."""
    random = np.random.default_rng(count)
    lam, skew = (random.choice([-1, 1], count) * 10 ** random.uniform(*sizes, count) for sizes in (orders, skews))
    concentration = 10 ** random.uniform(*concentrations, count) * (random.random(count) > 1 / 3)
    chi, psi = concentration + np.maximum(-2 * lam, 0), concentration + np.maximum(2 * lam, 0)
    return rj.GeneralizedHyperbolic(lam, chi, psi, np.zeros(count), skew, np.ones(count))


def test_the_cdf_inverts_the_quantile_and_the_tails_sum_to_one_across_the_domain(quick_running):
    laws, p = random_laws(200, (-0.7, 3), (-12, 7), (-7, 3)), 10 ** np.random.default_rng(1).uniform(-14, -0.3, 200)

    def both_tails(law, p):
        return jax.vmap(lambda side: law._tail_moment(0, law.ppf(p), side))(np.array([1.0, -1.0]))

    below, above = np.asarray(jax.jit(jax.vmap(both_tails))(laws, p)).T
    assert below == pytest.approx(p, rel=1e-9, abs=0)
    assert below + above == pytest.approx(1, abs=TOLERANCE)


@jax.jit
@jax.vmap
def quantiles(law, mass, side):
    return law._quantile(mass, side)


def test_under_overwhelming_skew_a_quantile_is_that_of_the_mixing_law(quick_running):
    """The normal part moves these by under 1e-12, and leaves the density's slope few digits or none."""
    random, ones = np.random.default_rng(0), np.ones(200)
    shape, skew, mass = random.uniform(0.3, 1, 200), 10 ** random.uniform(6.5, 8, 200), random.uniform(0.01, 0.4, 200)
    found = quantiles(rj.GeneralizedHyperbolic(-shape, 2 * ones, 0 * ones, 0 * ones, -skew, ones), mass, ones)
    assert np.asarray(found) == pytest.approx(-skew * stats.invgamma(shape).isf(mass), rel=3e-11)


def test_a_quantile_is_the_same_from_either_side(quick_running):
    """From the far side a search meets integrals that are nearly 1, and must still tell which way to go."""
    laws, ones = random_laws(200, (-1, 0), (-14, -8), (-7, -1)), np.ones(200)
    assert np.asarray(quantiles(laws, 0.999 * ones, ones)) == pytest.approx(
        np.asarray(quantiles(laws, 0.001 * ones, -ones)), rel=1e-8
    )


@pytest.mark.slow
def test_the_two_engines_agree():
    laws = random_laws(24, (0.1, 1.5), (-2, 2), (-2, 0.5))
    laws = rj.GeneralizedHyperbolic(laws.lam, laws.chi, laws.psi + 0.01, laws.mu, laws.gamma, laws.sigma)

    def both(law, p):
        x = law.ppf(p)
        return Summed(law, 1.0).partial_moment(1, x), p * (x - law._tail_mean(p, 1.0))

    fourier, quadrature = map(np.asarray, jax.jit(jax.vmap(both))(laws, np.geomspace(1e-9, 0.3, 24)))
    # Far out on a tail that is nearly a power, the contour cancels, and says so.
    answered = ~np.isnan(fourier)
    assert answered[6:].all()
    assert fourier[answered] == pytest.approx(quadrature[answered], rel=1e-9, abs=0)


def test_a_fractional_sum_of_a_gh_law_matches_the_family_that_holds_it():
    x = np.array([-9.0, -1.0, 0.5])
    gh, nig = rj.GeneralizedHyperbolic(-0.5, 1.5**2, 3.75, 0.1, -0.5, 1.0), rj.NIG(2.0, -0.5, 1.5, 0.1)
    assert np.asarray(Summed(gh, 2.5).cdf(x)) == pytest.approx(np.asarray(nig.over(2.5).cdf(x)), rel=1e-9, abs=0)


@pytest.mark.parametrize(("lam", "chi", "psi", "x"), [(-2, 2, 1e-12, -40), (0.05, 0, 0.1, -1e-9), (3, 1e-4, 6, -25)])
def test_the_cdf_near_the_boundaries_matches_mpmath(lam, chi, psi, x):
    def weight(t):
        return mpmath.exp(lam * t - (chi * mpmath.exp(-t) + psi * mpmath.exp(t)) / 2)

    def below(t):
        return weight(t) * mpmath.ncdf(max(-60, min(60, (x + 0.3 * mpmath.exp(t)) * mpmath.exp(-t / 2))))

    cuts = [-900, -200, *range(-60, 0, 6), *np.arange(0, 8, 0.5), *range(8, 41, 4)]
    expected = mpmath.fp.quad(lambda t: float(below(t) * 1e12), cuts) / mpmath.fp.quad(lambda t: float(weight(t)), cuts)
    assert rj.GeneralizedHyperbolic(lam, chi, psi, 0, -0.3, 1).cdf(x) * 1e12 == pytest.approx(
        expected, rel=1e-10, abs=0
    )


def test_cvar_has_two_derivatives_in_the_skew_on_the_skew_t_boundary():
    def profile(a, psi):
        return rj.CVaR(0.95)(rj.NormalMixture(rj.GIG(-2.0, 2.0, psi), 0.0, a, 1.0))

    def derivatives(a, psi):
        (value, slope), (_, bend) = jax.jvp(lambda a: jax.value_and_grad(profile)(a, psi), (a,), (1.0,))
        return value, slope, bend

    along = jax.jit(jax.vmap(derivatives, (0, None)))
    for psi, centre in [(0.0, -0.2), (0.0, 0.0), (1e-12, 0.0), (1e-12, 0.3)]:
        value, slope, bend = map(np.asarray, along(centre + np.array([-1e-7, 0, 1e-7]), psi))
        assert slope[1] == pytest.approx((value[2] - value[0]) / 2e-7, rel=1e-6)
        assert bend[1] == pytest.approx((slope[2] - slope[0]) / 2e-7, rel=1e-6)


def test_cvar_holds_where_the_mixing_law_barely_has_a_mean():
    def figures(a, p):
        law = rj.NormalMixture(rj.GIG(-1.0124, 0.025, 0.0), 0.0, a, 1.0)
        # The other side of the same quantile is light, and with it this tail must make up the mean.
        return p * law._tail_mean(p, 1.0) + (1 - p) * law._tail_mean(1 - p, -1.0)

    a, mean = np.array([-0.02, -1e-7, 0.0, 0.01]), 0.025 / 0.0248
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(figures), (0, None)))(a, 0.001)
    assert np.asarray(value) == pytest.approx(a * mean, abs=1e-12)
    assert np.asarray(slope) == pytest.approx(mean, rel=1e-9)
