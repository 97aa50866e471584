"""The loop of the interior point: when it changes phase, when it starts again and when it ends.

    1. interior steps, until the duality gap is small
    2. guess which bounds hold, and put the point on them
    3. finishing steps: a bound that cuts one short changes sides, and whole ones converge on the active set

A warm start begins at 3. A finish that does not end soon gives way to a cold start that goes further in.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.trees import choose
from riskjax.optimise.interior_point import paired
from riskjax.optimise.interior_point.boxed import Boxed
from riskjax.optimise.interior_point.lagrangian import Iterate, Lagrangian, lagrangian, proves_conflict, residual
from riskjax.optimise.interior_point.step import Held, Step, newton_step, on_active_set
from riskjax.optimise.programme import Programme
from riskjax.optimise.solver import HORIZON, SolverStatus, first_status
from riskjax.optimise.terms import APEX, TIP

WARM, COLD, LAST = range(3)
# For each of those attempts, the duality gap at which the finish begins, and the most steps that it may take.
DUALITY_GAPS, FINISHING_STEPS = (0.0, 1e-7, 1e-11), (12, 40, 200)
INTERIOR_STEPS = 80
# A term's own pairs recover badly from a wrong guess, so with them it comes later.
PAIRED_GAPS = (0.0, 1e-10, 1e-12)
# Those gaps are relative to the size of the point, down to this.
SMALLEST_SIZE = 1e-3
# How far below the duality gap that is asked for an error may keep the interior steps going.
PATIENCE = 1e4
# A point this far out that cannot be finished is on its way to the horizon.
FAR = 1e6
# Rows that depend on each other can give multipliers beyond this, whose rounding would spoil the certificate.
SWOLLEN = 1e6
# A gap below this share of its dual is taken to be closed.
SLIGHT = 1e-2
# A finish ends with an error below EXACT, after a whole step shorter than SHORT, or after three from below CALM.
EXACT, SHORT, CALM = 2e-14, 1e-7, 1e-9
PAIRED_CALM = 1e-11


class Progress(NamedTuple):
    attempt: Array
    finishing: Array
    steps: Array
    """In this phase."""
    calm_steps: Array
    weight: Scalar
    """Of the objective: zero once that has run away, when all that is left to find is whether any point is feasible."""

    @staticmethod
    def begun(attempt: Array, weight: Scalar) -> "Progress":
        return Progress(attempt, attempt == WARM, jnp.zeros((), int), jnp.zeros((), int), weight)


class State(NamedTuple):
    at: Iterate
    held: Held
    progress: Progress
    status: Array


def iterate(programme: Programme, box: Boxed, cold: Iterate, first: State) -> State:
    return lax.while_loop(
        lambda state: state.status == SolverStatus.RUNNING, lambda state: _advance(programme, box, cold, state), first
    )


class _Errors(NamedTuple):
    miss: Scalar
    """The most by which a row misses its slack."""
    largest: Scalar
    """Of all the conditions of optimality, the gradient's relative to `scale`."""
    scale: Scalar
    """Of the multipliers."""
    slope: Scalar
    """The gradient's, as it is."""


def _advance(programme: Programme, box: Boxed, cold: Iterate, state: State) -> State:
    at, held, progress, _ = state
    finishing = progress.finishing
    mean_product = jnp.where(finishing, 0.0, (at.gaps * at.duals).sum() / jnp.maximum(box.bounded.sum(), 1))
    local = lagrangian(programme, box, at, APEX + mean_product, progress.weight)
    miss, error, scale, slope = _errors(programme, box, state, local)
    exact = finishing & (error * jnp.sqrt(scale) <= EXACT)

    step = newton_step(box, at, local, held, finishing, mean_product)
    stride = jnp.where(finishing, local.longest(step.changes.direction.x), 1.0)
    length = jnp.where(exact, 0.0, jnp.minimum(stride, step.length))
    moved = step.taken(box, at, local, length)

    size, blocked = jnp.clip(local.size, SMALLEST_SIZE, 1), (step.length < 1) & (step.length <= stride) & ~exact
    near = _is_near(moved, local, step, length, error, progress.attempt, size) | (progress.steps >= INTERIOR_STEPS)
    held = jnp.where(finishing, held ^ (blocked & step.blocking), near & _guess(box, moved, step, size))
    moved = choose(finishing | near, on_active_set(box, moved, held), moved)

    if local.pairs:
        # No step is whole, and the error falls by a share each time, so large multipliers may excuse less of it.
        whole = finishing & (jnp.maximum(error, slope / jnp.sqrt(scale)) <= PAIRED_CALM)
        # The pairs would not survive a finish at the tip of a cone, where the point is exact already.
        ended = ~finishing & near & (local.size <= TIP)
    else:
        whole = finishing & (length == 1)
        ended = whole & _is_short(step, local)
    progress = progress._replace(
        finishing=finishing | near,
        steps=jnp.where(~finishing & near, 0, progress.steps + 1),
        calm_steps=jnp.where(whole & (error <= CALM), progress.calm_steps + 1, 0),
    )
    solved, conflict = exact | ended | (progress.calm_steps >= 3), proves_conflict(box, at, local)
    status = first_status(
        (conflict, SolverStatus.INFEASIBLE),
        ((progress.weight == 0) & ((miss <= CALM) | solved), SolverStatus.UNBOUNDED),
        (solved, SolverStatus.SOLVED),
    )
    # After a breakdown the last point stays, to show where it happened.
    sound = jnp.isfinite(moved.point).all()
    moved = moved._replace(
        point=jnp.where(sound, moved.point, at.point),
        multipliers=jnp.where(conflict, at.multipliers, moved.multipliers),
    )
    return _started_again_if_lost(box, cold, State(moved, held, progress, status), sound & (error < jnp.inf))


