"""What must hold for every law. A new law is tested by being listed."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import riskjax as rj
from riskjax.laws.families.independent import IndependentSum
from riskjax.laws.law import Affine
from riskjax.laws.quadrature.mixture import Mixture

LAWS = {
    "normal": rj.Normal(0.1, 2.0),
    "nig": rj.NIG(60.0, -4.0, 0.008, 0.001),
    "gh": rj.GeneralizedHyperbolic(-5.7, 1.9, 0.15, 0.0009, -0.006, 0.012),
    "variance-gamma": rj.VarianceGamma(0.05, -0.14, 0.2, 0.8),
    "skew-t-negated": 0.5 - 2 * rj.SkewT(9.5, 0.1, -0.4, 1.0),
    "exponentiated": rj.Exponentiated(rj.Normal(0.05, 0.2)),
    "empirical": rj.Empirical(np.random.default_rng(0).standard_t(5, 400)),
    "credit": rj.CreditBook(0.06, 0.02, 3.0, -0.1, 0.02, -0.1, 0.2, 2.0),
    "semi-hyperbolic": rj.SemiHyperbolic(0.1, 1.0, 2.0, 0.5, 1.5),
    "laplace": rj.AsymmetricLaplace(0.1, -0.2, 1.0),
    "nwig": rj.NWIG(4, 2.0, -0.3, 1.0, 0.1),
    "mixture": rj.NormalMixture(rj.InverseGaussian(1.0, 2.0), 0.1, -0.2, 0.7),
    "cts": rj.CTS(0.8, 0.5, 6.0, 4.0, 0.1),
    "mts": rj.MTS(1.1, 1.0, 4.0, 3.0, 0.1),
    "rdts": rj.RDTS(0.8, 1.0, 3.0, 2.0, -0.1),
    "nts": rj.NTS(1.2, 1.0, 2.0, -0.5, 0.1),
    "kr": rj.KR(1.1, 3.0, 4.0, 0.3, 0.4, 1.5, 2.5, 0.1),
    "independent-sum": rj.independent_sum([rj.Normal(0.1, 0.2), rj.NIG(4.0, -1.0, 0.5, 0.0)], [1.5, -0.7]),
    "subordinated": rj.NormalMixture(rj.Subordinated(rj.InverseGaussian(2.0, 2.0), rj.Gamma(3.0, 3.0)), 0.1, -0.2, 0.7),
}
P = np.array([1e-6, 0.01, 0.05, 0.3, 0.5, 0.8, 0.97])
DRAWS = 100_000
SLOW = ("credit", "rdts", "kr", "mts", "nts", "nwig", "independent-sum", "subordinated")
every_law = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in LAWS]
)


@jax.jit
def figures(law):
    """Every figure that the contract needs, as one program."""
    q, deviation = law.ppf(P), rj.StandardDeviation()(law)
    x = q + deviation * np.array([[-1e-4], [0.0], [1e-4]])
    cdf, slope = jax.jvp(law.cdf, (x,), (jnp.ones_like(x),))
    images = jax.vmap(lambda scale, shift: rj.CVaR(0.95)(scale * law + shift))
    return {
        "q": q,
        "ends": jnp.array(law._support()),
        "cdf": cdf,
        "slope": slope[0],
        "pdf": law.pdf(x[0]),
        "cvar": images(np.array([1.0, 2.5, -1.0]), np.array([0.0, 0.3, 0.0])),
        "evar": rj.EVaR(0.95)(law),
        "moments": jnp.array([law.mean(), deviation, law.skewness()]),
        "cf": law.cf(1 / deviation),
        "draws": law.sample(jax.random.key(0), DRAWS),
    }


@functools.cache
def survey(name):
    law = LAWS[name]
    # As a NormalMixture, families with one mixing law share a program.
    return jax.tree.map(np.asarray, figures(rj.NormalMixture(*law._mixture()) if isinstance(law, Mixture) else law))


def test_every_public_law_is_listed():
    public = (getattr(rj, name) for name in rj.__all__)
    concrete = {kind for kind in public if isinstance(kind, type) and issubclass(kind, rj.Law)} - {
        rj.Law,
        rj.FourierLaw,
    }
    listed = {type(law.law if isinstance(law, Affine) else law) for law in LAWS.values()}
    assert listed == concrete | {IndependentSum}


@every_law
def test_the_cdf_rises_and_the_quantile_is_the_least_point_that_reaches_p(name):
    found = survey(name)
    before, at, after = found["cdf"]
    assert np.all((before < P) & (at >= P * (1 - 1e-9)) & (after >= at) & (after <= 1))
    assert np.all(np.diff([found["ends"][0], *found["q"], found["ends"][1]]) >= 0)
    continuous = (after - before < 1e-3) & (name != "empirical")
    assert at[continuous] == pytest.approx(P[continuous], rel=1e-9, abs=0)


@every_law
def test_the_density_is_the_slope_of_the_cdf(name):
    assert survey(name)["pdf"] == pytest.approx(survey(name)["slope"], rel=1e-8, abs=0)


@every_law
def test_evar_bounds_cvar_which_bounds_var(name):
    found = survey(name)
    assert np.inf > found["evar"] > found["cvar"][0] > -found["q"][2]


@every_law
def test_cvar_shifts_and_scales(name):
    plain, moved, _ = survey(name)["cvar"]
    assert moved == pytest.approx(2.5 * plain - 0.3, rel=1e-12)


@every_law
def test_draws_match_the_cdf_the_tails_the_moments_and_the_cf(name):
    found = survey(name)
    draws, cdf, (mean, deviation, skewness) = np.sort(found["draws"]), found["cdf"][1], found["moments"]
    error = 4 / np.sqrt(DRAWS)
    assert np.all(np.abs(np.searchsorted(draws, found["q"], "right") / DRAWS - cdf) <= error * np.sqrt(cdf * (1 - cdf)))
    assert [draws.mean(), draws.std()] == pytest.approx([mean, deviation], abs=1.5 * error * deviation)
    assert np.mean((draws - mean) ** 3) / deviation**3 == pytest.approx(skewness, abs=0.2)
    assert np.exp(1j * draws / deviation).mean() == pytest.approx(found["cf"], abs=error)
    tails = [-draws[: DRAWS // 20].mean(), draws[-DRAWS // 20 :].mean()]
    assert tails == pytest.approx(found["cvar"][::2], abs=6 * error * deviation)
