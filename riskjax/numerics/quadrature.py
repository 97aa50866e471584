"""Integrals over the real line by an adaptive trapezoid rule, with derivatives that are integrals too.

The nodes are `t = centre + width·sinh(u)` for evenly spaced `u`: dense at the integrand's sharpest feature, and
reaching thousands of units away. One wide block of nodes finds where the integrand matters. Shifted blocks are
then added on that range until two successive levels agree.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from riskjax.numerics.boundary import Scalar, marked

# One block gives a typical integral to 1e-11, and a second confirms it.
BLOCK = 48
MAX_BLOCKS = 256
# Two levels that agree this well leave an error far below it, since each level squares the error of the last.
TOLERANCE = 1e-10
# Each order of differentiation may be this much less accurate, down to LOOSEST.
SLACK, LOOSEST = 30.0, 1e-7
# How far the nodes reach from the centre. `t` is mostly a log, whose exponential overflows beyond 709.
REACH_BELOW, REACH_ABOVE = 4000.0, 650.0
# A node with less than this share of the integral is dropped. One with more at the very end means divergence.
NEGLIGIBLE = 1e-13
# Values near underflow are flushed to zero, and cannot agree to a relative tolerance.
FLOOR = 1e-303

Values = tuple[Array, ...]
"""Several integrands at once. The last axis runs over the nodes, and integrating removes it."""


class _Levels(NamedTuple):
    blocks: Array
    sums: Values
    coarser: Values
    done: Array


def _offsets() -> np.ndarray:
    """Where each block starts, in steps: the first 2^k blocks together are always evenly spaced."""
    offsets = np.array([0.5])
    while len(offsets) < MAX_BLOCKS:
        offsets = np.concatenate([offsets, (offsets + 0.5 / len(offsets)) % 1])
    return offsets


def trapezoid(
    integrand: Callable[[Array], Values],
    centre: Scalar,
    width: Scalar,
    tolerances: Callable[[Values], tuple[ArrayLike, ...]],
) -> Values:
    """The integrals, each NaN unless it meets its tolerance, which may depend on the estimates. No derivatives.

    Tolerances are relative to the integral of the absolute value.
    """
    index = np.arange(BLOCK, dtype=np.float64)

    def block(low: Scalar, step: Scalar) -> Values:
        growth = jnp.exp(low + step * index)
        weight = step * width / 2 * (growth + 1 / growth)
        return tuple(value * weight for value in integrand(centre + width / 2 * (growth - 1 / growth)))

    start = -jnp.log(2 * REACH_BELOW / width)
    stride = (jnp.log(2 * REACH_ABOVE / width) - start) / (BLOCK - 1)
    # This far out an integrand may overflow. Where that matters, the finer blocks meet it again and give NaN.
    wide = [jnp.where(jnp.isfinite(value), value, 0) for value in block(start, stride)]
    sizes = [jnp.abs(value).sum(-1) for value in wide]
    notable = [jnp.abs(value) > NEGLIGIBLE * size[..., None] for value, size in zip(wide, sizes, strict=True)]
    decays = [~(part[..., 0] | part[..., -1]) for part in notable]
    needed = functools.reduce(
        jnp.logical_or,
        ((part & good[..., None]).reshape(-1, BLOCK).any(0) for part, good in zip(notable, decays, strict=True)),
    )
    # If nothing is notable these keep to the centre, where a NaN that the wide block dropped comes to light.
    middle = -start / stride
    first, last = jnp.where(needed, index, middle).min() - 1, jnp.where(needed, index, middle).max() + 1
    low, step = start + first * stride, (last - first) * stride / BLOCK

    def apart(estimates: Values, coarser: Values) -> list[Array]:
        parts = zip(estimates, coarser, tolerances(estimates), sizes, strict=True)
        return [jnp.abs(fine - coarse) > tolerance * size + FLOOR for fine, coarse, tolerance, size in parts]

    def refine(levels: _Levels) -> _Levels:
        blocks = levels.blocks + 1
        added = block(low + step * jnp.asarray(_offsets())[levels.blocks], step)
        sums = tuple(total + value.sum(-1) for total, value in zip(levels.sums, added, strict=True))
        estimates = tuple(total / blocks for total in sums)
        complete = blocks & levels.blocks == 0
        pending = [(far & good).any() for far, good in zip(apart(estimates, levels.coarser), decays, strict=True)]
        done = complete & ~functools.reduce(jnp.logical_or, pending) | (blocks == MAX_BLOCKS)
        coarser = jax.tree.map(functools.partial(jnp.where, complete & ~done), estimates, levels.coarser)
        return _Levels(blocks, sums, coarser, done)

    rough = tuple(value.sum(-1) for value in wide)
    empty = _Levels(jnp.asarray(0), tuple(map(jnp.zeros_like, rough)), rough, jnp.asarray(False))
    levels = lax.while_loop(lambda levels: ~levels.done, refine, empty)
    estimates = tuple(total / levels.blocks for total in levels.sums)
    verdicts = zip(estimates, apart(estimates, levels.coarser), decays, strict=True)
    return tuple(marked(estimate, ~far & good) for estimate, far, good in verdicts)


def integrate(
    integrand: Callable[..., Array], arguments: tuple[Any, ...], centre: ArrayLike, width: ArrayLike
) -> Array:
    """`∫ integrand(*arguments, t) dt` over the real line, or NaN if ten digits are out of reach.

    The integrand takes a vector of nodes, is smooth, and closes over no traced value: those go in `arguments`,
    in which the integral can be differentiated to any order. `centre` and `width` locate its sharpest feature.
    """

    def values(arguments: tuple[Any, ...], t: Array) -> Values:
        return (integrand(*arguments, t),)

    centre, width = (lax.stop_gradient(jnp.asarray(x, jnp.float64)) for x in (centre, width))
    return _integrals((TOLERANCE,), Partial(values, arguments), centre, width)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(tolerances: tuple[float, ...], integrand: Partial, centre: Scalar, width: Scalar) -> Values:
    return trapezoid(integrand, centre, width, lambda _: tolerances)


def _integrals_jvp(tolerances: tuple[float, ...], primals: Any, tangents: Any) -> tuple[Values, Values]:
    """Integrate the gradient on nodes of its own: it may decay more slowly than the integrand does."""
    integrand, centre, width = primals
    leaves, structure = jax.tree.flatten(integrand)
    moving = {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents[0])) if not isinstance(leaf, SymbolicZero)}

    def with_gradient(leaves: list[Array], t: Array) -> Values:
        point, unravel = ravel_pytree({i: leaves[i] for i in moving})

        def at(point: Array) -> Values:
            moved = unravel(point)
            return structure.unflatten(moved.get(i, leaf) for i, leaf in enumerate(leaves))(t)

        along = jax.vmap(lambda direction: jax.jvp(at, (point,), (direction,)), out_axes=(None, 0))
        values, gradients = along(np.eye(point.size))
        return values + gradients

    looser = tuple(min(SLACK * tolerance, LOOSEST) for tolerance in tolerances)
    both = _integrals(tolerances + looser, Partial(with_gradient, leaves), centre, width)
    direction = ravel_pytree(moving)[0]
    return both[: len(looser)], tuple((jnp.moveaxis(part, 0, -1) * direction).sum(-1) for part in both[len(looser) :])


_integrals.defjvp(_integrals_jvp, symbolic_zeros=True)
