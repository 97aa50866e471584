"""A matrix times a point that moves in few variables at a time, kept up to date."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from riskjax.numerics.convex import rows
from riskjax.numerics.convex.inverse import Inverse
from riskjax.numerics.convex.programme import Vector
from riskjax.numerics.extremes import magnitude

# The product is taken afresh once it may hold this many roundings of its present size.
MOST_ROUNDINGS = 32


class Product(NamedTuple):
    x: Vector
    value: Vector
    wear: Float[Array, "2"]
    """The summed sizes of the points and of the values since it was last taken afresh. Its rounding goes with both."""


def at_zero(variables: int) -> Product:
    return Product(jnp.zeros(variables), jnp.zeros(variables), jnp.zeros(2))


def moved(product: Product, matrix: Array, inverse: Inverse, x: Vector) -> Product:
    """The product at `x`, cheaply if only variables that have a slot in `inverse` have moved."""
    change = x - product.x

    def sizes(value: Vector) -> Array:
        return jnp.stack([jnp.abs(x).sum(), magnitude(value)])

    def afresh() -> Product:
        value = matrix @ x
        return Product(x, value, sizes(value))

    def row(slot: Array) -> Vector:
        return rows.entry(matrix, rows.entry(inverse.variable_in, slot))

    def updated() -> Product:
        value = rows.accumulate(product.value, inverse.gather(change), row, inverse.extent)
        size = sizes(value)
        sound = (product.wear <= MOST_ROUNDINGS * size).all() & ((change == 0) | (inverse.slot_of >= 0)).all()
        return lax.cond(sound, lambda: Product(x, value, product.wear + size), afresh)

    return rows.sparing(len(x), updated, afresh)
