"""Every test here uses twelve assets and one of two mandate shapes, so that few programs are compiled."""

import numpy as np
import pytest
from scipy.optimize import minimize

import riskjax as rj
from experiments.stress.oracle import Oracle


@pytest.fixture(scope="session")
def model():
    return rj.fit(rj.read_returns("sample:stocks").iloc[:, :12], "nig").model


@pytest.fixture(scope="session")
def limits():
    """Every convex field at once, with a row that repeats another and one that repeats the budget."""
    exposure = np.linspace(-1, 1, 12)
    return {
        "lower": -0.03,
        "upper": 0.22,
        "groups": {"a": ([0, 1, 2], 0.1, 0.3), "b": ([3, 4], 0.12, 0.12), "c": ([9, 10, 11], -np.inf, 0.45)},
        "linear": (
            np.stack([exposure, -2 * exposure, np.ones(12)]),
            np.array([-0.3, -0.6, 0.9]),
            np.array([0.3, 0.6, 1]),
        ),
        "previous": np.arange(12) / 66,
        "turnover": 0.7,
        "cost": 1e-4,
        "gross": 1.04,
        "cash": (0.0, 0.1),
        "cash_rate": 5e-5,
    }


@pytest.fixture(scope="session")
def slsqp():
    """The least of `objective(risk, mean, weights)` by a general solver, on directly evaluated risk."""
    import jax
    import jax.numpy as jnp

    direct = jax.jit(jax.value_and_grad(lambda w, model, risk: risk(model.portfolio(w))))

    def solve(model, risk, limits, objective=lambda risk, mean, w: risk, conditions=lambda risk, mean, w: jnp.ones(1)):
        model, means = model.unnamed(), np.asarray(model.mean())
        oracle, count = Oracle(limits, means), len(means)

        def linearised(function):
            def at(z):
                value, slope = direct(z[:count], model, risk)
                return _with_jacobian(
                    function, z, value, slope, oracle.gains, oracle.rate, means * risk.cash_slope, risk.cash_slope
                )

            return (lambda z: np.asarray(at(z)[0])), (lambda z: np.asarray(at(z)[1]))

        (value, slope), (slack, slack_slope) = linearised(objective), linearised(conditions)
        found = minimize(
            lambda z: 50 * value(z),
            np.r_[np.ones(count) / count, np.ones(2 * count) / 5],
            jac=lambda z: 50 * slope(z),
            method="SLSQP",
            constraints=[
                {
                    "type": "ineq",
                    "fun": lambda z: oracle.ends + 1e-12 - oracle.matrix @ z,
                    "jac": lambda z: -oracle.matrix,
                },
                {"type": "ineq", "fun": slack, "jac": slack_slope},
            ],
            options={"ftol": 1e-13, "maxiter": 500},
        )
        assert oracle.violation(found.x[:count]) < 1e-8
        assert slack(found.x).min() > -1e-8
        return found.fun / 50

    @jax.jit(static_argnums=0)
    def _with_jacobian(function, z, value, slope, gains, rate, means, cash_slope):
        def of(point):
            weights, mean = point[: len(slope)], gains @ point + rate
            risk = value + slope @ (weights - z[: len(slope)]) + means @ weights - cash_slope * mean
            return function(risk, mean, weights)

        return of(z), jax.jacfwd(of)(z)

    return solve
