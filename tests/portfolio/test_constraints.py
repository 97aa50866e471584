import re

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from riskjax.app.wording import in_flags
from riskjax.portfolio.conflicts import rounded_down, rounded_up
from riskjax.portfolio.mandate import resolve

CVAR = rj.CVaR(0.95)


def test_limits_by_name_are_matched_whatever_their_order():
    limits = rj.Constraints(
        upper={"c": 0.3, "a": 0.2},
        previous=pd.Series({"b": 0.4, "a": 0.6}),
        groups={"pair": (["c", "a"], None, 0.5)},
        linear=(pd.DataFrame({"c": [3.0], "a": [1.0]}), 0, 2),
    )
    mandate = resolve(limits, ("a", "b", "c"), 3).mandate
    np.testing.assert_array_equal([mandate.upper, *mandate.kinks], [[0.2, 1, 0.3], [0.6, 0.4, 0]])
    np.testing.assert_array_equal(mandate.coefficients[1:], [[1, 0, 1], [1, 0, 3]])
    np.testing.assert_array_equal([mandate.low[1:], mandate.high[1:]], [[-np.inf, 0], [0.5, 2]])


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
    highest = rounded_down(float(model.mean().max()))
    with pytest.raises(rj.InfeasibleError, match=f"{highest}.*annual"):
        rj.min_risk(model, CVAR, 0.1)
    assert rj.min_risk(model, CVAR, float(highest)).ok
    marked = rj.min_risk(model, CVAR, 0.1, throw=False)
    assert not marked.ok and marked.status == rj.Status.INFEASIBLE and np.isnan(marked.weights).all()


def test_an_unreachable_limit_is_refused_with_the_least_risk(model):
    with pytest.raises(rj.InfeasibleError, match=rounded_up(float(rj.min_risk(model, CVAR).risk))):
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
        (lambda model: rj.frontier(model, rj.LowerPartialMoment(0)), "rj.descend"),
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
    assert resolve(rj.Constraints(groups={"g": (members, 0, 1)}), ("a", "b", "c"), 3).mandate.coefficients[
        1
    ].tolist() == [0, 0, 1]


def test_constraints_in_the_place_of_a_target_are_pointed_out(model):
    with pytest.raises(rj.InputError, match="constraints="):
        rj.min_risk(model, CVAR, rj.Constraints())


def test_a_short_mask_is_refused():
    with pytest.raises(rj.InputError, match="mask of 2"):
        resolve(rj.Constraints(groups={"g": ([True, False], 0, 1)}), None, 3)


def test_labelled_ends_follow_the_rows_of_linear():
    matrix = pd.DataFrame(np.eye(2), index=["x", "y"], columns=["a", "b"])
    limits = rj.Constraints(linear=(matrix, 0, pd.Series({"y": 0.2, "x": 0.7})))
    assert resolve(limits, ("a", "b"), 2).mandate.high[1:].tolist() == [0.7, 0.2]
    with pytest.raises(rj.InputError, match="one for each"):
        rj.Constraints(linear=(matrix, 0, {"x": 0.2, "z": 0.7}))


def test_unlimited_cash_leaves_the_budget_a_slope():
    assert (
        jax.grad(lambda budget: resolve(rj.Constraints(budget=budget, cash=(0, None)), None, 2).mandate.most_invested)(
            1.0
        )
        == 1
    )


def test_rows_in_linears_list_are_matched_by_name_whatever_their_kind():
    rows = [pd.Series({"c": 3.0, "a": 1.0, "b": 2.0}), {"b": 5.0}, np.array([7.0, 8, 9])]
    mandate = resolve(
        rj.Constraints(linear=(rows, 0, pd.Series([0.3, 0.1, 0.2], [2, 0, 1]))), ("a", "b", "c"), 3
    ).mandate
    np.testing.assert_array_equal(mandate.coefficients[1:], [[1, 2, 3], [0, 5, 0], [7, 8, 9]])
    np.testing.assert_array_equal(mandate.high[1:], [0.1, 0.2, 0.3])


def test_labelled_ends_follow_the_names_of_the_series_in_linears_list():
    rows = [pd.Series({"a": 1.0}, name="beta"), pd.Series({"b": 1.0}, name="value")]
    mandate = resolve(rj.Constraints(linear=(rows, 0, {"value": 0.2, "beta": 0.7})), ("a", "b"), 2).mandate
    assert mandate.high[1:].tolist() == [0.7, 0.2]


MASKED = np.ma.masked_array(np.full(12, 0.1), np.arange(12) == 3)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: rj.Constraints(upper=MASKED),
        lambda model: rj.Constraints(linear=([MASKED], 0, 1)),
        lambda model: rj.min_risk(model, CVAR, constraints=rj.Constraints(groups={"g": (MASKED > 0, 0, 1)})),
        lambda model: rj.frontier(model, CVAR, targets=MASKED),
        lambda model: rj.risk_parity(model, CVAR, MASKED),
        lambda model: rj.contributions(model, CVAR, MASKED),
        lambda model: rj.descend(sum, MASKED),
        lambda model: rj.NMVM(model.mixing, MASKED, model.gamma, model.sigma),
    ],
    ids=["upper", "linear", "group", "targets", "budgets", "weights", "start", "mu"],
)
def test_a_masked_number_is_never_used(model, call):
    with pytest.raises(rj.InputError):
        call(model)


def test_replace_changes_some_limits_keeps_the_rest_and_checks_them(limits):
    limits = limits | {"lower": {"AMD": 0.01}, "linear": ([{"AMD": 1.0}, np.ones(12)], 0, 1), "max_holdings": 5}
    changes = {"upper": {"BAC": 0.3}, "gross": None}
    assert eqx.tree_equal(rj.Constraints(**limits).replace(**changes), rj.Constraints(**limits | changes))
    with pytest.raises(rj.InputError, match="previous="):
        rj.Constraints(**limits).replace(previous=None)
    with pytest.raises(rj.InputError, match="no argument 'uper'"):
        rj.Constraints().replace(uper=0.1)


@pytest.mark.parametrize("count", [3, 7, 20, 25, 474])
@pytest.mark.parametrize("form", [np.float32, float, lambda share: pd.Series([share] * 3, dtype=np.float32)])
def test_a_share_rounded_to_float32_is_the_one_that_was_meant(count, form):
    lower = rj.Constraints(lower=form(np.float32(1 / count))).lower
    assert np.all(getattr(lower, "values", lower) == 1 / count)


def test_float32_floors_that_fill_the_budget_are_feasible_even_when_traced(model):
    floors = np.float32([0.05] * 8 + [0.15] * 4)

    def least(floors):
        return rj.min_risk(model, CVAR, constraints=rj.Constraints(lower=floors)).weights

    np.testing.assert_allclose([least(floors), jax.jit(least)(floors)], [[0.05] * 8 + [0.15] * 4] * 2, atol=1e-12)
    assert rj.Constraints(lower=0.0500000007).lower == 0.0500000007


def test_an_error_names_each_of_its_settings_as_a_flag_on_the_command_line(model):
    with pytest.raises(rj.InfeasibleError) as caught:
        rj.min_risk(model, CVAR, constraints=rj.Constraints(upper=0.2, max_holdings=4))
    assert "Raise --max-weight to 0.25 or more, or raise --max-holdings above 4." in in_flags(caught.value)
