"""A primal active-set method: step to the optimum of the current face, stop at the first limit, or leave the face.

Each row has a slack, which is treated as one more bounded variable: a fixed slack is an active row. A start that
misses some rows closes all the misses in proportion as it goes, so the solution of one programme is a good start
for the next, and a conflict that no release can cure proves that there is no solution.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex import inverse as inverses
from riskjax.numerics.convex import product as products
from riskjax.numerics.convex.face import Step, face_step
from riskjax.numerics.convex.programme import APEX, COST, TILT, Programme, Vector, norm_of
from riskjax.numerics.extremes import magnitude, place_of_least

SOLVED, INFEASIBLE, UNBOUNDED, STALLED, OUT_OF_SLOTS, RUNNING = range(6)

# On the reduced gradient, in the objective's units. A gap of 1e-8 over a thousand variables needs this much.
OPTIMALITY = 1e-12
# The rounding of a sum, relative to its terms.
ROUNDING = 1e-14
# A row may be missed by this much, and by up to LEEWAY where nothing can close the miss.
FEASIBILITY, LEEWAY = 1e-12, 2e-10
# Refinements of one face before the inverse is rebuilt, and before the point is taken as it is.
REBUILD_AFTER, SETTLE_AFTER = 4, 12
# A variable beyond this is on its way to infinity.
HORIZON = 1e9
# A step that leaves less than this share of the norm is on its way to the tip of the cone.
COLLAPSE = 0.1


class Solution(NamedTuple):
    x: Vector
    multipliers: Float[Array, " rows"]
    """Positive at `high` and negative at `low`. For an infeasible programme, the combination of rows that conflicts."""
    reduced_gradient: Vector
    free: Bool[Array, " variables"]
    floor: Vector
    """The lower end of the linear piece that each variable is in."""
    binding: Bool[Array, " rows"]
    """The active rows that are independent on the free variables."""
    status: Array


class Start(NamedTuple):
    """Where a solve begins: the last solution, and the duals, the inverse and the product that went with it."""

    solution: Solution
    dual: Float[Array, " terms"]
    inverse: inverses.Inverse
    product: products.Product

    def with_status(self, status: ArrayLike) -> "Start":
        return self._replace(solution=self.solution._replace(status=jnp.asarray(status)))


def cold_start(programme: Programme, slots: int) -> Start:
    """At the first kinks, which cost least in every row that bends there, or else at zero."""
    variables, rows = jnp.zeros_like(programme.lower), jnp.zeros_like(programme.low)
    x = programme.kinks[0] if len(programme.kinks) else variables
    solution = Solution(x, rows, variables, variables > 0, x, rows > 0, jnp.asarray(RUNNING))
    return Start(solution, jnp.zeros(len(programme.slopes)), inverses.empty(len(x), slots), products.at_zero(len(x)))


class _State(NamedTuple):
    point: Float[Array, " variables+rows"]
    floor: Float[Array, " variables+rows"]
    ceiling: Float[Array, " variables+rows"]
    """With `floor`, the linear piece in which each variable or slack may move: a single point if it is fixed."""
    product: products.Product
    dual: Float[Array, " terms"]
    angle: Scalar
    binding: Bool[Array, " rows"]
    inverse: inverses.Inverse
    forgiven: Float[Array, " rows"]
    """Misses too small to matter, which are not chased again."""
    refinements: Array
    status: Array
    steps: Array


def solve(programme: Programme, start: Start) -> Start:
    """Solve from `start`. After a failure the point is the start's, so the result can still start another solve."""
    variables, slots = len(programme.lower), len(start.inverse.variable_in)
    x = jnp.clip(start.solution.x, programme.lower, programme.upper)
    values, product = programme.terms(x), products.moved(start.product, programme.matrix, start.inverse, x)
    slack = jnp.where(values[:TILT] < programme.low + FEASIBILITY, programme.low, values[:TILT])
    point = jnp.concatenate([x, jnp.where(slack > programme.high - FEASIBILITY, programme.high, slack)])
    breaks = _breaks(programme)
    dual, norm = start.dual, norm_of(x, product.value)
    # The duals of a failure, or the huge ones of a linear programme, would drown the residual that a step corrects.
    reusable = (start.solution.status == SOLVED) & (jnp.abs(dual).max() < 1e4 * dual[COST])
    empty = (programme.lower > programme.upper).any() | (programme.low > programme.high).any()
    first = _State(
        point=point,
        floor=jnp.where(breaks <= point, breaks, -jnp.inf).max(0),
        ceiling=jnp.where(breaks >= point, breaks, jnp.inf).min(0),
        product=product,
        dual=jnp.where(reusable, dual, norm * (jnp.arange(len(dual)) == len(dual) + COST)),
        angle=values[TILT] / norm,
        binding=start.solution.binding,
        inverse=start.inverse,
        forgiven=jnp.zeros_like(slack),
        refinements=jnp.asarray(0),
        status=jnp.select([start.solution.status == OUT_OF_SLOTS, empty], [OUT_OF_SLOTS, INFEASIBLE], RUNNING),
        steps=jnp.asarray(0),
    )

    def fits(state: _State) -> Array:
        return (state.floor < state.ceiling)[:variables].sum() <= slots

    def iterate(state: _State) -> _State:
        free = state.floor < state.ceiling
        inverse = inverses.update(state.inverse, programme.matrix, free[:variables])
        x = state.point[:variables]
        gradients = programme.gradients(state.floor[:variables])
        dual = jnp.where(jnp.pad(free[variables:], (0, 2)), 0.0, state.dual)
        misses = _misses(programme, state.point, state.forgiven)
        # So long a solve may be going round a degenerate vertex, blocked by the rounding in its own steps.
        careful = state.steps > 2 * len(point)
        step = face_step(
            programme, inverse, x, state.product.value, gradients, dual, ~free[variables:], misses, state.angle, careful
        )
        move = jnp.concatenate([step.move, jnp.where(free[variables:], gradients[:TILT] @ step.move - misses, 0.0)])
        state = state._replace(dual=dual, binding=step.binding, inverse=inverse)
        state = _advance(programme, breaks, state, step, move)
        stale = state.refinements == REBUILD_AFTER
        inverse = lax.cond(stale, lambda _: inverses.empty(variables, slots), lambda kept: kept, inverse)
        return state._replace(inverse=inverse)

    most_steps = 200 + 20 * len(point)
    last = lax.while_loop(lambda s: (s.status == RUNNING) & (s.steps < most_steps) & fits(s), iterate, first)
    status = jnp.where(last.status != RUNNING, last.status, jnp.where(fits(last), STALLED, OUT_OF_SLOTS))
    x = jnp.where(status == SOLVED, last.point[:variables], x)
    inverse = lax.cond(status == STALLED, lambda _: inverses.empty(variables, slots), lambda kept: kept, last.inverse)
    unit, floor = jnp.where(status == SOLVED, last.dual[COST], 1.0), last.floor[:variables]
    reduced = (last.product.value + last.dual @ programme.gradients(floor)) / unit
    free = floor < last.ceiling[:variables]
    solution = Solution(x, last.dual[:TILT] / unit, reduced, free, floor, last.binding, status)
    return Start(solution, last.dual, inverse, last.product)


