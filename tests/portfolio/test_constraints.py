import re

import jax
import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from riskjax.portfolio.mandate import resolve, towards

pytestmark = pytest.mark.usefixtures("quick_compiling")
CVAR = rj.CVaR(0.95)


def test_limits_by_name_are_matched_whatever_their_order():
    limits = rj.Constraints(
        upper={"c": 0.3, "a": 0.2},
        previous=pd.Series({"b": 0.4, "a": 0.6}),
        groups={"pair": (["c", "a"], None, 0.5)},
        linear=(pd.DataFrame({"c": [3.0], "a": [1.0]}), 0, 2),
    )
    mandate = resolve(limits, ("a", "b", "c"), 3)
    np.testing.assert_array_equal(mandate.assets[1:3], [[0.2, 1, 0.3], [0.6, 0.4, 0]])
    np.testing.assert_array_equal(mandate.rows[1:], [[1, 0, 1, -np.inf, 0.5], [1, 0, 3, 0, 2]])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"upper": {"aapl": 0.1}}, "Did you mean 'AAPL'"),
        ({"groups": {"g": (["AMD", "AMD"], 0, 1)}}, "'AMD' twice"),
        ({"groups": {"g": ["AMD"]}}, r"\(assets, low, high\)"),
        ({"groups": {"g": ({"AMD": 0.5}, 0, 1)}}, "use linear"),
        ({"upper": [0.1, 0.2]}, "12 of them"),
        ({"lower": np.nan}, "lower must be a number"),
        ({"budget": np.inf}, "budget must be finite"),
        ({"turnover": 0.2}, "previous="),
        ({"cost": 0.001}, "previous="),
        ({"cost": -0.001, "previous": 0}, "at least 0"),
        ({"cash": 0.1}, r"\(low, high\)"),
        ({"max_holdings": 2.5}, "whole number"),
        ({"linear": (np.ones((1, 3)), 0, 1)}, "each of the 12 assets"),
    ],
)
def test_a_malformed_limit_is_named(model, fields, message):
    with pytest.raises(rj.InputError, match=message):
        rj.min_risk(model, CVAR, constraints=rj.Constraints(**fields))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"upper": 0.05}, "12 assets capped at 5% can hold 0.6 .* Raise upper to 0.0833334"),
        ({"lower": 0.1}, "sum to 1.2.* lower to 0.0833333"),
        ({"lower": {"AMD": 0.3}, "upper": 0.2}, "'AMD' has lower 0.3 and upper 0.2"),
        ({"cash": (0.5, 0.1)}, "cash run from 0.5 down to 0.1"),
        ({"upper": 0.2, "max_holdings": 4}, "upper to 0.25 .* max_holdings"),
        ({"groups": {"g": (["AMD"], 0.3, 0.1)}}, "group 'g'"),
    ],
)
def test_a_conflict_that_a_sum_shows_is_refused_with_its_cure(model, fields, message):
    with pytest.raises(rj.InfeasibleError, match=message):
        rj.min_risk(model, CVAR, constraints=rj.Constraints(**fields))


def test_conflicting_limits_are_named_with_the_nearest_values_that_work(model):
    def mandate(floor, turnover):
        return rj.Constraints(groups={"energy": (["CVX"], floor, 1)}, previous=np.ones(12) / 12, turnover=turnover)

    with pytest.raises(rj.InfeasibleError, match="group 'energy' and turnover") as caught:
        rj.min_risk(model, CVAR, constraints=mandate(0.5, 0.2))
    turnover, floor = map(float, re.findall(r" to (\d\.\d+)", str(caught.value)))
    assert (turnover, floor) == pytest.approx((2 * (0.5 - 1 / 12), 0.1 + 1 / 12), abs=1e-6)
    assert rj.min_risk(model, CVAR, constraints=mandate(0.5, turnover)).ok
    assert rj.min_risk(model, CVAR, constraints=mandate(floor, 0.2)).ok


