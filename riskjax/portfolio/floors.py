"""The least risk for each of a sequence of floors on the mean, each solve starting from the last."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex.active_set import SOLVED, Solution, Start
from riskjax.numerics.convex.programme import LINEAR, Programme
from riskjax.numerics.convex.running import run
from riskjax.numerics.convex.search import minimum
from riskjax.numerics.convex.sensitivity import as_vertex, differentiable
from riskjax.numerics.convex.sparse import sparsest
from riskjax.numerics.trees import indexed
from riskjax.portfolio.problem import MEAN_ROW, floored

Floors = Float[Array, " points"]


class _Walk(NamedTuple):
    start: Start
    bottom: Scalar
    top: Scalar
    top_holdings: Array


def at_floors(programme: Programme, floors: Floors, most: Scalar | None) -> Solution:
    """A solution for each floor."""
    solutions, _ = _walk(programme, floors, most, spanning=False)
    return indexed(solutions, slice(-len(floors), None))


def spanning(programme: Programme, points: int, most: Scalar | None) -> tuple[Solution, Floors]:
    """Solutions for even floors, from the mean of least risk to the highest. The first floor is minus infinity."""
    shares = jnp.linspace(0, 1, points)
    solutions, floors = _walk(programme, shares, most, spanning=True)
    top, bottom = indexed(solutions, 0), indexed(solutions, 1)
    ends = jax.tree.map(lambda *pair: jnp.stack(pair), as_vertex(top), bottom)
    highest, lowest = jax.vmap(lambda end: programme.row(MEAN_ROW, differentiable(programme, end)))(ends)
    moving = lowest + (highest - lowest) * shares
    # The solver's own floors, to the last digit, with the derivatives of the two ends.
    floors = jnp.where(shares > 0, floors[1:] + (moving - lax.stop_gradient(moving)), -jnp.inf)
    solutions = indexed(solutions, slice(1, None))
    # The first point needs no top.
    status = jnp.where((top.status == SOLVED) | (shares == 0), solutions.status, top.status)
    return solutions._replace(status=jnp.where(bottom.status == SOLVED, status, bottom.status)), floors


def _walk(programme: Programme, places: Floors, most: Scalar | None, *, spanning: bool) -> tuple[Solution, Floors]:
    """Solve at each of `places`: floors or, if `spanning`, shares of the way from the bottom to the top.

    The top comes first where it is needed: to space the floors, or as holdings that are sure to reach each of them.
    """
    topped = spanning or most is not None

    def solves(programme: Programme, start: Start, places: Floors, most: Scalar | None) -> tuple[Start, tuple]:
        def step(walk: _Walk, place: Scalar) -> tuple[_Walk, tuple[Solution, Scalar]]:
            is_top, is_bottom = place == jnp.inf, spanning & (place == 0)
            floor = walk.bottom + (walk.top - walk.bottom) * place if spanning else place
            floor = jnp.where(is_top | is_bottom, -jnp.inf, floor)
            bounded = floored(programme, floor)
            bounded = bounded.rewarding(MEAN_ROW, is_top * LINEAR) if topped else bounded
            start = sparsest(minimum, bounded, walk.start, most, walk.top_holdings).start
            mean = programme.row(MEAN_ROW, start.solution.x)
            walk = _Walk(
                start,
                jnp.where(is_bottom, mean, walk.bottom),
                jnp.where(is_top, mean, walk.top),
                jnp.where(is_top, start.solution.x != 0, walk.top_holdings),
            )
            return walk, (start.solution, floor)

        first = _Walk(start, jnp.zeros(()), jnp.zeros(()), jnp.zeros_like(programme.lower, bool))
        last, results = lax.scan(step, first, places)
        return last.start, results

    return run(solves, programme, jnp.pad(places, (int(topped), 0), constant_values=jnp.inf), most)