def _errors(programme: Programme, box: Boxed, state: State, local: Lagrangian) -> _Errors:
    at, misses = state.at, local.misses
    if programme.row_terms:
        # Where the objective is flat each step is noise, and a curved row with room to spare never meets its slack.
        rows, loose = box.slacks_of(at.point) + misses, ~box.slacks_of(state.held.any(0) | box.pinned)
        spare = loose & (rows >= programme.low) & (rows <= programme.high)
        misses = jnp.where(state.progress.finishing & spare, 0.0, misses)
    miss, scale = jnp.abs(misses).max(), 1 + jnp.abs(at.multipliers).max()
    slope = jnp.abs(residual(box, at, local)).max()
    largest = jnp.maximum(slope / scale, miss)
    return _Errors(miss, jnp.maximum(largest, paired.error(local)) if local.pairs else largest, scale, slope)


def _is_near(
    moved: Iterate, local: Lagrangian, step: Step, length: Scalar, error: Scalar, attempt: Array, size: Scalar
) -> Array:
    """Whether this interior step ends near enough to the optimum for the finish to begin."""
    duality_gap, lag = (moved.gaps * moved.duals).sum(), SLIGHT * (1 - length) * error
    if not local.pairs:
        # The error delays the finish only so far: one that interior steps do not lower is at a corner.
        return duality_gap + jnp.minimum(lag, PATIENCE * duality_gap) <= jnp.array(DUALITY_GAPS)[attempt] * size
    duality_gap = duality_gap + lag + paired.duality_gap(local, step.changes.of_pairs, length)
    # At the tip no finish follows, and the gap can close before the slope has settled.
    return (duality_gap <= jnp.array(PAIRED_GAPS)[attempt] * size) & ((local.size > TIP) | (error <= CALM / 10))


def _guess(box: Boxed, at: Iterate, step: Step, size: Scalar) -> Held:
    """The bounds that hold at the optimum, as the last interior step shows them. Of two, it is the nearer."""
    other_is_nearer = (box.bounded & (at.gaps < at.gaps[::-1]))[::-1]
    return (step.closing | (at.gaps < SLIGHT * size * at.duals)) & box.bounded & ~other_is_nearer


def _is_short(step: Step, local: Lagrangian) -> Array:
    """Whether the error that a whole step leaves, which goes with its square, is rounding."""
    direction = step.changes.direction
    move = jnp.abs(direction.x).sum() / local.size + jnp.abs(local.pull).max()
    return (move <= SHORT) & (jnp.abs(direction.multipliers).max() <= 10 * SHORT)


def _started_again_if_lost(box: Boxed, cold: Iterate, state: State, sound: Array) -> State:
    progress, running = state.progress, state.status == SolverStatus.RUNNING
    extent = jnp.abs(box.x(state.at.point)).max()
    spent = progress.finishing & (progress.steps > jnp.array(FINISHING_STEPS)[progress.attempt])
    lost = spent | ~sound
    ran_away = (extent > jnp.where(lost, FAR, HORIZON)) & (progress.attempt != WARM) & (progress.weight > 0)
    swollen = (progress.attempt == WARM) & (jnp.abs(state.at.multipliers).max() > SWOLLEN)
    failed = running & ~ran_away & (lost | swollen | (extent > HORIZON))
    stalled = failed & (progress.attempt == LAST)
    afresh = Progress.begun(progress.attempt + failed, jnp.where(ran_away, 0.0, progress.weight))
    again = State(cold, jnp.zeros_like(state.held), afresh, state.status)
    state = state._replace(status=jnp.where(stalled, SolverStatus.STALLED, state.status))
    return choose(running & (failed | ran_away) & ~stalled, again, state)
