import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskjax as rj

MU, GAMMA, SIGMA = (
    np.array([0.1, 0.0, -0.2]),
    np.array([-0.2, 0.1, 0.3]),
    np.array([[1, 0.3, 0], [0.3, 2, -0.5], [0, -0.5, 1.5]]),
)
MIXING = rj.GIG(-0.5, 2.0, 1.0)
MODEL = rj.NMVM(MIXING, MU, GAMMA, SIGMA, names=["A", "B", "C"])
X = np.array([[0.5, -1.0, 2.0], [-8.0, 0.2, 0.1], MU])


def test_the_density_is_student_t_on_the_boundary_and_normal_for_a_constant():
    student, normal = rj.NMVM(rj.GIG(-2.5, 5.0, 0.0), MU, 0 * GAMMA, SIGMA), rj.NMVM(rj.Constant(), MU, GAMMA, SIGMA)
    assert np.asarray(student.logpdf(X)) == pytest.approx(stats.multivariate_t(MU, SIGMA, 5).logpdf(X), rel=1e-13)
    assert np.asarray(normal.logpdf(X)) == pytest.approx(
        stats.multivariate_normal(MU + GAMMA, SIGMA).logpdf(X), rel=1e-13
    )


def test_the_skewed_density_is_the_mean_of_normal_densities():
    z, step = np.geomspace(1e-3, 1e3, 200), np.log(1e6) / 199
    weights = stats.geninvgauss(-0.5, 2**0.5, scale=2**0.5).pdf(z) * z * step
    expected = weights @ [stats.multivariate_normal(MU + GAMMA * time, time * SIGMA).pdf(X) for time in z]
    assert np.exp(MODEL.logpdf(X)) == pytest.approx(expected, rel=1e-11, abs=0)
    assert np.exp(MODEL.logpdf(pd.DataFrame(X, columns=list("ABC"))[list("CAB")])) == pytest.approx(
        expected, rel=1e-11, abs=0
    )


def test_draws_and_portfolios_have_the_models_moments():
    draws, weights = np.asarray(MODEL.sample(jax.random.key(0), 200_000)), np.array([0.5, -0.2, 0.7])
    mean, covariance = np.asarray(MODEL.mean()), np.asarray(MODEL.covariance())
    assert draws.mean(0) == pytest.approx(mean, abs=0.015)
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.05)
    assert MODEL.portfolio(weights).variance() == pytest.approx(weights @ covariance @ weights, rel=1e-13)


def test_an_asset_with_no_skew_keeps_a_finite_variance_when_that_of_z_is_infinite():
    covariance = np.asarray(rj.NMVM(rj.GIG(-1.5, 3.0, 0.0), MU, [0.0, 0.0, 0.1], SIGMA).covariance())
    assert covariance[:2] == pytest.approx(3 * SIGMA[:2])
    assert covariance[2, 2] == np.inf


def test_weights_are_matched_by_name():
    for weights in ({"C": 0.75, "A": 0.25}, pd.Series({"C": 0.75, "B": 0.0, "A": 0.25})):
        assert MODEL.portfolio(weights).mu == pytest.approx(0.25 * 0.1 - 0.75 * 0.2)
    with pytest.raises(rj.InputError, match="not an asset"):
        MODEL.portfolio({"D": 1.0})
    assert MODEL.unnamed().names is None


def test_zero_weights_have_finite_gradients_and_no_weights_no_risk():
    risk = jax.jit(jax.value_and_grad(lambda weights: rj.CVaR(0.95)(MODEL.portfolio(weights))))
    value, gradient = risk(np.array([1.0, 0.0, 0.0]))
    assert gradient[0] == pytest.approx(float(value), rel=1e-10)
    assert np.isfinite(gradient).all()
    value, gradient = risk(np.zeros(3))
    assert value == pytest.approx(0, abs=1e-50)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(
    ("sigma", "fault"), [([[1, 2], [2, 1]], "positive definite"), ([[1, 0.5], [0, 1]], "symmetric")]
)
def test_a_bad_dispersion_raises_plainly_and_is_nan_when_traced(sigma, fault):
    with pytest.raises(rj.InputError, match=fault):
        rj.NMVM(MIXING, [0, 0], [0, 0], sigma)

    def figures(sigma):
        model = rj.NMVM(rj.Constant(), [0, 0], [0, 0], sigma)
        return jnp.array([model.logpdf([0, 0]), model.covariance()[0, 0], rj.VaR(0.9)(model.portfolio([0.5, 0.5]))])

    assert np.isnan(jax.jit(figures)(np.array(sigma, float))).all()


def test_shapes_and_names_must_agree():
    with pytest.raises(rj.InputError, match=r"\(3,\), \(2,\) and \(3, 3\)"):
        rj.NMVM(MIXING, MU, GAMMA[:2], SIGMA)
    with pytest.raises(rj.InputError, match="3 different names"):
        rj.NMVM(MIXING, MU, GAMMA, SIGMA, names=["A", "A", "B"])


def test_a_batch_of_models_works_under_vmap_and_is_refused_outside_it():
    batch = rj.NMVM(
        rj.Gamma(np.ones(3), np.ones(3)), np.stack([MU] * 3), np.outer([0, 1, 2], GAMMA), np.stack([SIGMA] * 3)
    )
    assert np.asarray(jax.vmap(rj.NMVM.mean)(batch)) == pytest.approx(MU + np.outer([0, 1, 2], GAMMA))
    for call in (batch.mean, lambda: batch.portfolio(np.ones(3)), lambda: batch.logpdf(X)):
        with pytest.raises(rj.InputError, match="vmap"):
            call()


def test_labelled_parameters_are_matched_by_name_and_name_the_model():
    names = list(MODEL.names)
    mu, gamma = (pd.Series(np.asarray(values), names) for values in (MODEL.mu, MODEL.gamma))
    sigma = pd.DataFrame(np.asarray(MODEL.sigma), names, names)
    shuffled = sigma.iloc[::-1, np.roll(np.arange(len(names)), 1)]
    for model in (
        rj.NMVM(MODEL.mixing, mu, gamma[::-1], shuffled),
        rj.NMVM(MODEL.mixing, mu[::-1], gamma[::-1].to_dict(), shuffled, names),
        rj.NMVM(MODEL.mixing, MODEL.mu, MODEL.gamma, sigma[::-1]),
    ):
        assert model.names == MODEL.names
        jax.tree.map(np.testing.assert_array_equal, model, MODEL)
    with pytest.raises(rj.InputError, match=f"gamma lacks '{names[0]}'"):
        rj.NMVM(MODEL.mixing, mu, gamma[1:], sigma)


def test_the_leaves_of_a_model_are_its_plain_arrays():
    *_, mu, gamma, sigma = jax.tree.leaves(MODEL)
    assert mu is MODEL.mu and gamma is MODEL.gamma and sigma is MODEL.sigma and isinstance(sigma, jax.Array)
