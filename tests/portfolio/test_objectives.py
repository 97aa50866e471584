import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import riskjax as rj
from experiments.references import reference

CVAR = rj.CVaR(0.95)


def test_max_return_spends_its_limit_as_well_as_a_general_solver(model, limits, slsqp):
    best = rj.max_return(model, CVAR, 0.023, rj.Constraints(**limits))
    assert best.risk == pytest.approx(0.023, rel=1e-11)
    highest = -slsqp(
        model, CVAR, limits, lambda risk, mean, w: -20 * mean, lambda risk, mean, w: 50 * (0.023 - risk)[None]
    )
    assert best.mean == pytest.approx(highest / 20, rel=1e-7)
    assert rj.max_return(model, CVAR, 1.0, rj.Constraints(**limits)).risk < 0.05


def test_max_ratio_matches_a_general_solver(model, limits, slsqp):
    best = rj.max_ratio(model, CVAR, 1e-4, rj.Constraints(**limits))
    highest = -slsqp(model, CVAR, limits, lambda risk, mean, w: -(mean - 1e-4) / risk)
    assert (best.mean - 1e-4) / best.risk == pytest.approx(highest, rel=1e-7)
    assert rj.max_ratio(model, CVAR, 0.01, rj.Constraints(**limits), throw=False).status == rj.Status.INFEASIBLE


@pytest.mark.parametrize(
    "risk", [rj.EVaR(0.95), rj.StandardDeviation(), rj.VaR(0.99)], ids=lambda risk: type(risk).__name__
)
def test_other_measures_reach_a_general_solvers_optimum(model, slsqp, risk):
    best = rj.min_risk(model, risk)
    assert best.risk == pytest.approx(slsqp(model, risk, {}), rel=1e-7)
    assert best.local == isinstance(risk, rj.VaR)


def test_the_closed_form_reproduces_the_papers_table():
    paper = reference("portfolio.json")
    values, table = dict(paper["model_without_location"]), paper["table_2_as_printed"]
    model = rj.NMVM(rj.GIG(*(values.pop(name) for name in ("lam", "chi", "psi"))), **values)
    front = rj.closed_form_frontier(model, CVAR, table["targets"])
    np.testing.assert_allclose(front.weights, table["weights"], atol=4e-4)
    np.testing.assert_allclose(front.skewness, table["skewness"], atol=2e-5)
    rows = np.stack([model.mean(), np.ones(5)])
    basis = np.linalg.solve(model.sigma, rows.T)
    least_variance = basis @ np.linalg.solve(rows @ basis, [table["targets"], np.ones(5)])
    np.testing.assert_allclose(front.weights, least_variance.T, atol=1e-11)


