"""The step to the optimum of the affine set that the active rows and the fixed variables leave."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex.inverse import Inverse
from riskjax.numerics.convex.programme import APEX, COST, TILT, Face, Optimum, Programme, Vector, norm_of
from riskjax.numerics.extremes import magnitude

# A vector that elimination shrinks below this share of its length is a combination of the rows before it.
DEPENDENCE = 1e-11
# Where rounding could be amplified by more than this, or the caller is careful, the elimination is done twice.
AMPLIFICATION = 100.0


class Step(NamedTuple):
    move: Vector
    dual_move: Float[Array, " terms"]
    optimum: Optimum
    binding: Bool[Array, " rows"]
    """The active rows that are independent on the free variables."""
    shortfalls: Float[Array, " rows"]
    """The misses of active rows that the free variables cannot make up."""
    conflict: Float[Array, " terms"]
    """The combination of rows that would have to rise by the largest shortfall, and that no free variable moves."""


def face_step(
    programme: Programme,
    inverse: Inverse,
    x: Vector,
    product: Vector,
    gradients: Float[Array, "terms variables"],
    dual: Float[Array, " terms"],
    active: Bool[Array, " rows"],
    misses: Float[Array, " rows"],
    angle: Scalar,
    careful: Array,
) -> Step:
    """The step that raises each active row by its miss and is optimal in the directions left.

    It corrects the current duals' residual, so a second step refines away the errors of `inverse`.
    """
    rows, slots = len(active), len(inverse.variable_in)
    residual = product + dual @ gradients
    vectors = inverse.gather(jnp.concatenate([gradients, residual[None]]))
    lengths = magnitude(vectors)
    # Each vector carries the combination of terms that it has become, and what that combination must rise by.
    table = jnp.concatenate([vectors, jnp.eye(rows + 3, rows + 2), jnp.pad(misses, (0, 3))[:, None]], axis=1)
    index = jnp.arange(rows + 3)

    def eliminate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Gram-Schmidt under the inverse: unlike a Schur complement, it does not square the rows' conditioning."""
        table, waiting, binding = carry
        turn = jnp.argmax(waiting)
        row = jnp.where(turn < rows, turn, turn - rows)
        pivot = table[row]
        overlaps = table[:, :slots] @ inverse.times(pivot[:slots])
        independent = (magnitude(pivot[:slots]) > DEPENDENCE * lengths[row]) & (overlaps[row] > 0)
        shares = (overlaps + jnp.where(index == rows + 2, pivot[-1], 0.0)) / overlaps[row]
        table = table - jnp.where(independent & (index > row), shares, 0.0)[:, None] * pivot
        return table, waiting & (jnp.arange(2 * rows) != turn), jnp.where(index[:rows] == row, independent, binding)

    twice = careful | (lengths.max() * inverse.largest() > AMPLIFICATION)
    turns = jnp.concatenate([active, active & twice])
    table, _, binding = lax.while_loop(lambda carry: carry[1].any(), eliminate, (table, turns, jnp.zeros(rows, bool)))

    left = table[rows:, :slots]
    spent = (magnitude(left) <= DEPENDENCE * lengths[rows:]) & (index[:3] < 2)
    tilt, cost, residual = left = jnp.where(spent[:, None], 0.0, left)
    by_tilt, by_cost, by_residual = inverse.times(left)
    pairs = jnp.stack([tilt, tilt, cost, residual - 2 * inverse.gather(product), vectors[rows]])
    products = (pairs * jnp.stack([by_tilt, by_cost, by_cost, by_residual, by_residual])).sum(1)
    gram, alpha, beta = (products[0], products[1], products[2]), dual[TILT], dual[COST]
    norm = norm_of(x, product)
    square = norm**2 + products[3] - (alpha**2 * gram[0] + 2 * alpha * beta * gram[1] + beta**2 * gram[2])
    least_tilt = (gradients[TILT] * x).sum() - products[4] + alpha * gram[0] + beta * gram[1]
    # Below the apex itself, so that at the tip the inverse's errors cancel between `square` and `gram`.
    least_norm = jnp.sqrt(jnp.maximum(square, APEX**2 / 4))
    optimum = programme.shape.optimum(Face(least_norm, least_tilt, gram), norm, angle)

    more_tilt, more_cost = optimum.tilt_dual - alpha, optimum.cost_dual - beta
    combinations = table[:, slots:-1]
    shortfalls = jnp.where(active & ~binding, table[:rows, -1], 0.0)
    worst = jnp.argmax(jnp.abs(shortfalls))
    return Step(
        move=-inverse.spread(by_residual + more_tilt * by_tilt + more_cost * by_cost),
        dual_move=combinations[rows + 2] + more_tilt * combinations[rows] + more_cost * combinations[rows + 1],
        optimum=optimum,
        binding=binding,
        shortfalls=shortfalls,
        conflict=jnp.sign(shortfalls[worst]) * combinations[worst],
    )
