"""Optima under measures that do not scale, against a direct search on the measure of the portfolio's own law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import riskjax as rj

PREVIOUS, SEMIVARIANCE = np.array([0.4, 0.1, 0.2, 0.3, 0.0]), rj.LowerPartialMoment(2)


@pytest.fixture(scope="module")
def model():
    return rj.fit(rj.read_returns("sample:stocks").iloc[:, :5], "nig").model.unnamed()


def limits(budget=1.0, cost=0.0, cash=0.0, rate=0.0):
    return rj.Constraints(
        0, 0.6 * budget, budget, previous=budget * PREVIOUS, cost=cost, cash=(0, cash), cash_rate=rate
    )


@jax.jit
def figures(trades, model, risk, budget, cost, rate):
    """The risk, the mean and the invested share after some purchases and sales, with their gradients."""

    def of(trades):
        weights = budget * (PREVIOUS + trades[:5] - trades[5:])
        law, sure = model.portfolio(weights), rate * (budget - weights.sum()) - budget * cost * trades.sum()
        risks = risk(rj.NormalMixture(law.mixing, law.mu + sure, law.gamma, law.sigma))
        return (jnp.stack([risks, weights @ model.mean() + sure, weights.sum() / budget]),) * 2

    return jax.jacfwd(of, has_aux=True)(trades)


def searched(model, risk, floor, budget=1.0, cost=0.0, cash=0.0, rate=0.0):
    def linear(row, sign, end, unit):
        return {
            "type": "ineq",
            "fun": lambda trades: sign * (at(trades)[1][row] - end) / unit,
            "jac": lambda trades: sign * at(trades)[0][row] / unit,
        }

    def at(trades):
        return jax.tree.map(np.asarray, figures(trades, model, risk, budget, cost, rate))

    unit = abs(at(np.zeros(10))[1][0])
    found = minimize(
        lambda trades: (at(trades)[1][0] / unit, at(trades)[0][0] / unit),
        np.zeros(10),
        jac=True,
        method="SLSQP",
        bounds=[(0, end) for end in np.r_[0.6 - PREVIOUS, PREVIOUS]],
        constraints=[linear(1, 1, floor, 1e-3 * budget), linear(2, 1, 1 - cash, 1), linear(2, -1, 1, 1)],
        options={"ftol": 1e-14, "maxiter": 300},
    )
    return found.fun * unit


@pytest.mark.parametrize(
    ("risk", "terms"),
    [
        (SEMIVARIANCE, {}),
        (rj.LowerPartialMoment(2, -0.02), {"cost": 1e-3, "cash": 0.2, "rate": 1e-4}),
        (rj.LowerPartialMoment(2, 3e3), {"budget": 1e6, "cost": 2e-4}),
        pytest.param(rj.LowerPartialMoment(1), {"cost": 1e-4, "cash": 0.5, "rate": 2e-4}, marks=pytest.mark.slow),
        (rj.Entropic(20.0), {"cost": 1e-4, "cash": 0.3, "rate": 1e-4}),
        (rj.Entropic(1e-5), {"budget": 1e6}),
    ],
)
def test_a_frontier_has_the_least_risks_of_a_direct_search(model, risk, terms):
    front = rj.frontier(model, risk, 4, constraints=limits(**terms))
    assert front.gap.max() <= 1e-8 and (np.diff(front.mean) > 0).all()
    for point, floor in enumerate([-1e9, *map(float, front.mean[1:3])]):
        assert front.risk[point] == pytest.approx(searched(model, risk, floor, **terms), rel=1e-7)


@pytest.mark.parametrize(("order", "target", "rate"), [(1, 0, 0), (1, 0, 1e-4), (2, 0, 0), (2, -0.05, 1e-4)])
def test_cash_that_never_falls_short_is_certified(model, order, target, rate):
    front = rj.frontier(model, rj.LowerPartialMoment(order, target), 4, constraints=limits(cash=1.0, rate=rate))
    assert front.cash[0] == 1 and front.risk[0] < 1e-9 * front.risk[1]


def test_an_infinite_entropic_risk_is_an_error_and_no_number(model):
    front = rj.frontier(model, rj.Entropic(45.0), 4, constraints=limits(), throw=False)
    assert front.ok[0] and front.status[-1] == rj.Status.INVALID
    assert front.risk[0] == pytest.approx(float(rj.Entropic(45.0)(model.portfolio(front.weights[0]))), rel=1e-9)
    with pytest.raises(rj.InputError, match=r"infinite.*Lower the aversion"):
        rj.frontier(model, rj.Entropic(45.0), 4, constraints=limits())


@pytest.mark.slow
def test_the_optimum_moves_with_the_measure_the_model_and_the_cost_as_its_differences_do(model):
    @jax.jit
    def with_slope(move):
        def optimum(move):
            moved = rj.NMVM(model.mixing, model.mu + move * np.arange(5) / 1e3, model.gamma * (1 + move), model.sigma)
            found = rj.min_risk(moved, rj.LowerPartialMoment(2, move / 100), 1e-3, None, limits(cost=1e-4 + move / 1e3))
            return jnp.append(found.weights, 1e4 * found.risk)

        return jax.jvp(optimum, (move,), (1.0,))

    expected = (with_slope(1e-5)[0] - with_slope(-1e-5)[0]) / 2e-5
    assert abs(expected[:-1]).max() > 0.01
    np.testing.assert_allclose(with_slope(0.0)[1], expected, atol=1e-5)


@pytest.mark.parametrize("call", [rj.risk_parity, rj.skewness_frontier, rj.risk_profile])
def test_what_needs_a_risk_that_scales_says_so(model, call):
    with pytest.raises(rj.InputError, match="does not scale"):
        call(model, SEMIVARIANCE)