def test_parity_contributions_follow_the_budgets_until_a_cap_binds(model):
    budgets = dict(zip(model.names[1:], np.linspace(1, 2, 11), strict=True))
    wanted = np.r_[0, list(budgets.values())]
    free = rj.risk_parity(model, CVAR, budgets, rj.Constraints(cash_rate=2e-4))
    np.testing.assert_allclose(
        rj.contributions(model, CVAR, free.weights) / free.risk, wanted / wanted.sum(), atol=1e-10
    )
    capped = rj.risk_parity(model, CVAR, budgets, rj.Constraints(upper=0.11))
    inside = (capped.weights > 0) & (capped.weights < 0.11)
    per_budget = (rj.contributions(model, CVAR, capped.weights) / wanted)[inside]
    assert (capped.weights.sum(), capped.weights.max()) == pytest.approx((1, 0.11), abs=1e-10) and inside.sum() > 2
    np.testing.assert_allclose(per_budget, per_budget[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("most", "target", "upper"), [(2, 0.0, 1.0), (3, 0.0011, 1.0), (4, 0.0008, 0.3), (3, 0.0, 0.4)]
)
def test_max_holdings_is_compared_with_enumeration(model, most, target, upper):
    def least(cap):
        return rj.min_risk(model, CVAR, target, constraints=rj.Constraints(upper=cap), throw=False).risk

    choices = itertools.combinations(range(12), most)
    enumerated = np.nanmin([least(upper * np.isin(np.arange(12), held)) for held in choices])
    found = rj.min_risk(model, CVAR, target, constraints=rj.Constraints(upper=upper, max_holdings=most))
    assert np.count_nonzero(found.weights) <= most
    assert found.risk == pytest.approx(enumerated, rel=1e-9)
    assert found.gap == pytest.approx(float(1 - least(upper) / found.risk), abs=1e-9)


def test_a_floor_on_skewness_is_met_as_cheaply_as_by_a_general_solver(model, limits, slsqp):
    mean, variance, third = model.mixing.mean(), model.mixing.variance(), 3 * model.mixing.variance() ** 2

    def skewness(w):
        tilt, spread = model.gamma @ w, w @ model.sigma @ w
        return (tilt**3 * third + 3 * tilt * spread * variance) / (tilt**2 * variance + spread * mean) ** 1.5

    constraints = rj.Constraints(**limits)
    unbound = rj.min_risk(model, CVAR, 5e-4, -10.0, constraints)
    floor = float(unbound.skewness) + 0.03
    best = rj.min_risk(model, CVAR, 5e-4, floor, constraints)
    assert best.skewness == pytest.approx(floor, abs=1e-10) and best.risk > unbound.risk
    least = slsqp(
        model, CVAR, limits, conditions=lambda risk, mean, w: jnp.array([1e3 * (mean - 5e-4), skewness(w) - floor])
    )
    assert best.risk == pytest.approx(least, rel=1e-7)
    with pytest.raises(rj.InfeasibleError, match="Lower min_skewness to") as caught:
        rj.min_risk(model, CVAR, 5e-4, 2.0, constraints)
    assert rj.min_risk(model, CVAR, 5e-4, float(str(caught.value).split()[-3]), constraints).ok


def test_no_general_solver_beats_the_skewness_surface(model, slsqp):
    surface = rj.skewness_frontier(model, CVAR, points=4, tilts=4, constraints=rj.Constraints(upper=0.4))
    assert surface.weights.shape == (4, 4, 12) and len(surface.to_frame().loc[1]) == 4
    np.testing.assert_allclose(surface.mean, surface.mean[:, :1] * np.ones(4), rtol=1e-10)
    assert np.all(np.diff(surface.skewness[:3]) > 0) and np.all(np.diff(surface.risk[:3]) > 0)
    assert surface.risk[0, 0] == pytest.approx(slsqp(model, CVAR, {"upper": 0.4}), rel=1e-7)

    def angle(w):
        return model.gamma @ w / jnp.sqrt(w @ model.sigma @ w)

    def at_mean(mean, point):
        return 1e3 * (mean - surface.mean[point, 0]) * jnp.array([1, -1]) + 1e-12

    for point, tilt in [(0, 1), (1, 2)]:
        wanted = angle(surface.weights[point, tilt])
        least = slsqp(
            model,
            CVAR,
            {"upper": 0.4},
            conditions=lambda risk, mean, w, p=point, a=wanted: jnp.append(at_mean(mean, p), angle(w) - a),
        )
        assert surface.risk[point, tilt] == pytest.approx(least, rel=1e-7)
    steepest = -slsqp(
        model, CVAR, {"upper": 0.4}, lambda risk, mean, w: -angle(w), lambda risk, mean, w: at_mean(mean, 1)
    )
    assert angle(surface.weights[1, -1]) == pytest.approx(steepest, rel=1e-7)


def test_a_floor_on_skewness_is_not_met_by_holding_nothing(model, limits):
    in_cash = limits | {"groups": {name: (group[0], 0, 1) for name, group in limits["groups"].items()}}
    in_cash |= {"linear": (limits["linear"][0], -1, 1), "turnover": 2.0, "cash": (0, 1)}
    with pytest.raises(rj.InfeasibleError, match=r"hold nothing.*cap the cash"):
        rj.min_risk(model, CVAR, min_skewness=0.02, constraints=rj.Constraints(**in_cash))


def test_a_surface_that_starts_in_cash_stays_there_along_its_first_row(model):
    surface = rj.skewness_frontier(model, CVAR, 4, 4, rj.Constraints(cash=(0, 1), cash_rate=1e-4))
    np.testing.assert_allclose(surface.risk[0], -1e-4, atol=1e-13)
    assert np.all(np.diff(surface.skewness[1]) > 0)


def test_an_idle_cap_on_holdings_leaves_the_best_ratio_certified(model):
    assert rj.max_ratio(model, CVAR, constraints=rj.Constraints(max_holdings=12)).gap <= 1e-8


def test_a_tempered_stable_mixing_law_of_index_one_gives_the_nig_optimum(model):
    subordinator = rj.TemperedStableSubordinator(1.0, float(np.sqrt(model.mixing.chi) / np.pi), model.mixing.psi)
    best, expected = (
        rj.min_risk(rj.NMVM(mixing, model.mu, model.gamma, model.sigma), CVAR)
        for mixing in (subordinator, model.mixing)
    )
    assert best.risk == pytest.approx(float(expected.risk), rel=1e-9)
    np.testing.assert_allclose(best.weights, expected.weights, atol=1e-8)


@pytest.fixture(scope="module")
def with_bills(model):
    """The last asset is a fund of bills."""
    shrunk = np.r_[np.ones(11), 1e-5 / np.sqrt(model.sigma[-1, -1])]
    mu, names = np.r_[model.mu[:11], 8e-5], [*model.names[:11], "BIL"]
    return rj.NMVM(model.mixing, mu, model.gamma * shrunk**2, model.sigma * np.outer(shrunk, shrunk), names)


def test_a_bill_fund_that_makes_the_ratio_unbounded_is_named_as_cash(with_bills):
    with pytest.raises(rj.UnboundedError, match=r"'BIL' is all but riskless.*cash: risk_free=8e-05"):
        rj.max_ratio(with_bills, CVAR)


def test_a_bill_fund_that_stops_parity_is_named_as_cash_and_the_cure_works(with_bills):
    with pytest.raises(rj.UnboundedError, match=r"'BIL' is all but riskless.*cash=.*cash_rate=8e-05"):
        rj.risk_parity(with_bills, CVAR, constraints=rj.Constraints())
    as_cash = rj.Constraints(cash=(0.2, 0.2), cash_rate=8e-5)
    assert rj.risk_parity(with_bills, CVAR, np.arange(12) < 11, as_cash).cash == pytest.approx(0.2)
