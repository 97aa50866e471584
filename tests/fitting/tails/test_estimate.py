import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskjax as rj
from experiments.market import simulate
from experiments.studies.strategies import realised_cvar
from riskjax.fitting.families import MIXTURES

STOCKS = rj.read_returns("sample:stocks")
EQUAL = np.full(20, 0.05)
# Each case of NWIG would compile its tails anew, so one stands for all. Its fit depends on the unit.
SHAPED = [name for name, family in MIXTURES.items() if family.tails and (name == "nwig4" or "nwig" not in name)]


def cvar(model, weights, level=0.99):
    return float(rj.CVaR(level)(model.portfolio(weights)))


@pytest.mark.filterwarnings("ignore:The .* family cannot match")
@pytest.mark.parametrize(("family", "unit"), [*((name, 1) for name in [*SHAPED, "nts"]), ("nwig4", 100)])
def test_every_family_keeps_the_moments_and_comes_near_the_tail(family, unit):
    returns = unit * STOCKS
    fitted = rj.fit(returns, family, match="tails")
    assert fitted.converged and fitted.match == "tails"
    np.testing.assert_allclose(fitted.model.mean(), returns.mean(), rtol=1e-6)
    np.testing.assert_allclose(fitted.model.covariance(), returns.cov(ddof=0), rtol=1e-6)
    # It has no tails heavier than the Laplace law's.
    tolerance = 0.12 if family == "hyperbolic" else 0.03
    assert cvar(fitted.model, EQUAL) == pytest.approx(realised_cvar(returns.to_numpy() @ EQUAL, 0.99), rel=tolerance)


def test_the_likelihood_understates_what_the_tails_match():
    history = realised_cvar(STOCKS.to_numpy() @ EQUAL, 0.99)
    assert cvar(rj.fit(STOCKS).model, EQUAL) < 0.8 * history
    assert cvar(rj.fit(STOCKS, match="tails", shrinkage="auto").model, EQUAL) == pytest.approx(history, rel=0.05)


def test_a_law_is_recovered_from_its_quantiles():
    returns = stats.norminvgauss(1.2, -0.3).rvs(400_000, random_state=0)
    fitted = rj.fit(returns, match="tails")
    law = fitted.model
    np.testing.assert_allclose([law.alpha, law.beta, law.delta], [1.2, -0.3, 1], rtol=0.06)
    exact = stats.norminvgauss(
        float(law.alpha * law.delta), float(law.beta * law.delta), float(law.mu), float(law.delta)
    )
    assert fitted.log_likelihood == pytest.approx(exact.logpdf(returns).sum(), rel=1e-9)


def test_a_series_of_nwig_has_the_variance_of_its_own_unit():
    returns = 100 * STOCKS["AAPL"]
    assert float(rj.fit(returns, "nwig4", match="tails").model.variance()) == pytest.approx(returns.var(ddof=0))


def test_the_fit_depends_on_neither_the_unit_nor_the_order_of_the_assets():
    one = jax.device_get(rj.fit(STOCKS, match="tails", shrinkage="auto").model)
    other = jax.device_get(rj.fit(100 * STOCKS.iloc[:, ::-1], match="tails", shrinkage="auto").model)
    np.testing.assert_allclose(other.gamma[::-1], 100 * one.gamma, rtol=1e-5)
    np.testing.assert_allclose(other.sigma[::-1, ::-1], 1e4 * one.sigma, rtol=1e-6)


def test_counts_are_repeated_rows():
    counts = np.random.default_rng(0).integers(0, 4, len(STOCKS))
    weighed = rj.fit(STOCKS, match="tails", weights=counts)
    repeated = rj.fit(np.repeat(STOCKS.to_numpy(), counts, axis=0), match="tails")
    np.testing.assert_allclose(weighed.model.gamma, repeated.model.gamma, rtol=1e-5)
    assert weighed.log_likelihood == pytest.approx(repeated.log_likelihood)


def test_a_book_gets_its_own_tail():
    book = {"AMD": 1, "RRC": -1}
    history = realised_cvar((STOCKS[list(book)] @ pd.Series(book)).to_numpy(), 0.99)
    assert cvar(rj.fit(STOCKS, match="tails", book=book).model, book) == pytest.approx(history, rel=0.03)
    assert cvar(rj.fit(STOCKS, match="tails").model, book) > 1.1 * history


