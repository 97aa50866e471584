"""The inverse of a matrix's block on the free variables, kept up to date as they come and go."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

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

    def largest(self) -> Float[Array, ""]:
        slots = jnp.arange(len(self.matrix))
        return self.matrix[slots, slots].max()

    def gather(self, values: Float[Array, "... variables"]) -> Float[Array, "... slots"]:
        return _take(values, self.variable_in)

    def spread(self, values: Float[Array, " slots"]) -> Float[Array, " variables"]:
        return _take(values, self.slot_of)


def _take(values: Array, index: Array) -> Array:
    return jnp.where(index >= 0, jnp.take(values, index, axis=-1, mode="clip"), 0.0)


def empty(variables: int, slots: int) -> Inverse:
    return Inverse(jnp.zeros((slots, slots)), jnp.full(slots, -1), jnp.full(variables, -1))


def update(inverse: Inverse, matrix: Array, free: Bool[Array, " variables"]) -> Inverse:
    """The inverse on `free`, which must fit the slots, by one rank-one change a variable."""
    slots, variables = jnp.arange(len(inverse.variable_in)), jnp.arange(len(free))

    def toggle(inverse: Inverse) -> Inverse:
        held = inverse.slot_of >= 0
        variable = jnp.argmax((held != free) * (1 + held))
        leaving = held[variable]
        slot = slots == jnp.where(leaving, inverse.slot_of[variable], jnp.argmin(inverse.variable_in))
        column = jnp.where(leaving, slot, inverse.gather(matrix[variable]))
        solved = inverse.matrix @ column
        diagonal, explained = matrix[variable, variable], (column * solved).sum()
        pivot = jnp.where(leaving, -explained, jnp.maximum(diagonal - explained, PIVOT_FLOOR * diagonal))
        solved = jnp.where(slot, -1.0, solved)
        kept = jnp.where(slot & leaving, 0.0, 1.0)
        return Inverse(
            (inverse.matrix + solved[:, None] * (solved / pivot)) * (kept[:, None] * kept),
            jnp.where(slot, jnp.where(leaving, -1, variable), inverse.variable_in),
            jnp.where(variables == variable, jnp.where(leaving, -1, jnp.argmax(slot)), inverse.slot_of),
        )

    return lax.while_loop(lambda inverse: ((inverse.slot_of >= 0) != free).any(), toggle, inverse)
