"""Linear systems in a Lagrangian's Hessian `H` with a narrow border, solved in the way that suits the terms.

    [H  B] · [x] = [f]
    [B' C]   [y]   [g]

`H` may be singular, as a cone's is along its own point, so the border is never eliminated last.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag, lu_factor, lu_solve
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, ArrayLike, Bool, Float

from riskjax.numerics.dispersion import EVERY, LowRank
from riskjax.optimise.terms import Term, Vector, Witness

# The free variables' block is factored at the least of these sizes that holds it.
BLOCK_SIZES = (32, 64, 128, 256)
# Stands in for no curvature at all in a variable, at a vertex. The refinements take it out again.
FLAT, REFINEMENTS = 1e-9, 2
# Conjugate gradients aim at the first share of the right side, and give NaN if they miss the second.
AIM, TRUSTED = 1e-13, 1e-9


class Bend(NamedTuple):
    """`weight` times the Hessian of a term at `x`."""

    weight: ArrayLike
    term: Term
    x: Vector
    witness: Witness


class Bordered(NamedTuple):
    bends: Sequence[Bend]
    border: Float[Array, "variables duals"]
    corner: Float[Array, "duals duals"]
    unknown: Bool[Array, " variables+duals"]
    """Every other row and column is the identity's."""


def solve_bordered(system: Bordered, right: Array) -> Array:
    curvatures = [bend.term.low_rank_hessian(bend.x, bend.witness) for bend in system.bends]
    if all(curvature is not None for curvature in curvatures):
        parts = (own.scaled(bend.weight) for own, bend in zip(curvatures, system.bends, strict=True) if own)
        return _by_low_rank(system, functools.reduce(LowRank.plus, parts), right)
    if len(system.border) > BLOCK_SIZES[-1] and all(bend.term.opaque for bend in system.bends):
        return _by_products(system, right)
    return _by_blocks(system, right)


def _by_blocks(system: Bordered, right: Array) -> Array:
    """On a block just large enough for the free variables."""
    bends, border, corner, unknown = system
    variables = len(border)
    free, blocks = unknown[:variables], [(bend.weight, bend.term.blocks(bend.x, bend.witness)) for bend in bends]

    def on_block(size: int) -> Array:
        # The free variables first. In 32-bit floats XLA selects them without a whole sort.
        index = EVERY if size == variables else lax.top_k(free.astype(jnp.float32), size)[1]
        entries = EVERY if size == variables else jnp.append(jnp.asarray(index), jnp.arange(variables, len(right)))
        hessian = functools.reduce(operator.add, (block(index) * weight for weight, block in blocks))
        matrix = jnp.block([[hessian, border[index]], [border[index].T, corner]])
        matrix = jnp.where(unknown[entries][:, None] & unknown[entries], matrix, jnp.eye(len(matrix)))
        solved = jnp.linalg.solve(matrix, right[entries])
        return solved if size == variables else right.at[entries].set(solved)

    by_blocks = all(bend.term.cheap_blocks for bend in bends)
    sizes = [size for size in BLOCK_SIZES if size < variables and by_blocks] + [variables]
    needed = eqxi.unvmap_max((free.sum() > jnp.array(sizes)).sum())
    return lax.switch(needed, [functools.partial(on_block, size) for size in sizes])


def _by_low_rank(system: Bordered, hessian: LowRank, right: Array) -> Array:
    """With `H = D + V·W·V'`, the unknowns `W·V'·x` join `y`, and `x` is eliminated through `D`."""
    _, border, corner, unknown = system
    (free, binding), rank = jnp.split(unknown, [len(border)]), len(hessian.weights)
    pivots = jnp.where(free, 1 / jnp.where(hessian.entries != 0, hessian.entries, FLAT), 0.0)
    columns, weights = jnp.hstack([hessian.columns, border * binding]), jnp.hstack([hessian.weights, binding])
    own = jnp.where(binding[:, None] & binding, -corner, jnp.eye(len(binding)))
    small = lu_factor(block_diag(jnp.eye(rank), own) + weights[:, None] * (columns.T @ (pivots[:, None] * columns)))

    def refined(_: Array, solved: Array) -> Array:
        x, y = jnp.split(solved, [len(border)])
        product = jnp.concatenate([hessian.times(x) + border @ y, x @ border + corner @ y])
        f, g = jnp.split(jnp.where(unknown, right - product, 0.0), [len(border)])
        joined = lu_solve(small, weights * ((pivots * f) @ columns) - jnp.pad(g, (rank, 0)))
        return solved + jnp.concatenate([pivots * (f - columns @ joined), joined[rank:]])

    return jnp.where(unknown, lax.fori_loop(0, 1 + REFINEMENTS, refined, jnp.zeros_like(right)), right)


def _by_products(system: Bordered, right: Array) -> Array:
    """Conjugate gradients within the binding rows, for smooth terms, which leave the corner zero."""
    bends, border, _, unknown = system
    (free, binding), (f, g) = (jnp.split(part, [len(border)]) for part in (unknown, jnp.where(unknown, right, 0.0)))
    border = jnp.where(free[:, None] & binding, border, 0.0)
    gram = lu_factor(border.T @ border + jnp.diag(~binding))

    def bent(bend: Bend, direction: Vector) -> Vector:
        return bend.weight * jax.jvp(lambda x: bend.term.conditions(x, None)[0], (bend.x,), (direction,))[1]

    def times(direction: Vector) -> Vector:
        return jnp.where(free, functools.reduce(operator.add, (bent(bend, direction) for bend in bends)), 0.0)

    def within(vector: Vector) -> Vector:
        return vector - border @ lu_solve(gram, vector @ border)

    x = border @ lu_solve(gram, g)
    wanted = f - times(x)
    size = jnp.linalg.norm(wanted)
    x += within(cg(lambda move: within(times(within(move))), within(wanted), tol=0.0, atol=AIM * size)[0])
    left = f - times(x)
    solved = jnp.concatenate([x, lu_solve(gram, left @ border)])
    return jnp.where(unknown, jnp.where(jnp.linalg.norm(within(left)) <= TRUSTED * size, solved, jnp.nan), right)
