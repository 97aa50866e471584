"""A heuristic for optima with few nonzero variables: drop the smallest until few enough are left, then swap."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex.active_set import OUT_OF_SLOTS, RUNNING, SOLVED, Start
from riskjax.numerics.convex.programme import Programme
from riskjax.numerics.convex.running import run
from riskjax.numerics.convex.search import Answer, Found
from riskjax.numerics.trees import choose

Task = Callable[[Programme, Start], Found]
Mask = Bool[Array, " variables"]

# The status when the programme has solutions, but the heuristic met none that is sparse enough.
NONE_SPARSE = RUNNING + 1
# How many outsiders, the most promising first, are tried in each insider's place before the swaps end.
ENTRANTS = 12
# A swap must gain this share of the score.
GAIN = 1e-10


class _Selection(NamedTuple):
    allowed: Mask
    """For the next trial."""
    kept: Mask
    """What the best trial so far allowed."""
    best: Found
    tried_out: Mask
    tried_in: Mask
    fell_back: Array
    status: Array
    trials: Array


def find(task: Callable[..., Found], programme: Programme, most: Scalar | None, *arguments: Any) -> Answer:
    """Run one search, `task(programme, start, *arguments)`, from a cold start and with at most `most` nonzeros."""

    def solves(programme: Programme, start: Start, most: Scalar | None, *arguments: Any) -> tuple[Start, Answer]:
        found = sparsest(lambda programme, start: task(programme, start, *arguments), programme, start, most)
        return found.start, found.answer()

    return run(solves, programme, most, *arguments)


def sparsest(
    task: Task, programme: Programme, start: Start, most: Scalar | None, fallback: Mask | None = None
) -> Found:
    """`task` with at most `most` nonzero variables. `fallback` is a support to try if dropping meets a dead end."""
    if most is None:
        return task(programme, start)
    index = jnp.arange(len(programme.lower))
    nobody, optional = index < 0, (programme.lower <= 0) & (programme.upper >= 0)
    deviations = jnp.sqrt(programme.matrix[index, index])

    def least(values: Array, among: Mask) -> Mask:
        return among & (index == jnp.argmin(jnp.where(among, values, jnp.inf)))

    def step(state: _Selection) -> _Selection:
        found = task(programme.restricted(state.allowed), state.best.start)
        outcome, first = found.start.solution.status, state.trials == 0
        was_sparse = ~first & ((state.best.start.solution.x != 0).sum() <= most)
        better = ~was_sparse | (found.score < state.best.score - GAIN * jnp.abs(state.best.score))
        accepted = first | (outcome == OUT_OF_SLOTS) | ((outcome == SOLVED) & better)
        best, kept = choose(accepted, (found, state.allowed), (state.best, state.kept))
        solution = best.start.solution
        held = solution.x != 0
        sparse = held.sum() <= most

        # A variable that could not be dropped stays so, until the swaps begin or one of them succeeds.
        afresh = accepted & sparse
        tried_out = ~afresh & (state.tried_out | (~accepted & held & ~state.allowed))
        appeal = jnp.maximum(
            jnp.where(programme.upper > 0, -solution.reduced_gradient, -jnp.inf),
            jnp.where(programme.lower < 0, solution.reduced_gradient, -jnp.inf),
        )
        outsiders = ~held & (appeal > -jnp.inf)
        tried_in, full = ~afresh & state.tried_in, held.sum() + 1 > most
        next_entrant = was_sparse & ~accepted & ~(full & (held & optional & ~tried_out).any())
        tried_in |= next_entrant & least(-appeal / deviations, outsiders & ~tried_in)
        tried_out &= ~next_entrant
        entrant = least(-appeal / deviations, outsiders & ~tried_in)
        leaver = least(jnp.abs(solution.x), held & optional & ~tried_out & full)

        falling_back = ~sparse & ~leaver.any()
        allowed = jnp.where(sparse, held | entrant, kept) & ~leaver
        swaps_over = first | ~entrant.any() | (full & ~leaver.any()) | (tried_in.sum() >= ENTRANTS)
        status = jnp.select(
            [solution.status != SOLVED, sparse & swaps_over, falling_back & (state.fell_back | (fallback is None))],
            [solution.status, SOLVED, NONE_SPARSE],
            RUNNING,
        )
        allowed = allowed if fallback is None else jnp.where(falling_back, fallback, allowed)
        fell_back = state.fell_back | falling_back
        return _Selection(allowed | ~optional, kept, best, tried_out, tried_in, fell_back, status, state.trials + 1)

    untried = Found(start, jnp.zeros(()), start.solution, jnp.zeros(()))
    first = _Selection(
        ~nobody, ~nobody, untried, nobody, nobody, jnp.asarray(False), jnp.asarray(RUNNING), jnp.asarray(0)
    )
    last = lax.while_loop(lambda state: state.status == RUNNING, step, first)
    return last.best._replace(start=last.best.start.with_status(last.status))