def test_an_unreachable_target_is_refused_with_the_highest_mean(model):
    highest = towards(float(model.mean().max()), -1)
    with pytest.raises(rj.InfeasibleError, match=f"{highest}.*annual"):
        rj.min_risk(model, CVAR, 0.1)
    assert rj.min_risk(model, CVAR, float(highest)).ok
    marked = rj.min_risk(model, CVAR, 0.1, throw=False)
    assert not marked.ok and marked.status == rj.Status.INFEASIBLE and np.isnan(marked.weights).all()


def test_an_unreachable_limit_is_refused_with_the_least_risk(model):
    with pytest.raises(rj.InfeasibleError, match=towards(float(rj.min_risk(model, CVAR).risk), 1)):
        rj.max_return(model, CVAR, 0.001)


def test_with_only_losses_no_portfolio_has_a_positive_ratio(model):
    losers = rj.NMVM(model.mixing, model.mu - 0.01, model.gamma, model.sigma)
    with pytest.raises(rj.InfeasibleError, match="none has a positive ratio"):
        rj.max_ratio(losers, CVAR)


def test_an_infinite_risk_is_refused(model):
    with pytest.raises(rj.InputError, match="CVaR is infinite"):
        rj.min_risk(rj.NMVM(rj.GIG(-0.9, 1.0, 0.0), model.mu, model.gamma, model.sigma), CVAR)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: rj.frontier(model, rj.Entropic(2.0)), "rj.descend"),
        (lambda model: rj.frontier(model, 0.95), "such as rj.CVaR"),
        (lambda model: rj.frontier(rj.Normal(0, 1), CVAR), "NMVM"),
        (lambda model: rj.frontier(model, CVAR, points=0), "points must be a whole number"),
        (lambda model: rj.frontier(model, CVAR, targets=[]), "one or more"),
        (lambda model: rj.frontier(model, CVAR, method="fast"), "'two_point'"),
        (lambda model: rj.min_risk(model, CVAR, np.nan), "target must be finite"),
        (lambda model: rj.risk_parity(model, CVAR, -np.ones(12)), "budgets"),
    ],
)
def test_a_bad_request_says_what_would_work(model, call, message):
    with pytest.raises(rj.InputError, match=message):
        call(model)


@pytest.mark.parametrize(
    "members",
    [
        pd.Series({"c": True, "a": False, "b": False}),
        np.array([0, 0, 1], bool),
        {"a": 0, "c": 1},
        pd.Series({"c": 1.0, "a": 0.0}),
        pd.Series([2]),
        {"c": 1}.keys(),
        "c",
        pd.Index(["c"]),
        [2],
    ],
    ids=[
        "labelled mask",
        "mask",
        "dict of 0 and 1",
        "series of 0 and 1",
        "series of positions",
        "keys",
        "name",
        "index",
        "position",
    ],
)
def test_a_group_may_be_given_in_any_usual_way(members):
    assert resolve(rj.Constraints(groups={"g": (members, 0, 1)}), ("a", "b", "c"), 3).rows[1, :3].tolist() == [0, 0, 1]


def test_constraints_in_the_place_of_a_target_are_pointed_out(model):
    with pytest.raises(rj.InputError, match="constraints="):
        rj.min_risk(model, CVAR, rj.Constraints())


def test_a_short_mask_is_refused():
    with pytest.raises(rj.InputError, match="mask of 2"):
        resolve(rj.Constraints(groups={"g": ([True, False], 0, 1)}), None, 3)


def test_labelled_ends_follow_the_rows_of_linear():
    matrix = pd.DataFrame(np.eye(2), index=["x", "y"], columns=["a", "b"])
    limits = rj.Constraints(linear=(matrix, 0, pd.Series({"y": 0.2, "x": 0.7})))
    assert resolve(limits, ("a", "b"), 2).rows[1:, -1].tolist() == [0.7, 0.2]
    with pytest.raises(rj.InputError, match="one for each"):
        rj.Constraints(linear=(matrix, 0, {"x": 0.2, "z": 0.7}))


def test_unlimited_cash_leaves_the_budget_a_slope():
    assert (
        jax.grad(lambda budget: resolve(rj.Constraints(budget=budget, cash=(0, None)), None, 2).rows[0, -1])(1.0) == 1
    )
