"""Units that bring numbers to order one. Powers of two scale without rounding."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike


def power_of_two(size: Array, otherwise: ArrayLike = 1.0) -> Array:
    """The power of two nearest to a positive size, as a constant."""
    exponent = jnp.round(jnp.log2(lax.stop_gradient(size))).astype(jnp.int64)
    return jnp.where(size > 0, lax.bitcast_convert_type((exponent + 1023) << 52, jnp.float64), otherwise)
