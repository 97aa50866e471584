"""Newton's equations for a boxed programme, with one factorisation of the dispersion and one of a small border.

    (H + Θ)·move + A'·dy = -gradient        Θ is the diagonal stiffness of the bounds
    A·move - slack move  = -miss            H = dispersion + left'·right

The segments of a variable and the slacks are eliminated in closed form. The rows and the low-rank part of `H` make the
border, so the dispersion keeps its structure, and need not be definite on its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from riskjax.optimise.interior_point.boxed import Boxed, Point, joined
from riskjax.optimise.interior_point.lagrangian import Lagrangian
from riskjax.optimise.terms import Vector

# Added to every stiffness, so that a linear objective has a step. It slows the steps, and does not move their limit.
LEAST_STIFFNESS = 1e-11
# A term's pairs stiffen some directions so much that its rounding would throw a step far along a flat one.
PAIRED_STIFFNESS = 1e-9
# Likewise the give of a shift between two segments, which no curvature ever stiffens.
LOOSEST_SHIFT = 1e6
# A pivot below this share of its diagonal entry, or below LEAST_PIVOT, marks a row that depends on those before it.
DEPENDENCE, LEAST_PIVOT = 1e-14, 1e-22
# Dependent rows that disagree by less than this are left so.
LEEWAY = 1e-11
# A border of up to this size is eliminated with no loop.
UNROLLED = 5


class Direction(NamedTuple):
    point: Point
    x: Vector
    multipliers: Float[Array, " rows"]


def factorise(
    box: Boxed, local: Lagrangian, stiffness: Point, gradient: Point
) -> tuple[Direction, Callable[[Point], Direction]]:
    """The direction for this gradient, and the function that gives it for any other."""
    rows, curvature = local.rows, local.curvature
    count, rank = len(rows), len(curvature.left)
    give = 1 / (stiffness + (PAIRED_STIFFNESS if local.pairs else LEAST_STIFFNESS))
    of_segments, of_slacks = box.segments_of(give), box.slacks_of(give)
    shares = of_segments / of_segments.sum(0)
    # A shift from one segment to another leaves `x` as it is. Taken by pairs, no large numbers cancel.
    first, second = np.triu_indices(len(shares), 1)
    contrasts = (rows[:, first] - rows[:, second]).reshape(count, -1)
    of_pairs = jnp.minimum(of_segments[:, None] * shares, LOOSEST_SHIFT)
    shifts = contrasts * of_pairs[first, second].ravel()
    mean_rows = (shares * rows).sum(1)

    def mean_slopes(gradient: Point) -> Vector:
        return (shares * box.segments_of(gradient)).sum(0)

    inverse = curvature.dispersion.plus_diagonal(1 / of_segments.sum(0)).inverse()
    left, right = (jnp.concatenate([mean_rows, side]) for side in (curvature.left, curvature.right))
    solved = inverse(jnp.vstack([left, mean_slopes(gradient)]).T)
    responses = solved[:, :-1]
    corner = jnp.pad(shifts @ contrasts.T, (0, rank)) + jnp.diag(jnp.concatenate([of_slacks, jnp.ones(rank)]))
    solve_border = _eliminated(right @ responses + corner, count)

    def direction(gradient: Point, response: Vector) -> Direction:
        slopes, slack_slopes = box.segments_of(gradient), box.slacks_of(gradient)
        wanted = local.misses - shifts @ (slopes[first] - slopes[second]).ravel() + of_slacks * slack_slopes
        duals = solve_border(jnp.pad(wanted, (0, rank)) - right @ response)
        x, multipliers = -response - responses @ duals, duals[:count]
        segments = x[None]
        if len(first):
            pushes = jnp.tensordot(multipliers, rows, 1)
            segments = shares * x - (of_pairs * ((slopes[:, None] - slopes) + (pushes[:, None] - pushes))).sum(1)
        return Direction(joined(segments, of_slacks * (multipliers - slack_slopes)), x, multipliers)

    return direction(gradient, solved[:, -1]), lambda other: direction(
        other, inverse(mean_slopes(other)[:, None])[:, 0]
    )


def _eliminated(matrix: Float[Array, "size size"], rows: int) -> Callable[[Array], Array]:
    """Gaussian elimination in the given order, as the function that solves.

    A dependent row gets a tiny pivot. If it disagrees with the others, the answer is then a long step along the
    combination that shows it.
    """
    size, index = len(matrix), np.arange(2 * len(matrix))
    is_row = index[:size] < rows
    floors = DEPENDENCE * jnp.where(is_row, matrix.diagonal(), 1.0) + LEAST_PIVOT

    def usable(pivots: Array, floors: Array, is_row: Any) -> Array:
        """Those of the low-rank part may rightly be negative."""
        return jnp.where(jnp.where(is_row, pivots, jnp.abs(pivots)) <= floors, floors, pivots)

    def take_out(place: Array | int, table: Array) -> Array:
        later = index > place
        pivot = usable(table[place, place], floors[place], place < rows)
        return table - jnp.where(later[:, None] & later, table[:, place, None] * (table[place] / pivot), 0.0)

    # The identities beside and below the matrix turn into the inverses of its two triangular factors.
    table = jnp.pad(matrix, (0, size)) + np.eye(2 * size, k=size) + np.eye(2 * size, k=-size)
    if size <= UNROLLED:
        for place in range(size - 1):
            table = take_out(place, table)
    else:
        table = lax.fori_loop(0, size - 1, take_out, table)
    pivots = table.diagonal()[:size]

    def solve(right: Array) -> Array:
        reduced = table[:size, size:] @ right
        agrees = is_row & (pivots <= floors) & (jnp.abs(reduced) <= LEEWAY)
        return table[size:, :size] @ jnp.where(agrees, 0.0, reduced / usable(pivots, floors, is_row))

    return solve
