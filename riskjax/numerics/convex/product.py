"""A matrix times a point that moves in few variables at a time, kept up to date."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex import rows
from riskjax.numerics.convex.inverse import Inverse
from riskjax.numerics.convex.programme import Vector

# The product is taken afresh once it may hold this many roundings of its present size.
MOST_ROUNDINGS = 32


class Product(NamedTuple):
    x: Vector
    value: Vector
    wear: Scalar
    """The summed sizes of the points since the value was last taken afresh, to which its rounding is proportional."""


def at_zero(variables: int) -> Product:
    return Product(jnp.zeros(variables), jnp.zeros(variables), jnp.zeros(()))


def moved(product: Product, matrix: Array, inverse: Inverse, x: Vector) -> Product:
    """The product at `x`, cheaply if only variables that have a slot in `inverse` have moved."""
    change, size = x - product.x, jnp.abs(x).sum()
    updatable = (product.wear <= MOST_ROUNDINGS * size) & ((change == 0) | (inverse.slot_of >= 0)).all()

    def afresh() -> Product:
        return Product(x, matrix @ x, size)

    def row(slot: Array) -> Vector:
        return rows.entry(matrix, rows.entry(inverse.variable_in, slot))

    def updated() -> Product:
        value = rows.accumulate(product.value, inverse.gather(change), row, inverse.extent)
        return Product(x, value, product.wear + size)

    return rows.sparing(len(x), lambda: lax.cond(updatable, updated, afresh), afresh)
