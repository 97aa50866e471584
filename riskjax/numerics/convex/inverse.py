"""The inverse of a matrix's block on the free variables, kept up to date as they come and go."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from riskjax.numerics.convex import rows
from riskjax.numerics.extremes import first_true, magnitude

# The least pivot, relative to the diagonal. A nearer twin is treated as this far from the others, which bounds the
# rounding that it leaves behind; the solver's refinement makes up the difference.
PIVOT_FLOOR = 1e-9


class Inverse(NamedTuple):
    """Variables occupy slots, so that the work follows the number of slots and not of variables."""

    matrix: Float[Array, "slots slots"]
    """Zero in the rows and columns of empty slots."""
    variable_in: Int[Array, " slots"]
    """-1 for an empty slot."""
    slot_of: Int[Array, " variables"]
    """-1 for a variable that has none."""
    extent: Int[Array, ""]
    """The slots from this one on are empty."""

    def largest(self) -> Float[Array, ""]:
        return magnitude(self.matrix.ravel()[:: len(self.matrix) + 1])

    def times(self, vectors: Float[Array, "... slots"]) -> Float[Array, "... slots"]:
        def by_rows() -> Array:
            row = functools.partial(rows.entry, self.matrix)
            return rows.accumulate(jnp.zeros_like(vectors), vectors, row, self.extent)

        def whole() -> Array:
            return self.matrix @ vectors if vectors.ndim == 1 else jnp.stack([self.matrix @ one for one in vectors])

        return rows.sparing(len(self.matrix), by_rows, whole)

    def gather(self, values: Float[Array, "... variables"]) -> Float[Array, "... slots"]:
        return _take(values, self.variable_in)

    def spread(self, values: Float[Array, " slots"]) -> Float[Array, " variables"]:
        return _take(values, self.slot_of)


def _take(values: Array, index: Array) -> Array:
    return jnp.where(index >= 0, jnp.take(values, index, axis=-1, mode="clip"), 0.0)


def empty(variables: int, slots: int) -> Inverse:
    slots += -slots % rows.BLOCK
    return Inverse(jnp.zeros((slots, slots)), jnp.full(slots, -1), jnp.full(variables, -1), jnp.asarray(0))


def update(inverse: Inverse, matrix: Array, free: Bool[Array, " variables"]) -> Inverse:
    """The inverse on `free`, which must fit the slots, by one rank-one change a variable."""
    slots, variables = jnp.arange(len(inverse.variable_in)), jnp.arange(len(free))

    def toggle(inverse: Inverse) -> Inverse:
        leavers = (inverse.slot_of >= 0) & ~free
        leaving = leavers.any()
        variable = first_true(jnp.where(leaving, leavers, free & (inverse.slot_of < 0)))
        place = jnp.where(leaving, rows.entry(inverse.slot_of, variable), first_true(inverse.variable_in < 0))
        slot, row = slots == place, rows.entry(matrix, variable)
        column = jnp.where(leaving, slot, inverse.gather(row))
        solved = inverse.times(column)
        diagonal, explained = rows.entry(row, variable), (column * solved).sum()
        pivot = jnp.where(leaving, -explained, jnp.maximum(diagonal - explained, PIVOT_FLOOR * diagonal))
        solved, kept = jnp.where(slot, -1.0, solved), jnp.where(slot & leaving, 0.0, 1.0)
        scaled, extent = solved / pivot, jnp.maximum(inverse.extent, place + 1)

        def changed(block: Array, part: Callable[[Array], Array]) -> Array:
            return (block + part(solved)[:, None] * scaled) * (part(kept)[:, None] * kept)

        variable_in = jnp.where(slot, jnp.where(leaving, -1, variable), inverse.variable_in)
        return Inverse(
            rows.sparing(
                len(slots),
                lambda: rows.rewrite(inverse.matrix, changed, extent),
                lambda: changed(inverse.matrix, lambda vector: vector),
            ),
            variable_in,
            jnp.where(variables == variable, jnp.where(leaving, -1, place), inverse.slot_of),
            jnp.where(variable_in >= 0, slots + 1, 0).max(),
        )

    return lax.while_loop(lambda inverse: ((inverse.slot_of >= 0) != free).any(), toggle, inverse)
