import pickle

import numpy as np
import pandas as pd
import pytest
from skfolio import Population, RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted, MeanRisk
from skfolio.pre_selection import SelectKExtremes
from sklearn import clone, config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import riskjax as rj
from riskjax.skfolio import MixturePrior, TailRiskOptimization

STOCKS = rj.read_returns("sample:stocks", assets=["AAPL", "JNJ", "KO", "PG", "XOM"]).iloc[:1100]
FOLDS = WalkForward(test_size=200, train_size=500)
CAPPED = rj.Constraints(upper={"KO": 0.2})


def least_cvar(returns, level=0.95, limits=None, **options):
    model = rj.fit(returns, "nig", match="tails", shrinkage="auto", **options).model
    return np.asarray(rj.min_risk(model, rj.CVaR(level), constraints=limits).weights)


def test_the_weights_are_the_librarys_after_cloning_and_pickling():
    fitted = clone(TailRiskOptimization(level=0.99, half_life=250, constraints=CAPPED)).fit(STOCKS)
    again = pickle.loads(pickle.dumps(fitted))
    expected = least_cvar(STOCKS, 0.99, CAPPED, half_life=250)
    np.testing.assert_allclose(again.predict(STOCKS).returns, STOCKS @ expected, atol=1e-12)
    np.testing.assert_allclose(clone(again).fit(STOCKS[::-1]).weights_, expected, atol=1e-9)
    np.testing.assert_allclose(TailRiskOptimization().fit(STOCKS.to_numpy()).weights_, least_cvar(STOCKS), atol=1e-9)


def test_two_jobs_walk_forward_as_one_does():
    walked = cross_val_predict(TailRiskOptimization(constraints=CAPPED), STOCKS, cv=FOLDS, n_jobs=2)
    for portfolio, (train, _) in zip(walked, FOLDS.split(STOCKS), strict=True):
        np.testing.assert_allclose(portfolio.weights, least_cvar(STOCKS.iloc[train], limits=CAPPED), atol=1e-9)
    population = Population([walked, cross_val_predict(EqualWeighted(), STOCKS, cv=FOLDS)])
    assert population.summary().shape[1] == 2


def test_each_fold_trades_from_the_last_within_the_cap_and_pays_its_costs():
    start = pd.Series({"XOM": 0.6, "AAPL": 0.4})
    estimator = TailRiskOptimization(previous_weights=start, turnover=0.1, transaction_costs=1e-5)
    walked = cross_val_predict(estimator, STOCKS, cv=FOLDS)
    weights = np.array([[0.4, 0, 0, 0, 0.6], *(portfolio.weights for portfolio in walked)])
    np.testing.assert_allclose(abs(np.diff(weights, axis=0)).sum(axis=1), 0.1)
    assert walked[0].total_cost == pytest.approx(1e-6)
    from_cash = cross_val_predict(estimator.set_params(previous_weights=None, turnover=0.01), STOCKS, cv=FOLDS)
    assert from_cash[0].weights.sum() == pytest.approx(1)
    assert abs(from_cash[1].weights - from_cash[0].weights).sum() == pytest.approx(0.01)


def test_a_grid_search_tunes_a_step_of_a_pipeline():
    steps = Pipeline([("select", SelectKExtremes(k=4)), ("choose", TailRiskOptimization())])
    with config_context(transform_output="pandas"):
        search = GridSearchCV(steps, {"choose__level": [0.9, 0.99]}, cv=FOLDS, error_score="raise").fit(STOCKS)
    chosen = search.best_estimator_[-1]
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    np.testing.assert_allclose(chosen.weights_, least_cvar(STOCKS[chosen.feature_names_in_], chosen.level), atol=1e-9)


def test_a_frontier_is_a_population():
    population = TailRiskOptimization(objective="frontier", points=50).fit_predict(STOCKS)
    assert isinstance(population, Population) and len(population) == 50
    np.testing.assert_allclose(population[0].weights, least_cvar(STOCKS), atol=1e-9)


def test_skfolios_optimiser_on_the_priors_draws_comes_near_the_exact_optimum():
    theirs = clone(MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=MixturePrior(n_samples=5000))).fit(STOCKS)
    prior = pickle.loads(pickle.dumps(theirs.prior_estimator_))
    model, drawn = prior.model_, prior.return_distribution_
    np.testing.assert_allclose(drawn.covariance, rj.fit(STOCKS, match="tails", shrinkage="auto").model.covariance())
    np.testing.assert_allclose(drawn.returns.mean(axis=0), model.mean())
    np.testing.assert_array_equal(clone(prior).fit(STOCKS).return_distribution_.returns, drawn.returns)
    found, least = (rj.CVaR(0.95)(model.portfolio(weights)) for weights in (theirs.weights_, least_cvar(STOCKS)))
    assert 1 <= found / least < 1.01


def test_a_failure_takes_skfolios_fallback():
    estimator = TailRiskOptimization(constraints=rj.Constraints(upper=0.1), fallback=EqualWeighted())
    np.testing.assert_allclose(estimator.fit(STOCKS).weights_, 0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "sharpe"}, "Choose from min_risk"),
        ({"objective": "max_utility"}, "needs aversion"),
        ({"limit": 0.03}, "belongs to"),
        ({"constraints": {"upper": 0.5}}, r"rj\.Constraints"),
        ({"previous_weights": {"APPL": 1}, "turnover": 0.1}, "Did you mean 'AAPL'"),
    ],
)
def test_a_wrong_parameter_is_refused(options, words):
    with pytest.raises(rj.InputError, match=words):
        TailRiskOptimization(**options).fit(STOCKS)
