import jax
import numpy as np
import pytest

import riskjax as rj
from experiments.market import simulate
from experiments.studies.markets import nig_law


def errors(model, truth):
    """Squared errors of the mean, of gamma and of the precision matrix."""
    parts = [(x.mu + x.gamma, x.gamma, np.linalg.inv(x.sigma)) for x in jax.device_get((model, truth))]
    return np.array([np.sum((one - other) ** 2) for one, other in zip(*parts, strict=True)])


def covariance(model):
    """Of a normal model, or an NIG one whose Z has mean 1."""
    return model.sigma + np.outer(model.gamma, model.gamma) / getattr(model.mixing, "psi", 1)


@pytest.mark.parametrize("seed", range(3))
def test_shrinkage_brings_the_mean_gamma_and_dispersion_nearer_the_truth(seed):
    returns, truth = simulate(60, 400, seed), nig_law(60, 400, seed)
    plain, shrunk = rj.fit(returns), rj.fit(returns, shrinkage="auto")
    assert np.all(errors(shrunk.model, truth) < errors(plain.model, truth))
    assert all(0 < intensity < 1 for intensity in shrunk.shrinkage)
    assert shrunk.log_likelihood < plain.log_likelihood and plain.shrinkage is None


def test_the_intensities_fall_as_dates_are_added():
    few, many = (np.array(rj.fit(simulate(10, days), shrinkage="auto").shrinkage) for days in (200, 50_000))
    assert np.all(many < few / 3)


@pytest.mark.parametrize("family", ["normal", "nig"])
@pytest.mark.parametrize(("assets", "days"), [(30, 20), (200, 100), (100, 101)])
def test_more_assets_than_dates_give_a_sound_model_and_say_so(family, assets, days):
    returns = simulate(assets, days)
    with pytest.warns(rj.RiskjaxWarning) as caught:
        model = jax.device_get(rj.fit(returns, family, shrinkage="auto").model)
    assert any(f"{assets} assets on {days} dates" in str(warning.message) for warning in caught)
    assert np.linalg.cond(model.sigma) < 2e3
    assert np.mean(np.diag(covariance(model)) / returns.var(axis=0)) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore::riskjax.RiskjaxWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_spurious_skew_leaves_no_portfolio_with_too_little_variance(seed):
    returns = np.random.default_rng(seed).normal(size=(120, 12))
    model = jax.device_get(rj.fit(returns, shrinkage="auto").model)
    assert np.linalg.eigvalsh(covariance(model)).min() > 0.5


def test_the_tails_are_found_with_more_assets_than_dates():
    with pytest.warns(rj.RiskjaxWarning, match="rests on shrinkage"):
        fitted = rj.fit(simulate(500, 400), shrinkage="auto")
    assert float(fitted.model.mixing.chi) == pytest.approx(1.2, rel=0.3)
    assert fitted.converged


def test_a_shrunk_fit_does_not_depend_on_the_unit_and_keeps_the_means_apart():
    stocks = rj.read_returns("sample:stocks")
    one, other = (jax.device_get(rj.fit(unit * stocks, shrinkage="auto").model) for unit in (1, 100))
    np.testing.assert_allclose(other.mu, 100 * one.mu, rtol=1e-6)
    np.testing.assert_allclose(other.sigma, 1e4 * one.sigma, rtol=1e-6)
    assert np.corrcoef(one.mu + one.gamma, stocks.mean())[0, 1] == pytest.approx(1)


def test_two_assets_keep_their_covariance_and_one_is_not_shrunk():
    pair = simulate(2, 300)
    shrunk, plain = (jax.device_get(rj.fit(pair, shrinkage=shrinkage).model) for shrinkage in ("auto", None))
    np.testing.assert_allclose(covariance(shrunk), covariance(plain), rtol=1e-4)
    assert rj.fit(pair[:, 0], shrinkage="auto").shrinkage is None