def _breaks(programme: Programme) -> Float[Array, "breaks variables+rows"]:
    """The lower bounds, the kinks and the upper bounds of the variables and the slacks."""
    kinks = jnp.clip(programme.kinks, programme.lower, programme.upper)
    of_variables = jnp.concatenate([programme.lower[None], kinks, programme.upper[None]])
    return jnp.concatenate([of_variables, jnp.stack([programme.low] * (len(kinks) + 1) + [programme.high])], axis=1)


def _misses(programme: Programme, point: Array, forgiven: Array) -> Float[Array, " rows"]:
    """How far each row lies below its slack. Rounding is left alone: nearly parallel rows would amplify it."""
    x, slack = jnp.split(point, [len(programme.lower)])
    misses = slack - forgiven - programme.terms(x)[:TILT]
    return jnp.where(jnp.abs(misses) > ROUNDING * (jnp.abs(x).sum() + jnp.abs(slack) + APEX), misses, 0.0)


def _rates(programme: Programme, x: Vector, dual: Array, offset: Array | float) -> Float[Array, "2 variables+rows"]:
    """How fast `offset·x + dual·(terms - slacks)` grows as each variable or slack moves up, and as it moves down."""
    straight, bends = offset + dual @ programme.slopes, (dual[:, None, None] * programme.bends).sum(0)
    up = straight + jnp.where(x >= programme.kinks, bends, -bends).sum(0)
    down = straight + jnp.where(x > programme.kinks, bends, -bends).sum(0)
    return jnp.stack([jnp.concatenate([up, -dual[:TILT]]), jnp.concatenate([-down, dual[:TILT]])])


