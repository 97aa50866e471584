import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import riskjax as rj

CVAR = rj.CVaR(0.95)


def direction_like(tree, seed):
    """A relative change in every finite number. Equal numbers move together, so symmetry and equalities survive."""
    return jax.tree.map(
        lambda x: np.where(np.isfinite(x), x * np.sin(seed + 1e4 * np.nan_to_num(x, posinf=0, neginf=0)), 0), tree
    )


def difference(function, point, direction, step=1e-6):
    ends = [function(jax.tree.map(lambda x, d, sign=sign: x + sign * step * d, point, direction)) for sign in (1, -1)]
    return (ends[0] - ends[1]) / (2 * step)


def figures(result):
    return jnp.concatenate([result.weights.ravel(), 50 * result.risk.ravel(), 1e3 * result.mean.ravel()])


def test_a_frontier_is_differentiable_in_everything_forward_and_reverse(model, limits):
    # A repeated row has no derivative of its own, so only the first of the linear rows stays.
    limits = limits | {"linear": tuple(part[:1] for part in limits["linear"]), "previous": np.linspace(0.03, 0.13, 12)}
    point = (model.unnamed(), CVAR, rj.Constraints(**limits))
    direction = direction_like(point, 1)

    def solve(point):
        return figures(rj.frontier(point[0], point[1], points=4, constraints=point[2]))

    @jax.jit
    def both_ways(point, direction, cotangent):
        value, linear = jax.linearize(solve, point)
        return value, linear(direction), jax.linear_transpose(linear, point)(cotangent)[0]

    cotangent = np.cos(np.arange(56.0))
    _, forward, reverse = both_ways(point, direction, cotangent)
    expected = difference(lambda moved: both_ways(moved, direction, cotangent)[0], point, direction)
    np.testing.assert_allclose(forward, expected, rtol=1e-5, atol=1e-7)
    assert ravel_pytree(reverse)[0] @ ravel_pytree(direction)[0] == pytest.approx(float(cotangent @ expected), rel=1e-5)


# These fix the sum of the weights by themselves, which leaves the budget nothing to say about parity's multiplier.
HALVES = rj.Constraints(groups={"a": (range(6), 0.6, 0.6), "b": (range(6, 12), 0.4, 0.4)})
CALLS = {
    "max_return": lambda model, x: rj.max_return(model, CVAR, 0.025 * x),
    "max_ratio": lambda model, x: rj.max_ratio(model, CVAR, 1e-4 * x),
    "min_skewness": lambda model, x: rj.min_risk(model, CVAR, 7e-4 * x, 0.03 * x),
    "risk_parity": lambda model, x: rj.risk_parity(model, CVAR, x ** np.arange(12.0), HALVES),
}


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_each_objective_has_the_derivative_of_its_differences(model, call):
    def solve(x):
        return figures(CALLS[call](rj.NMVM(model.mixing, model.mu * x, model.gamma / x, model.sigma * x), x))

    with_slope = jax.jit(lambda x: jax.jvp(solve, (x,), (1.0,)))
    expected = (with_slope(1 + 1e-5)[0] - with_slope(1 - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(with_slope(1.0)[1], expected, rtol=1e-5, atol=1e-7)


def test_an_optimum_has_second_derivatives_and_a_slope_at_zero_skew(model):
    def least(skew):
        return rj.min_risk(rj.NMVM(model.mixing, model.mu, skew * model.gamma, model.sigma), CVAR).risk

    derivatives = jax.jit(lambda x: jax.jvp(jax.value_and_grad(least), (x,), (1.0,)))
    (above, slope_above), (below, slope_below) = derivatives(1e-3)[0], derivatives(-1e-3)[0]
    slope, curvature = derivatives(0.0)[1]
    assert slope == pytest.approx(float((above - below) / 2e-3), rel=1e-5)
    assert curvature == pytest.approx(float((slope_above - slope_below) / 2e-3), rel=1e-5)


def test_an_impossible_request_is_marked_under_a_bare_derivative(model):
    value, slope = jax.jvp(lambda target: rj.min_risk(model, CVAR, target).risk, (1.0,), (1.0,))
    assert np.isnan(value) and np.isnan(slope)


def test_a_batch_equals_its_single_solves_and_a_bad_member_marks_only_itself(model):
    good = [rj.NMVM(model.mixing, model.mu * x, model.gamma, model.sigma) for x in (1.0, 0.5)]
    indefinite = eqx.tree_at(lambda m: m.sigma, good[0], model.sigma.at[0, 1].set(1.0).at[1, 0].set(1.0))
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), good[0], indefinite, good[1], good[1])

    def solve(member, cap):
        return rj.frontier(member, CVAR, points=2, constraints=rj.Constraints(upper=cap))

    fronts = jax.jit(jax.vmap(solve))(batch, np.array([0.3, 0.3, 0.01, 0.3]))
    assert fronts.status[:, 0].tolist() == [rj.Status.OK, rj.Status.INVALID, rj.Status.INFEASIBLE, rj.Status.OK]
    assert np.isnan(fronts.risk[1:3]).all() and not fronts.ok[1:3].any()
    for member, single in zip((0, 3), good, strict=True):
        np.testing.assert_allclose(fronts.weights[member], solve(single, 0.3).weights, atol=1e-12)


def test_fit_measure_and_frontier_lower_for_cuda_with_no_host_callback():
    def pipeline(returns):
        model = rj.fit(returns, "nig").model
        front = rj.frontier(model, CVAR, points=3)
        return (
            front.weights,
            rj.VaR(0.99)(model.portfolio(front.weights[0])),
            rj.EVaR(0.99)(model.portfolio(front.weights[0])),
        )

    text = jax.export.export(jax.jit(pipeline), platforms=["cuda"])(jax.ShapeDtypeStruct((256, 4), float)).mlir_module()
    targets = set(re.findall(r"custom_call @(\w+)", text))
    assert "stablehlo.while" in text and "xla_cpu_small_call" not in text
    assert targets and all(target.startswith("cu") for target in targets), targets


STRICT_CALLS = {
    "risk_parity": CALLS["risk_parity"],
    "frontier": lambda model, x: rj.frontier(
        model, CVAR, 3, constraints=rj.Constraints(upper={0: 0.1 * x}, previous=1 / 12, turnover=x, cost=1e-4)
    ),
    "descend": lambda model, x: rj.descend(lambda w: ((w - x * model.mu) ** 2).sum() + 1, np.ones(12) / 12),
}


@pytest.mark.parametrize("call", STRICT_CALLS)
def test_an_optimiser_and_its_gradient_trace_under_strict_promotion(model, call):
    def weight(model, x):
        return STRICT_CALLS[call](model, x).weights.ravel()[0]

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(jax.grad(weight, (0, 1)), model, 1.0)[1].shape == ()


def test_strict_promotion_changes_no_result(model):
    expected = rj.frontier(model, CVAR, points=2, constraints=rj.Constraints(upper=0.3))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        front = rj.frontier(model, CVAR, points=2, constraints=rj.Constraints(upper=0.3))
    np.testing.assert_array_equal(front.weights, expected.weights)
