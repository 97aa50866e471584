"""Weighted sums of independent laws, against families that hold them."""

import jax
import numpy as np
import pytest
from scipy import stats

import riskjax as rj


def test_normal_laws_give_the_normal_risk_and_its_gradient_at_any_weights():
    means, deviations = np.array([0.01, -0.02, 0.03]), np.array([0.1, 0.2, 0.3])
    laws, factor = list(map(rj.Normal, means, deviations)), stats.norm.pdf(stats.norm.ppf(0.01)) / 0.01
    risk = jax.jit(jax.value_and_grad(lambda weights: rj.CVaR(0.99)(rj.independent_sum(laws, weights))))
    for weights in np.array([[0.5, -0.3, 0.8], [0.0, 1.0, 0.0]]):
        value, slopes = risk(weights)
        deviation = np.linalg.norm(weights * deviations)
        assert value == pytest.approx(factor * deviation - weights @ means, rel=1e-10)
        np.testing.assert_allclose(slopes, factor * weights * deviations**2 / deviation - means, rtol=1e-9)


def test_two_families_that_meet_in_nig_sum_to_it():
    """NTS is NIG at `alpha = 1`, with `delta = πc`. A weight scales `alpha`, `beta` and `delta`."""
    laws = {"short": rj.NIG(6.0, 2.0, 0.25, 0.0), "long": rj.NTS(1.0, 1 / np.pi, 3.0, -1.0, -(8**-0.5))}
    law, x = rj.independent_sum(laws, {"long": 1, "short": -2}), np.array([-8.0, -1.0, 0.0, 3.0])
    np.testing.assert_allclose(law.pdf(x), stats.norminvgauss.pdf(x, 4.5, -1.5, 0, 1.5), rtol=1e-9)


def test_history_plus_noise_is_a_blend_of_normal_laws():
    returns, x = np.array([-0.03, 0.0, 0.01, 0.02]), np.array([-0.07, -0.02, 0.01])
    law = rj.independent_sum([rj.Empirical(returns), rj.Normal(0.0, 0.01)])
    np.testing.assert_allclose(law.cdf(x), stats.norm.cdf(x[:, None], returns, 0.01).mean(1), rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "list or a dict of laws"),
        ((rj.Normal(0, 1),), "list or a dict of laws"),
        (([rj.Gamma(1, 1)],), "list or a dict of laws"),
        (([rj.Normal(0, 1)], [1, 2]), "shape"),
        (([rj.Normal(0, 1)], [0]), "must not be zero"),
        (({"oil": rj.Normal(0, 1)}, {"oill": 1}), "Did you mean 'oil'"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(rj.InputError, match=message):
        rj.independent_sum(*arguments)
