import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskjax as rj


def market(assets, factors, dates, seed=0):
    """NIG returns, their factors' returns, and the true dispersion."""
    rng = np.random.default_rng(seed)
    loadings = 0.006 * rng.normal(size=(assets, factors)) + 0.01 * (np.arange(factors) == 0)
    specific = rng.uniform(0.5e-4, 2e-4, assets)
    z = stats.invgauss.rvs(1 / 1.5, scale=1.5, size=(dates, 1), random_state=rng)
    moves = np.sqrt(z) * rng.normal(size=(dates, factors)) - 0.1 * z * (np.arange(factors) == 0)
    rows = 1e-3 + moves @ loadings.T + np.sqrt(z * specific) * rng.normal(size=(dates, assets))
    index = pd.bdate_range("2015-01-01", periods=dates)
    returns = pd.DataFrame(rows, index, [f"A{asset}" for asset in range(assets)])
    return returns, pd.DataFrame(moves / 100, index).add_prefix("F"), loadings @ loadings.T + np.diag(specific)


RETURNS, MOVES, SIGMA = market(12, 2, 1500)


def whole(factors):
    return np.asarray(factors.loadings @ factors.loadings.T) + np.diag(factors.specific)


def distance(matrix, truth):
    return np.linalg.norm(matrix - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("family", "options"),
    [("normal", {}), ("gh", {}), ("vg", {}), ("nig", {"fixed": {"gamma": 0}}), ("nig", {"fixed": {"mu": 0}})],
)
def test_with_factors_enough_for_any_matrix_the_maximum_is_the_dense_fits(family, options):
    few = RETURNS.iloc[:600, :4]
    dense, factored = rj.fit(few, family, **options), rj.fit(few, family, factors=3, **options)
    assert factored.log_likelihood == pytest.approx(dense.log_likelihood, abs=1e-3)
    assert factored.parameters == dense.parameters and factored.converged
    assert distance(whole(factored.model.sigma), dense.model.sigma) < 2e-3


def test_the_likelihood_is_the_models_own_and_bic_finds_the_number_of_factors():
    fits = [rj.fit(RETURNS, factors=count) for count in (1, 2, 3)]
    best = min(fits, key=lambda fitted: fitted.bic)
    assert best is fits[1] and best.model.names == best.model.sigma.names == tuple(RETURNS)
    assert best.log_likelihood == pytest.approx(float(best.model.logpdf(RETURNS).sum()), abs=1e-5)
    assert distance(whole(best.model.sigma), SIGMA) < 0.1
    assert best.to_frame().volatility.to_numpy() == pytest.approx(np.diag(best.model.covariance()) ** 0.5)


def test_observed_factors_under_the_normal_law_are_a_regression_matched_by_date():
    shuffled = MOVES.assign(F1=MOVES.F1 + MOVES.F0).sample(frac=1, random_state=0)
    returns = RETURNS.iloc[100:]
    sigma = rj.fit(returns, "normal", factors=shuffled).model.sigma
    design = np.column_stack([np.ones(len(returns)), shuffled.loc[returns.index]])
    explained = design @ np.linalg.lstsq(design, returns)[0]
    np.testing.assert_allclose(sigma.specific, (returns - explained).var(ddof=0), rtol=1e-9)
    np.testing.assert_allclose(sigma.loadings @ sigma.loadings.T, np.cov(explained.T, ddof=0), rtol=1e-8)
    assert list(sigma.to_frame()) == ["F0", "F1", "specific"]
    swapped = rj.fit(returns, "normal", factors=shuffled[["F1", "F0"]] * [1, 100]).model.sigma
    np.testing.assert_allclose(swapped.loadings[:, ::-1], sigma.loadings, rtol=1e-8)


@pytest.mark.parametrize("factors", [2, MOVES], ids=["statistical", "observed"])
def test_a_fit_to_the_tails_keeps_means_and_variances_and_gives_a_book_its_history(factors):
    model = rj.fit(RETURNS, match="tails", factors=factors).model
    np.testing.assert_allclose(model.mean(), RETURNS.mean(), rtol=1e-7)
    np.testing.assert_allclose(np.diag(model.covariance()), RETURNS.var(ddof=0), rtol=1e-7)
    book = np.cos(np.arange(12.0))
    law = rj.fit(RETURNS, match="tails", factors=factors, book=book).model.portfolio(book)
    assert law.variance() == pytest.approx(np.var(RETURNS @ book), rel=1e-7)
    assert rj.CVaR(0.99)(law) == pytest.approx(-np.sort(RETURNS @ book)[:15].mean(), rel=0.04)


@pytest.mark.parametrize("match", ["likelihood", "tails"])
def test_with_more_assets_than_dates_shrinkage_takes_back_the_factors_that_are_noise(match):
    returns, _, sigma = market(300, 3, 150)
    plain, shrunk = (rj.fit(returns, match=match, factors=15, shrinkage=kind).model for kind in (None, "auto"))

    def claimed_over_true(model):
        """Of the least variance."""
        weights = np.linalg.solve(whole(model.sigma), np.ones(300))
        return weights.sum() / (weights @ sigma @ weights)

    assert claimed_over_true(plain) + 0.1 < claimed_over_true(shrunk) < 1.1
    # The truth is 1.5. A spare factor that explained one date whole would spoil it.
    assert 1 < shrunk.mixing.chi < 2.5
    assert np.std(shrunk.mean()) < 0.7 * np.std(plain.mean())


def test_a_half_life_is_its_weights_and_moves_the_factors_rows_with_the_returns():
    returns, moves = RETURNS.iloc[:300], MOVES.iloc[:300]
    expected = rj.fit(returns, factors=moves, weights=0.5 ** (np.arange(300)[::-1] / 100)).model.sigma
    found = rj.fit(returns[::-1], factors=moves[::-1].to_numpy(), half_life=100).model.sigma
    np.testing.assert_allclose(found.loadings, expected.loadings, rtol=1e-6)


def test_factors_that_miss_the_market_are_warned_of():
    with pytest.warns(rj.RiskjaxWarning, match="leave out much of what the assets share"):
        rj.fit(RETURNS, "normal", factors=MOVES.F1)


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        (12, "1 to 11 factors, not 12"),
        (0, "1 to 11 factors, not 0"),
        (2.5, "whole number"),
        (True, "whole number"),
        (MOVES[1:], "lacks 1 of the returns' dates"),
        (MOVES.to_numpy()[1:], "1,499 rows"),
        (MOVES.assign(F1=0.01), "'F1' never moves"),
        (MOVES.assign(F2=MOVES.F0 - MOVES.F1), "linearly dependent"),
        (MOVES.assign(F1=MOVES.F1.shift()), "no number for 'F1' at 2015-01-01"),
    ],
)
def test_bad_factors_are_refused(factors, words):
    with pytest.raises(rj.InputError, match=words):
        rj.fit(RETURNS, factors=factors)


def test_a_traced_fit_is_the_plain_one_and_has_the_slope_of_its_differences():
    rows, move = RETURNS.to_numpy()[:200, :5], np.random.default_rng(1).normal(size=(200, 5)) / 100

    def figure(step):
        model = rj.fit(rows + step * move, "normal", factors=1, shrinkage="auto", throw=False).model
        return 100 * (model.sigma.loadings.sum() + model.mu[0]) + 1e4 * model.sigma.specific[1]

    value, slope = jax.jit(jax.value_and_grad(figure))(0.0)
    assert value == pytest.approx(float(figure(0.0)), rel=1e-6)
    assert slope == pytest.approx(float(figure(1e-3) - figure(-1e-3)) / 2e-3, rel=1e-3)
