import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.tree_util import Partial

import riskjax as rj


def cvar(model, weights):
    return rj.CVaR(0.95)(model.portfolio(weights))


def distance(target, weights):
    return ((weights - target) ** 2).sum() + 1


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.01)], ids=["default", "adam"])
def test_descent_on_cvar_reaches_the_certified_optimum(model, limits, optimizer):
    constraints = rj.Constraints(**limits | {"cash_rate": 0.0})
    found = rj.descend(Partial(cvar, model.unnamed()), np.ones(12) / 12, optimizer, constraints, steps=3000)
    assert found.value == pytest.approx(
        float(rj.min_risk(model, rj.CVaR(0.95), constraints=constraints).risk), rel=1e-6
    )


def test_descent_takes_limits_by_name_and_says_when_it_fails():
    start, objective = {"a": 0.3, "b": 0.3, "c": 0.4}, Partial(distance, jnp.array([1.0, 0.3, 0.0]))
    found = rj.descend(objective, start, constraints=rj.Constraints(upper={"a": 0.5}), tolerance=1e-10)
    np.testing.assert_allclose(found.weights, [0.5, 0.4, 0.1], atol=1e-9)
    assert found.names == ("a", "b", "c")
    with pytest.raises(rj.ConvergenceError, match="After 1 steps"):
        rj.descend(objective, start, steps=1)
    with pytest.raises(rj.InputError, match="not finite"):
        rj.descend(Partial(distance, jnp.full(3, np.nan)), start)


def test_descent_is_differentiated_through_its_optimum():
    jacobian = jax.jacrev(lambda target: rj.descend(lambda w: distance(target, w), np.ones(3) / 3).weights)
    np.testing.assert_allclose(
        jax.jit(jacobian)(jnp.array([0.6, 0.5, -1.0])), [[0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, 0]], atol=1e-9
    )


def test_a_descent_that_ran_out_of_steps_keeps_its_weights_but_has_no_derivative():
    def weights(target):
        return rj.descend(Partial(distance, target), np.ones(3) / 3, steps=1).weights

    found, slopes = jax.jvp(weights, (jnp.array([1.0, 0.3, 0.0]),), (jnp.ones(3),))
    assert found.sum() == pytest.approx(1) and np.isnan(slopes).all()


def test_a_profile_brings_its_own_order_of_names(model):
    backwards = dict.fromkeys(model.names[::-1], 1 / 12)
    found = rj.descend(rj.risk_profile(model, rj.CVaR(0.95)), backwards)
    named = dict(zip(found.names, found.weights, strict=True))
    assert found.value == pytest.approx(float(cvar(model, named)), rel=1e-9)
