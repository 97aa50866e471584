"""Any differentiable objective of the weights, minimised by an Optax optimiser within the constraints."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from riskjax.errors import ConvergenceError, InputError, UnboundedError
from riskjax.laws.names import Names
from riskjax.numerics.boundary import Scalar, as_float, is_traced, marked
from riskjax.numerics.convex import certificate
from riskjax.numerics.convex.active_set import HORIZON, SOLVED, Solution, Start, cold_start, solve
from riskjax.numerics.convex.programme import COST, Programme, Vector
from riskjax.numerics.convex.running import choose
from riskjax.numerics.convex.search import minimum
from riskjax.numerics.convex.sensitivity import differentiable
from riskjax.numerics.convex.sparse import find
from riskjax.numerics.kernel import as_one_kernel
from riskjax.portfolio.assessment import status_of
from riskjax.portfolio.conflicts import explain_conflict
from riskjax.portfolio.constraints import Constraints
from riskjax.portfolio.mandate import Mandate, require_room, resolve
from riskjax.portfolio.problem import limits_of
from riskjax.portfolio.request import number, plain_failure, whole
from riskjax.portfolio.result import Status

# The optimiser's updates are scaled up after a step that gains, and down after one that is taken back.
GROWTH, SHRINKAGE = 1.1, 0.5
# A loss below this share of the objective is rounding.
NOISE = 1e-14


class Descent(eqx.Module):
    """Where `descend` ended. For a convex objective, `gap` bounds `(value − least possible value) / |value|`."""

    weights: Float[Array, " assets"]
    value: Scalar
    gap: Scalar
    steps: Int[Array, ""]
    ok: Bool[Array, ""]
    status: Int[Array, ""]
    names: Names = eqx.field(static=True)


def descend(
    objective: Callable[[Array], ArrayLike],
    start: Any,
    optimizer: optax.GradientTransformation | None = None,
    constraints: Constraints | None = None,
    *,
    steps: int = 20_000,
    tolerance: float = 1e-6,
    throw: bool = True,
) -> Descent:
    """Minimise `objective(weights)`, plus any trading costs, until `gap` is within `tolerance`.

    The objective always gets an array. If `start` is a dict or a Series, its keys name the assets for the constraints.
    The optimiser, L-BFGS by default, sees the projected gradient, and its steps are scaled so that the objective falls.
    With `throw=False` a descent that runs out of steps returns its best weights, with `ok` false.
    """
    names = tuple(map(str, start.keys())) if hasattr(start, "items") else None
    start = as_float([weight for _, weight in start.items()] if names else start, "start")
    if start.ndim != 1 or not start.size or (not is_traced(start) and not np.isfinite(start).all()):
        raise InputError(f"start must hold one finite weight for each asset. Got an array of shape {start.shape}.")
    mandate = resolve(constraints, names, len(start))
    if throw:
        require_room(constraints, mandate, names)
    most_steps, tolerance = np.asarray(whole(steps, "steps", 1)), number(tolerance, "tolerance")
    result = Descent(
        *_descend(objective, optimizer or _default_optimizer(), mandate, start, most_steps, tolerance), names
    )
    if throw and not is_traced(result.ok) and not result.ok:
        raise _failure(result, constraints, mandate)
    return result


@functools.cache
def _default_optimizer() -> optax.GradientTransformation:
    return optax.lbfgs(linesearch=None)


def _failure(result: Descent, constraints: Constraints | None, mandate: Mandate) -> Exception:
    status = Status(int(result.status))
    if status == Status.INVALID:
        return InputError(
            "The objective or its gradient is not finite at the feasible point nearest to start. Start elsewhere."
        )
    if status == Status.UNBOUNDED:
        return UnboundedError("The objective is unbounded: it falls without end. Give finite lower and upper bounds.")
    if status == Status.UNSOLVED:
        return ConvergenceError(
            f"After {result.steps} steps the gap is still {result.gap:.2g}. Raise steps or tolerance, or try another "
            "optimizer; an objective with kinks may never get there. With throw=False the best weights are returned."
        )
    return explain_conflict(constraints, mandate) or plain_failure(np.asarray(result.status))


class _Point(NamedTuple):
    x: Vector
    value: Scalar
    gradient: Vector
    projected: Vector
    """The gradient, less what the limits hold back. Unlike the gradient, it vanishes at the optimum."""
    solution: Solution
    """The active limits and their multipliers."""
    excess: Scalar


class _State(NamedTuple):
    point: _Point
    optimizer: Any
    update: Vector
    scale: Scalar
    probe: Scalar
    """The length of the gradient step that is projected: about the inverse of the curvature."""
    start: Start
    size: Scalar
    steps: Array


@eqx.filter_jit
def _descend(
    objective: Callable[[Array], ArrayLike],
    optimizer: Any,
    mandate: Mandate,
    start: Vector,
    steps: Array,
    tolerance: Scalar,
) -> tuple[Array, ...]:
    limits = limits_of(mandate)
    programme = limits.programme.with_cost(0.0, limits.costs * limits.size)
    if np.shape(shape := jax.eval_shape(objective, start)) != ():
        raise InputError(f"The objective must return one number, not {shape}.")
    # What the objective closes over becomes an argument, so that the optimum can be differentiated in it.
    function, captured = jax.closure_convert(lambda x: jnp.asarray(objective(x * limits.size), float), start)

    def smooth(captured: Any, x: Vector) -> Scalar:
        return function(x, *captured)

    def descend_within(programme: Programme, x: Vector) -> _State:
        fixed = functools.partial(smooth, lax.stop_gradient(captured))
        return _loop(
            fixed, optax.with_extra_args_support(optimizer), *lax.stop_gradient((programme, x, steps, tolerance))
        )

    last = relaxed = descend_within(programme, start / limits.size)
    if mandate.max_holdings is not None:
        nearest = find(minimum, programme.with_cost(-relaxed.point.x, 0.0), mandate.max_holdings).solution
        programme = programme.restricted(nearest.x != 0)
        last = descend_within(programme, nearest.x)
        last = choose(nearest.status == SOLVED, last, last._replace(point=last.point._replace(solution=nearest)))
    point = last.point
    x = differentiable(programme, point.solution._replace(x=point.x), smooth, captured)
    status = status_of(programme, point.solution._replace(x=point.x))
    status = jnp.select(
        [
            status != Status.OK,
            ~jnp.isfinite(point.value + point.excess),
            jnp.abs(point.x).max() > HORIZON,
            point.excess > tolerance * last.size,
        ],
        [status, int(Status.INVALID), int(Status.UNBOUNDED), int(Status.UNSOLVED)],
        int(Status.OK),
    )
    usable = (status == Status.OK) | (status == Status.UNSOLVED)
    gap = (point.value - relaxed.point.value + relaxed.point.excess) / last.size
    figures = (x * limits.size, smooth(captured, x) + programme.terms(x)[COST], jnp.maximum(gap, 0))
    return *(marked(figure, usable) for figure in figures), last.steps, status == Status.OK, status


def _loop(
    smooth: Callable[[Vector], Scalar], optimizer: Any, programme: Programme, x: Vector, steps: Array, tolerance: Scalar
) -> _State:
    def total(x: Vector) -> Scalar:
        return smooth(x) + programme.terms(x)[COST]

    def nearest(x: Vector, cost_weight: ArrayLike, start: Start) -> Start:
        return as_one_kernel(solve, programme.with_cost(-x, cost_weight * programme.bends[COST]), start)

    def step(state: _State) -> _State:
        old, first = state.point, state.steps == 0
        start = nearest(old.x + state.scale * state.update, 0.0, state.start)
        x = start.solution.x
        value, gradient = jax.value_and_grad(smooth)(x)
        value += programme.terms(x)[COST]
        secant = jnp.linalg.norm(x - old.x) / jnp.linalg.norm(gradient - old.gradient)
        longest = jnp.maximum(jnp.abs(x).max(), 1) / jnp.maximum(jnp.abs(gradient).max(), 1e-300)
        probe = jnp.where(
            first,
            longest / 100,
            jnp.where(secant > 0, jnp.minimum(state.probe**0.9 * secant**0.1, 100 * longest), state.probe),
        )
        probed = nearest(x - jnp.nan_to_num(probe * gradient), jnp.nan_to_num(probe), start)
        solution = probed.solution._replace(multipliers=probed.solution.multipliers / probe)
        excess = certificate.excess(programme, x, gradient, solution.multipliers)
        new = _Point(x, value, gradient, (x - solution.x) / probe, solution, excess)
        gained = first | (jnp.isfinite(excess) & (value <= old.value + NOISE * state.size))
        point = choose(gained, new, old)
        update, memory = optimizer.update(
            point.projected, state.optimizer, point.x, value=point.value, grad=point.projected, value_fn=total
        )
        size = jnp.maximum(
            jnp.abs(point.value), jnp.where(first, 0, state.size) * 0 + 1e-6 * first_size(state, point, first)
        )
        return _State(
            point,
            memory,
            update,
            jnp.clip(state.scale * jnp.where(gained, GROWTH, SHRINKAGE), 1e-9, CAP),
            jnp.where(jnp.isfinite(probe), probe, state.probe),
            probed,
            size,
            state.steps + 1,
        )

    def first_size(state, point, first):
        return jnp.where(first, jnp.abs(point.gradient).max(), state.size)

    def unfinished(state: _State) -> Array:
        point = state.point
        going = (
            (point.excess > tolerance * state.size)
            & (point.solution.status == SOLVED)
            & (jnp.abs(point.x).max() <= HORIZON)
        )
        return (state.steps == 0) | (going & (state.steps < steps))

    start, zero = cold_start(programme, len(x)), jnp.zeros(())
    first = _State(
        _Point(x, zero, 0 * x, 0 * x, start.solution, zero),
        optimizer.init(x),
        0 * x,
        zero + 1,
        zero,
        start,
        zero,
        jnp.asarray(0),
    )
    return lax.while_loop(unfinished, step, first)


CAP = 1e6