def test_a_book_of_more_assets_than_dates_keeps_its_covariances_unshrunk():
    returns, book = simulate(60, 40), np.random.default_rng(0).normal(size=60)
    with pytest.warns(rj.RiskjaxWarning, match="any weights but the book's"):
        fitted = rj.fit(returns, match="tails", book=book)
    assert fitted.shrinkage is None
    np.testing.assert_allclose(fitted.model.covariance() @ book, np.cov(returns.T, ddof=0) @ book, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::riskjax.RiskjaxWarning")
@pytest.mark.parametrize("dates", [8, 30, 100])
@pytest.mark.parametrize("seed", range(4))
def test_few_dates_give_a_usable_model(dates, seed):
    returns = simulate(20, dates, seed)
    fitted = rj.fit(returns, match="tails", shrinkage="auto")
    assert fitted.status in (0, 1, 4)
    assert cvar(fitted.model, EQUAL, 0.9) == pytest.approx(realised_cvar(returns @ EQUAL, 0.9), rel=0.6)


def test_gaussian_returns_and_too_light_a_family_are_pointed_out():
    with pytest.warns(rj.RiskjaxWarning, match="cannot be told from Gaussian"):
        assert rj.fit(np.random.default_rng(0).normal(0, 0.01, (3000, 4)), match="tails").status == 4
    with pytest.warns(rj.RiskjaxWarning, match='cannot match these tails.*family="nig"'):
        assert rj.fit(STOCKS, "hyperbolic", match="tails").status == 1


@pytest.mark.parametrize("shrinkage", [None, "auto"])
@pytest.mark.parametrize("volatility", [None, "ewma"])
def test_copies_and_blends_are_refused_by_name(shrinkage, volatility):
    for extra, words in (2 * STOCKS["KO"], "copy or a multiple"), (STOCKS["KO"] + STOCKS["PEP"], "linearly dependent"):
        with pytest.raises(rj.InputError, match=f"'X'.*{words}"):
            rj.fit(STOCKS.assign(X=extra), match="tails", shrinkage=shrinkage, volatility=volatility)


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        ("normal", {"match": "tails"}, 'no mixture with a shape.*match="likelihood"'),
        ("laplace", {"match": "tails"}, "no mixture with a shape"),
        ("nig", {"match": "tail"}, '"likelihood" or "tails"'),
        ("nig", {"book": EQUAL}, 'needs match="tails"'),
        ("nig", {"match": "tails", "book": 0 * EQUAL}, "holds nothing"),
    ],
)
def test_what_cannot_be_matched_is_refused(family, options, words):
    with pytest.raises(rj.InputError, match=words):
        rj.fit(STOCKS, family, **options)


@pytest.mark.slow
def test_standard_errors_are_the_spread_over_samples():
    samples = stats.norminvgauss(1.5, -0.2).rvs((60, 6000), random_state=0)
    fits = [rj.fit(sample, match="tails") for sample in samples]
    for name in "alpha", "beta", "delta", "mu":
        spread = np.std([float(getattr(fitted.model, name)) for fitted in fits])
        assert np.median([fitted.standard_errors[name] for fitted in fits[:9]]) == pytest.approx(spread, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("dates", [300, 9], ids=["many dates", "more assets than dates"])
def test_the_gradient_matches_differences(dates):
    # The same shapes for both, so that they share a program.
    rows, weights = simulate(12, 300, 3), np.linspace(0.5, 1.5, 300) * (np.arange(300) < dates)
    gradients = jax.device_get(_gradient(rows, weights))
    rng = np.random.default_rng(0)
    for move, shift in (1e-7 * rng.normal(size=rows.shape), 0), (0, 1e-5 * rng.normal(size=300) * weights):
        difference = float(_figure(rows + move, weights + shift)) - float(_figure(rows - move, weights - shift))
        assert np.sum(gradients[0] * move) + np.sum(gradients[1] * shift) == pytest.approx(difference / 2, rel=1e-3)


def _figure(rows, weights):
    model = rj.fit(rows, match="tails", shrinkage="auto", weights=weights, half_life=200, throw=False).model
    return model.mu[1] + 3 * model.gamma[0] + 100 * model.sigma[0, 1] + 1e-3 / model.mixing.chi


_gradient = jax.jit(jax.grad(_figure, (0, 1)))


def test_a_batch_equals_the_single_fits_and_a_bad_member_marks_only_itself():
    windows = np.stack([STOCKS.to_numpy()[start : start + 400, :4] for start in range(0, 1600, 400)])
    windows[1, 7, 0] = np.nan
    windows[2, :, 1] = windows[2, :, 0]
    batch = jax.device_get(jax.jit(jax.vmap(lambda rows: rj.fit(rows, match="tails", shrinkage="auto")))(windows))
    assert list(batch.status) == [0, 7, 7, 0] and np.isnan(batch.model.sigma[1:3]).all()
    for member in 0, 3:
        alone = rj.fit(windows[member], match="tails", shrinkage="auto")
        np.testing.assert_allclose(batch.model.gamma[member], alone.model.gamma, rtol=1e-4)
        np.testing.assert_allclose(batch.model.sigma[member], alone.model.sigma, rtol=1e-5)