def _advance(programme: Programme, breaks: Array, state: _State, step: Step, move: Array) -> _State:
    """Go as far along `move` as the limits allow, then fix or release at most one variable or slack."""
    variables, index = len(programme.lower), jnp.arange(len(move))
    free = state.floor < state.ceiling
    shortfall, size = jnp.abs(step.shortfalls).max(), magnitude(state.point[:variables])
    stuck = shortfall > FEASIBILITY * jnp.maximum(size, 1)

    wall = jnp.where(move > 0, state.ceiling, state.floor)
    room = jnp.abs(wall - state.point)
    # At the tip of the cone a move is rounded at the size of the apex, though the point is zero.
    slop = 10 * ROUNDING * jnp.maximum(size, APEX)
    fractions = jnp.where(jnp.abs(move) > room + slop, room / jnp.abs(move), 1.0)
    nearest = place_of_least(fractions)
    length = jnp.where(stuck, 0.0, fractions[nearest])
    blocked = (index == nearest) & (length < 1) & ~stuck
    point = jnp.where(blocked, wall, jnp.clip(state.point + length * move, state.floor, state.ceiling))
    x, dual = point[:variables], state.dual + length * step.dual_move
    product = products.moved(state.product, programme.matrix, state.inverse, x)
    arrived = (length == 1) & ~step.optimum.endless

    rates = _rates(programme, x, dual, product.value)
    noise = ROUNDING * (jnp.abs(dual) @ magnitude(programme.slopes) + jnp.abs(x).sum() / 10)
    tolerance = OPTIMALITY * dual[COST] + noise
    movable = jnp.stack([point < breaks[-1], point > breaks[0]]) & ~free
    inside = (state.floor < point) & (point < state.ceiling)
    unsettled = magnitude(jnp.where(inside, rates[0], 0.0))

    def steepest() -> tuple[Array, Array, Array]:
        offers = jnp.where(movable, rates, jnp.inf).ravel()
        choice = place_of_least(offers)
        return choice, arrived & (offers[choice] < -tolerance - 10 * unsettled), dual

    def first_to_help() -> tuple[Array, Array, Array]:
        """The dual ratio test: of those that can close the shortfall, the one whose reduced gradient vanishes first."""
        helps = _rates(programme, x, step.conflict, 0.0)
        able = movable & (helps > 1e-10 * jnp.abs(step.conflict).max())
        choice = jnp.argmin(jnp.where(able, jnp.where(rates > 0, rates / helps, (rates - noise) * helps), jnp.inf))
        shift = jnp.maximum(rates / helps, 0).ravel()[choice]
        return choice, able.any(), dual - jnp.where(able.any(), shift, 0.0) * step.conflict

    choice, releasing, dual = lax.cond(stuck, first_to_help, steepest)
    rises, falls = releasing & (index == choice), releasing & (index + len(index) == choice)

    norm = norm_of(x, product.value)
    drift = jnp.abs(norm - step.optimum.norm) + jnp.abs(programme.slopes[TILT] @ x - norm * step.optimum.angle)
    hopeless = stuck & ~releasing
    forgiven = state.forgiven + jnp.where(hopeless | ~stuck, step.shortfalls, 0.0)
    exact = (jnp.maximum(unsettled, drift) <= tolerance) & ~_misses(programme, point, forgiven).any()
    # Duals go with the norm, but a step leaves those of redundant rows as they were. Near the tip they would swamp all.
    shrinkage = dual[COST] / state.dual[COST]
    outsized = (shrinkage < COLLAPSE) & jnp.pad(~step.binding, (0, 2)) & (dual != 0)
    dual = jnp.where(outsized, shrinkage * dual, dual)
    refinements = jnp.where(arrived & ~releasing & ~outsized.any(), state.refinements + 1, 0)
    status = jnp.select(
        [
            hopeless & (shortfall > LEEWAY),
            jnp.isnan(norm + dual.sum()),
            magnitude(x) > HORIZON,
            (refinements > 0) & (exact | (refinements == SETTLE_AFTER)),
        ],
        [INFEASIBLE, STALLED, UNBOUNDED, SOLVED],
        RUNNING,
    )
    next_below = jnp.where(breaks < point, breaks, -jnp.inf).max(0)
    next_above = jnp.where(breaks > point, breaks, jnp.inf).min(0)
    return state._replace(
        point=point,
        floor=jnp.where(blocked, wall, jnp.where(falls, next_below, state.floor)),
        ceiling=jnp.where(blocked, wall, jnp.where(rises, next_above, state.ceiling)),
        product=product,
        dual=jnp.where(status == INFEASIBLE, step.conflict, dual),
        angle=jnp.where(arrived, step.optimum.angle, state.angle),
        forgiven=forgiven,
        refinements=jnp.where(status == RUNNING, refinements, 0),
        status=status,
        steps=state.steps + 1,
    )
