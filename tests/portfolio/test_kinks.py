"""Derivatives where pieces of the solution meet, against one-sided differences. A solver's cases share one program."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import riskjax as rj

STEP, COUNT = 1e-7, 4
LOOSE = {
    "lower": np.zeros(COUNT),
    "upper": np.ones(COUNT),
    "previous": np.full(COUNT, 0.25),
    "turnover": 9.0,
    "gross": 9.0,
    "cost": 0.0,
    "budget": 1.0,
    "group": np.array([-9.0, 9.0]),
    "variances": np.array([1.0, 1.3, 2.0, 3.0]),
    "means": np.array([1.0, 3.0, 2.0, 5.0]),
}
as_case = ravel_pytree(LOOSE)[1]
NAMES = [name for name in sorted(LOOSE) for _ in np.ravel(LOOSE[name])]
LIMITS = np.isin(NAMES, ["variances", "means"], invert=True)


def ends(solver, numbers):
    """Of the frontier: the least risk and the highest mean in percent, the risk at the top, and both portfolios."""
    case = as_case(numbers)
    variances, means, (low, high) = (case.pop(name) for name in ("variances", "means", "group"))
    sigma = 1e-4 * (jnp.diag(variances) + 0.2)
    model = rj.NMVM(rj.Constant(), 1e-3 * means, np.zeros(COUNT), sigma)
    limits = rj.Constraints(**case | {"cost": 0.01 * case["cost"]}, groups={"a": ([0, 1], low, high)})
    front = rj.frontier(model, rj.CVaR(0.95), 2, constraints=limits, solver=solver)
    return jnp.concatenate([100 * jnp.stack([front.risk[0], front.mean[1], front.risk[1]]), front.weights.ravel()])


@pytest.fixture(scope="module", params=["active_set", "interior_point"])
def with_slope(request):
    return jax.jit(lambda numbers, direction: jax.jvp(functools.partial(ends, request.param), (numbers,), (direction,)))


def outside(with_slope, case, direction):
    """How far each slope is from lying between its one-sided differences, and whether both of those exist."""
    numbers = ravel_pytree(LOOSE | case)[0]
    value, slope = map(np.asarray, with_slope(numbers, direction))
    assert np.isfinite(value).all() and np.isfinite(slope).all()
    sides = np.array([(with_slope(numbers + step * direction, direction)[0] - value) / step for step in (STEP, -STEP)])
    both = np.isfinite(sides).all()
    # Where no portfolio is left, the least risk is infinite and the highest mean minus infinity.
    sides[:, :2] = np.where(np.isnan(sides[:, :2]), [[np.inf, -np.inf], [-np.inf, np.inf]], sides[:, :2])
    return np.maximum(np.maximum(sides.min(0) - slope, slope - sides.max(0)), 0), both


def axes(case):
    for place, name in enumerate(NAMES):
        if name != "cost" or case.get("cost"):
            yield name, np.eye(len(NAMES))[place]


def arrays(**parts):
    return {name: np.array(value, float) for name, value in parts.items()}


# Each has one coincidence, so that two pieces meet and every figure has a slope between theirs.
SIMPLE = {
    "a cap at the previous weight": arrays(upper=[0.4, 1, 1, 1], previous=[0.4, 0.2, 0.1, 0.3], turnover=0.1),
    "the same with costs": arrays(upper=[0.4, 1, 1, 1], previous=[0.4, 0.15, 0.1, 0.35], cost=0.11),
    "the same, pressed against": arrays(upper=[0.2, 1, 1, 1], previous=[0.2, 0.15, 0.3, 0.35], cost=0.02),
    "a floor at the previous weight": arrays(lower=[0, 0, 0, 0.2], previous=[0.1, 0.2, 0.5, 0.2], turnover=0.15),
    "a pinned weight": arrays(lower=[0.1, 0, 0, 0], upper=[0.1, 1, 1, 1]),
    "two kinks": arrays(lower=[-1] * 4, previous=[0.5, 0.3, 0.2, 0], gross=1.2, cost=0.16, variances=[1, 1.3, 2, 30]),
    "caps that fill the budget at the top": arrays(upper=[0.5] * 4),
    "a group at its members' caps": arrays(upper=[0.2, 0.25, 1, 1], group=[-9, 0.45]),
    "costs that forbid every trade": arrays(cost=3.0),
    "a group held to one figure": arrays(group=[0.3, 0.3]),
}


@pytest.mark.parametrize("case", SIMPLE)
def test_where_two_pieces_meet_every_slope_lies_between_the_one_sided_ones(with_slope, case):
    for name, direction in axes(SIMPLE[case]):
        misses, both = outside(with_slope, SIMPLE[case], direction)
        assert misses[: None if both else 2].max() < 1e-4, (name, direction.argmax(), misses.round(4))


def test_a_book_that_is_already_optimal_moves_as_if_it_had_no_previous_weights(with_slope):
    numbers, direction = ravel_pytree(LOOSE)[0], np.where(LIMITS, 0.0, np.cos(np.arange(len(NAMES))))
    value, expected = with_slope(numbers, direction)
    slope = with_slope(ravel_pytree(LOOSE | {"previous": value[3:7]})[0], direction)[1]
    assert np.abs(expected[3:7]).max() > 0.01
    np.testing.assert_allclose(slope, expected, atol=1e-9)


@pytest.mark.slow
def test_where_many_pieces_meet_the_least_risk_and_the_highest_mean_keep_between_their_one_sided_slopes(with_slope):
    rng, kinked = np.random.default_rng(0), 0
    for _ in range(60):
        # In eighths, and round the previous weights, so that much coincides exactly.
        previous = (rng.multinomial(12, [0.25] * 4) - 1) / 8
        lower, upper = (previous + sign * rng.choice([0, 0, 1, 2, 8], COUNT) / 8 for sign in (-1, 1))
        case = arrays(lower=lower, upper=upper, previous=previous, cost=rng.choice([0, 0.05, 0.3]))
        case |= arrays(turnover=rng.choice([0, 0.25, 0.5, 9]), gross=np.abs(previous).sum() + rng.choice([0, 0.25, 9]))
        case |= arrays(group=previous[:2].sum() + rng.choice([0, 0.125, 9], 2) * [-1, 1])
        case |= arrays(variances=rng.uniform(1, 4, COUNT), means=rng.uniform(0, 5, COUNT))
        shifts = rng.normal(size=(3, len(NAMES))) * (np.array(NAMES) != "cost")
        for name, direction in [*axes(case), *(("several", shift) for shift in shifts)]:
            misses, both = outside(with_slope, case, direction)
            assert misses[:2].max() < 1e-4, (case, name, direction, misses)
            kinked += not both
    assert kinked > 100
