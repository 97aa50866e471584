import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import riskjax as rj
from experiments.references import reference


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("tempered-stable.jsonl"), ids=lambda row: row["id"])
def test_the_lower_tail_matches_the_reference(row):
    law = rj.Exponentiated(getattr(rj, row["law"])(**row["params"]))
    for tail in row["exponentiated"]:
        assert lower_tail(law, tail["p"]) == pytest.approx((tail["lower_quantile"], tail["lower_mean"]), rel=1e-9)


@jax.jit
def lower_tail(law, p):
    return law._quantile(p, 1.0), law._tail_mean(p, 1.0)


@pytest.mark.parametrize("sigma", [0.001, 0.02, 0.5])
def test_the_exponential_of_a_normal_law_is_lognormal(sigma):
    law, peer, x = (
        rj.Exponentiated(rj.Normal(0.0, sigma)),
        stats.lognorm(sigma, loc=-1),
        np.array([-2, -1, -sigma, sigma]),
    )
    growth = np.expm1(sigma**2)
    assert np.asarray(law.pdf(x)) == pytest.approx(peer.pdf(x), rel=1e-10)
    assert np.asarray(law.sf(x)) == pytest.approx(peer.sf(x), rel=1e-10)
    assert law.skewness() == pytest.approx((growth + 3) * growth**0.5, abs=1e-10)
    assert law.excess_kurtosis() == pytest.approx(np.polyval([1, 6, 15, 16, 0], growth), abs=1e-10)

    def mean(function, top=12.0):
        def integrand(n):
            return function(np.expm1(sigma * n)) * stats.norm._pdf(n)

        return integrate.quad(integrand, -12, top, epsabs=0, epsrel=1e-12)[0]

    def bound(s):
        return np.log(mean(lambda y: np.exp(-s * y / sigma)) / 0.01) * sigma / s

    assert law.cf(0.02 / sigma**0.5).real == pytest.approx(mean(lambda y: np.cos(0.02 * y / sigma**0.5)), rel=1e-11)
    assert rj.EVaR(0.99)(law) == pytest.approx(optimize.minimize_scalar(bound, bounds=(1, 20)).fun, rel=1e-9)
    assert rj.LowerPartialMoment(2, 0.0)(law) == pytest.approx(mean(np.square, 0.0), rel=1e-10, abs=0)
    assert rj.CVaR(0.99)(-law) == pytest.approx(
        np.exp(sigma**2 / 2) * stats.norm.sf(stats.norm.isf(0.01) - sigma) / 0.01 - 1, rel=1e-9
    )


def test_gains_with_no_exponential_moment_are_infinite():
    law = rj.Exponentiated(rj.AsymmetricLaplace(0.0, 0.0, 2.0))
    assert law.mean() == rj.CVaR(0.99)(-law) == np.inf
