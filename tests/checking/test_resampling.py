"""All of 20 assets and 50 points, to share programs."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import riskjax as rj
from riskjax.checking import resampling

STOCKS, RISK = rj.read_returns("sample:stocks")[:400], rj.CVaR(0.95)
NORMAL_CVAR = norm.pdf(norm.ppf(0.95)) / 0.05
LIMITS = rj.Constraints(upper={"AMD": 0.05, "KO": 0.1})
FLAT = rj.Portfolio(np.ones((1, 20)), *np.zeros((7, 1)), names=None, measure="CVaR", local=False)


@pytest.fixture(scope="module")
def model():
    return rj.fit(STOCKS, "normal").model


def test_given_weights_have_their_closed_form_figures_and_no_certificate(model):
    books = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 20)), columns=STOCKS.columns)
    found, earned = rj.evaluate(model, RISK, books.iloc[:, ::-1]), STOCKS @ books.T
    np.testing.assert_array_equal(found.weights, books)
    np.testing.assert_allclose(found.mean, earned.mean(), rtol=1e-9)
    np.testing.assert_allclose(found.risk, NORMAL_CVAR * earned.std(ddof=0) - earned.mean(), rtol=1e-9)
    assert found.ok.all() and np.isnan(found.gap).all() and not found.cash.any()
    assert found.to_frame()["KO"].tolist() == books["KO"].tolist()


def test_one_book_is_evaluated_under_any_measure_with_its_cash_and_costs(model):
    limits = rj.Constraints(previous={"KO": 0.25}, cost=0.001, cash_rate=1e-4)
    found, earned = rj.evaluate(model, rj.Entropic(3.0), {"KO": 0.75}, limits), 0.75 * STOCKS["KO"] + 0.25e-4 - 0.0005
    expected = [0.25, earned.mean(), 1.5 * earned.var(ddof=0) - earned.mean(), 0]
    np.testing.assert_allclose([found.cash, found.mean, found.risk, found.skewness], expected, rtol=1e-9, atol=1e-12)
    for weights, words in (({"KOO": 1}, "Did you mean"), (np.ones(3), "20 assets"), ({"KO": np.nan}, "finite")):
        with pytest.raises(rj.InputError, match=words):
            rj.evaluate(model, RISK, weights)


def test_the_resampled_frontier_is_the_average_over_samples_of_repeated_rows(model):
    found = rj.resampled_frontier(STOCKS, RISK, 8, 3, "normal", LIMITS)
    counts = [np.asarray(resampling._counts(jax.random.key(3), np.int64(number), 400), int) for number in range(8)]
    assert {each.sum() for each in counts} == {400} and 0.33 < np.mean(np.equal(counts, 0)) < 0.41
    models = [
        rj.fit(STOCKS.iloc[np.arange(400).repeat(each)].reset_index(drop=True), "normal").model for each in counts
    ]
    weights = np.array([rj.frontier(each, RISK, constraints=LIMITS).weights for each in models])
    np.testing.assert_allclose(found.weights, weights.mean(axis=0), atol=1e-7)
    np.testing.assert_allclose([found.low, found.high], np.quantile(weights, [0.05, 0.95], axis=0), atol=1e-7)
    earned = STOCKS.to_numpy() @ np.asarray(found.weights).T
    np.testing.assert_allclose(found.risk, NORMAL_CVAR * earned.std(axis=0) - earned.mean(axis=0), rtol=1e-9)
    assert isinstance(found, rj.Portfolio) and np.isnan(found.gap).all() and (found.samples == 8).all()
    assert found.risk[0] > rj.frontier(model, RISK, constraints=LIMITS).risk[0]

    assert found.bands().loc[(7, "AMD")].tolist() == [band[7, 1] for band in (found.weights, found.low, found.high)]
    largest = np.asarray(found.weights).sum(axis=0).argmax()
    np.testing.assert_array_equal(found.plot_bands().data[0].y[:50], found.low[:, largest])
    assert len(found.plot().data[0].x) == 50 and rj.unstack(found)[0].plot_bands().data[0].type == "bar"
    assert not np.array_equal(found.weights, rj.resampled_frontier(STOCKS, RISK, 8, 4, "normal", LIMITS).weights)


def test_scenarios_are_evaluated_on_their_rows():
    worst = np.sort(STOCKS["KO"])[:20]
    found = rj.evaluate(rj.Scenarios(STOCKS), RISK, {"KO": 1})
    np.testing.assert_allclose([found.risk, found.mean], [-worst.mean(), STOCKS["KO"].mean()], rtol=1e-12)


def test_observed_factors_are_drawn_with_their_dates_in_any_order(monkeypatch):
    seen, market = [], STOCKS.mean(axis=1)
    monkeypatch.setattr(resampling, "frontier", lambda model, *_, **__: seen.append(model) or FLAT)
    monkeypatch.setattr(resampling, "evaluate", lambda *_, **__: FLAT)
    rj.resampled_frontier(STOCKS[::-1], RISK, 2, family="normal", factors=market.sample(frac=1), half_life=200)
    counts = np.asarray(resampling._counts(jax.random.key(0), np.int64(1), 400))
    expected = rj.fit(STOCKS, "normal", factors=market, half_life=200, weights=counts).model
    np.testing.assert_allclose(seen[-1].sigma.loadings, expected.sigma.loadings, rtol=1e-10)


def test_samples_that_fail_are_left_out_and_too_many_are_an_error():
    with pytest.warns(rj.RiskjaxWarning, match=r"of the 20 samples gave no frontier") as told:
        found = rj.resampled_frontier(STOCKS[:34], RISK, 20, family="normal")
    assert f"{20 - found.samples[0]} of the 20" in str(told[-1].message)
    np.testing.assert_allclose(found.weights.sum(axis=1), 1)
    with pytest.raises(rj.ConvergenceError, match=r"too few to average.*shrinkage"):
        rj.resampled_frontier(STOCKS[:24], RISK, 20, family="normal")
    assert not rj.resampled_frontier(STOCKS[:24], RISK, 20, family="normal", throw=False).ok.any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"samples": 1}, "at least 2"),
        ({"samples": 10**6}, "at most 10,000"),
        ({"key": "a"}, "seed"),
        ({"constraints": rj.Constraints(max_holdings=3)}, "does not keep to max_holdings"),
        ({"constraints": rj.Constraints(upper=0.01)}, "upper"),
    ],
)
def test_a_study_that_cannot_work_is_refused(options, words):
    with pytest.raises(rj.RiskjaxError, match=words):
        rj.resampled_frontier(STOCKS, RISK, family="normal", **options)


def test_under_jit_the_samples_are_one_batch_with_the_same_answer():
    def study(returns):
        return rj.resampled_frontier(returns, RISK, 8, family="normal", constraints=rj.Constraints(upper=0.2))

    returns = STOCKS.to_numpy()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-7), jax.jit(study)(returns), study(returns))
