import logging

import cvxpy as cp
import jax
import numpy as np
import pytest

import riskjax as rj
from experiments.market import simulate
from experiments.references import reference
from experiments.stress.oracle import Oracle
from experiments.stress.posing import Kind
from experiments.stress.trial import verdict

CVAR = rj.CVaR(0.95)


def direct_risks(model, weights, risk=CVAR):
    return np.array([risk(model.portfolio(row)) for row in np.asarray(weights)])


def with_means(model, means):
    return rj.NMVM(model.mixing, means - model.gamma * model.mixing.mean(), model.gamma, model.sigma)


def test_the_frontier_runs_evenly_from_least_risk_to_the_best_asset(model):
    front = rj.frontier(model, CVAR, points=10)
    assert front.names == model.names
    assert np.all(front.ok) and np.all(front.gap <= 1e-8)
    np.testing.assert_allclose(front.mean, np.linspace(front.mean[0], model.mean().max(), 10), rtol=1e-12)
    np.testing.assert_allclose(front.risk, direct_risks(model, front.weights), rtol=1e-10)
    np.testing.assert_allclose(front.skewness[3], model.portfolio(front.weights[3]).skewness(), rtol=1e-10)
    np.testing.assert_allclose(front.weights[-1], model.mean() == model.mean().max(), atol=1e-12)


@pytest.mark.parametrize("point", [0, 4, 8])
def test_a_general_solver_finds_the_same_risk_under_every_limit_at_once(model, limits, slsqp, point):
    front = rj.frontier(model, CVAR, points=10, constraints=rj.Constraints(**limits))
    oracle = Oracle(limits, np.asarray(model.mean()))
    assert oracle.violation(np.asarray(front.weights[point])) <= 1e-9
    assert front.mean[-1] == pytest.approx(oracle.highest_mean(), rel=1e-9)
    assert front.cash[point] == pytest.approx(float(1 - front.weights[point].sum()), abs=1e-14)
    least = slsqp(model, CVAR, limits, conditions=lambda risk, mean, w: 1e3 * (mean - front.mean[point])[None])
    assert front.risk[point] == pytest.approx(least, rel=1e-7)


def test_caps_that_sum_to_the_budget_leave_one_portfolio(model):
    front = rj.frontier(model, CVAR, points=10, constraints=rj.Constraints(upper=1 / 12))
    np.testing.assert_allclose(front.weights, 1 / 12, atol=1e-12)


def test_tied_best_assets_share_the_top_at_least_risk(model):
    means = np.asarray(model.mean()).copy()
    means[:3] = 0.003
    tied = with_means(model, means)
    top = rj.frontier(tied, CVAR, points=10)
    only_those = rj.frontier(tied, CVAR, points=10, constraints=rj.Constraints(upper=np.arange(12) < 3))
    np.testing.assert_allclose(top.weights[-1], only_those.weights[0], atol=1e-8)


def test_least_risk_has_an_answer_when_every_mean_is_negative(model):
    front = rj.frontier(with_means(model, -np.abs(model.mean())), CVAR, points=10)
    assert np.all(front.mean < 0) and np.all(front.gap <= 1e-8)


def test_the_answer_scales_with_the_unit_and_with_the_budget(model):
    plain = rj.frontier(model, CVAR, points=10)
    percent = rj.NMVM(model.mixing, 100 * model.mu, 100 * model.gamma, 1e4 * model.sigma)
    rich = rj.frontier(percent, CVAR, points=10, constraints=rj.Constraints(upper=1e6, budget=1e6))
    np.testing.assert_allclose(rich.weights, 1e6 * plain.weights, atol=1e-3)
    np.testing.assert_allclose(rich.risk, 1e8 * plain.risk, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-20, 1e12])
def test_the_answer_does_not_depend_on_the_unit_of_the_mixing_variable(model, unit):
    def in_unit(unit):
        mixing = rj.GIG(model.mixing.lam, model.mixing.chi * unit, model.mixing.psi / unit)
        return rj.frontier(rj.NMVM(mixing, model.mu, model.gamma / unit, model.sigma / unit), CVAR, points=10)

    front, plain = in_unit(unit), in_unit(1.0)
    np.testing.assert_allclose(front.weights, plain.weights, atol=1e-11)
    np.testing.assert_allclose([front.risk, front.skewness], [plain.risk, plain.skewness], rtol=1e-10)


def test_a_sigma_that_is_symmetric_only_to_rounding_is_solved_as_its_symmetric_part(model):
    twist = 4e-9 * np.sign(np.subtract.outer(np.arange(12), np.arange(12)))
    front = rj.frontier(rj.NMVM(model.mixing, model.mu, model.gamma, model.sigma * (1 + twist)), CVAR, points=10)
    np.testing.assert_allclose(front.weights, rj.frontier(model, CVAR, points=10).weights, atol=1e-12)
    assert front.gap.max() < 1e-12


def test_all_cash_is_the_least_risk_when_it_is_allowed(model):
    front = rj.frontier(model, CVAR, points=10, constraints=rj.Constraints(cash=(0, 1), cash_rate=1e-4))
    assert (front.cash[0], front.risk[0], front.skewness[0]) == pytest.approx((1, -1e-4, 0), abs=1e-11)
    # While cash is held, the risky part keeps its proportions.
    np.testing.assert_allclose(front.weights[2], 2 * front.weights[1], atol=1e-10)


@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_a_book_with_no_budget_scales_with_its_caps(model, unit):
    def neutral(unit):
        return rj.frontier(model, CVAR, points=10, constraints=rj.Constraints(-0.1 * unit, 0.1 * unit, budget=0))

    means = np.sort(model.mean())
    assert neutral(unit).mean[-1] == pytest.approx(0.1 * unit * (means[6:].sum() - means[:6].sum()), rel=1e-10)
    np.testing.assert_allclose(neutral(unit).weights / unit, neutral(1).weights, atol=1e-10)


def test_the_least_deviation_of_many_neutral_assets_is_certified_as_holding_nothing():
    neutral = rj.Constraints(-1, 1, budget=0, gross=2)
    for seed in range(5):
        best = rj.min_risk(rj.fit(simulate(60, 400, seed), "nig").model, rj.StandardDeviation(), constraints=neutral)
        np.testing.assert_allclose(best.weights, 0, atol=1e-12)


def test_free_short_sales_have_no_top(model):
    with pytest.raises(rj.UnboundedError, match=r"no top.*targets"):
        rj.frontier(model, CVAR, points=10, constraints=rj.Constraints(lower=-np.inf, upper=np.inf))


def test_risk_that_falls_without_end_is_reported_as_unbounded(model):
    sure_winner = with_means(model, np.asarray(model.mean()) + 0.5 * (np.arange(12) == 0))
    with pytest.raises(rj.UnboundedError, match=r"falls without end.*bounds"):
        rj.frontier(sure_winner, CVAR, points=10, constraints=rj.Constraints(lower=-np.inf, upper=np.inf))


def test_new_levels_limits_and_names_compile_nothing(model, caplog):
    rj.frontier(model, CVAR, points=10)
    renamed = rj.NMVM(model.mixing, model.mu, model.gamma, model.sigma, names=list("abcdefghijkl"))
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        front = rj.frontier(renamed, rj.CVaR(0.99), points=10, constraints=rj.Constraints(upper={"c": 0.01}))
    assert not caplog.records
    assert np.max(front.weights[:, 2]) <= 0.01


def test_the_two_point_frontier_is_the_cone_programme_with_its_true_risk_and_gap(model):
    front = rj.frontier(model, CVAR, points=10, method="two_point")
    np.testing.assert_allclose(front.risk, direct_risks(model, front.weights), rtol=1e-10)
    mu, gamma, sigma = map(np.asarray, (model.mu, model.gamma, model.sigma))
    reach = np.sqrt(gamma @ np.linalg.solve(sigma, gamma))
    low, high = (float(CVAR(rj.NormalMixture(model.mixing, 0.0, a, 1.0))) for a in (-reach, reach))
    w = cp.Variable(12)
    chord = (low + high) / 2 * cp.norm(np.linalg.cholesky(sigma).T @ w) + ((high - low) / (2 * reach) * gamma - mu) @ w
    cp.Problem(cp.Minimize(100 * chord), [w >= 0, cp.sum(w) == 1]).solve(solver="CLARABEL")
    np.testing.assert_allclose(front.weights[0], w.value, atol=5e-5)
    exact = rj.frontier(model, CVAR, points=10).risk[0]
    assert front.gap[0] == pytest.approx(float(1 - exact / front.risk[0]), abs=1e-10) and front.risk[0] > exact


def test_a_frontier_is_a_table_and_a_figure(model):
    front = rj.frontier(model, CVAR, points=10)
    table = front.to_frame()
    assert list(table.columns) == ["mean", "risk", "skewness", "gap", "ok", *model.names]
    np.testing.assert_array_equal(table["AMD"], front.weights[:, 1])
    np.testing.assert_array_equal(front.plot().data[0].x, front.risk)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("option", [None, "no budget"])
def test_a_hard_problem_ends_certified_or_truly_explained(option, seed):
    # Whether the all but riskless spread of two twins can be certified turns on the last digit.
    endings = ["certified", "infeasible", "unbounded"] + ["near twins sold short"] * (option == "no budget")
    assert verdict(Kind("frontier", 12, option=option), seed, "sample:stocks") in endings


@pytest.mark.filterwarnings("ignore::riskjax.RiskjaxWarning")
@pytest.mark.parametrize("market", ["simulated", "real"])
def test_many_assets_are_solved_whether_few_or_nearly_all_are_free(market, request):
    returns = simulate(139)
    if market == "real":
        returns = rj.read_returns(request.getfixturevalue("market_data") / "us_wide_adjclose.csv.gz").iloc[-1000:, :139]
    model = rj.fit(returns, "nig").model
    for lower, upper in [(0, 1), (0, 0.0075), (-0.1, 0.1)]:
        front = rj.frontier(model, CVAR, points=10, constraints=rj.Constraints(lower, upper))
        oracle = Oracle({"lower": lower, "upper": upper}, np.asarray(model.mean()))
        assert max(map(oracle.violation, np.asarray(front.weights))) <= 1e-9 and np.all(front.gap <= 1e-8)
        assert front.mean[-1] == pytest.approx(oracle.highest_mean(), rel=1e-9)
    assert np.count_nonzero(np.abs(front.weights[0]) < 0.1) > 96


def test_the_reference_optima_are_found():
    paper = reference("portfolio.json")
    values = dict(paper["model_with_location"])
    model = rj.NMVM(rj.GIG(*(values.pop(name) for name in ("lam", "chi", "psi"))), **values)
    for case in paper["computed_optima_of_model_with_location"]:
        bounds = rj.Constraints(case["lower"], case["upper"])
        best = rj.min_risk(model, rj.CVaR(case["level"]), case["target"], constraints=bounds)
        np.testing.assert_allclose(best.weights, case["weights"], atol=1e-7)
        assert best.risk == pytest.approx(case["cvar"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("option", "seed"), [(None, 90041), ("no budget", 230036)])
def test_a_skewness_surface_is_certified_where_a_point_leaves_the_tilt_no_room(option, seed, market_data):
    prices = str(market_data / "us_wide_adjclose.csv.gz")
    assert verdict(Kind("skewness_frontier", 12, option=option), seed, prices, ["interior_point"]) == "certified"
