"""Any expectation over a tail, as an integral of the tail's mass. Slower than an engine's own, but always there."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from riskjax.laws.law import Law
from riskjax.numerics.boundary import Scalar
from riskjax.numerics.quadrature import integrate


def tail_moment(law: Law, order: float, x: Scalar, side: ArrayLike) -> Scalar:
    """`law._tail_moment`, for any order."""
    if law._has_order(order):
        return law._tail_moment(order, x, side)
    value = tail_expectation(law, lambda distance: order * distance ** (order - 1), (), x, side)
    return jnp.where(order < law._tail_index(side), value, jnp.inf)


def tail_expectation(
    law: Law, slope: Callable[..., Array], arguments: tuple[Any, ...], x: Scalar, side: ArrayLike
) -> Scalar:
    """`E g(|x − X|)` over the tail beyond `x`, where `g(0) = 0` and `g' = slope(*arguments, ·)`.

    It is `∫ g'(r)·P(X lies more than r beyond x) dr`, taken in pieces between the law's landmarks.
    """
    spread = lax.stop_gradient(law._spread())
    ahead = side * (x - law._landmarks())
    starts = jnp.concatenate([jnp.zeros(1), jnp.sort(jnp.where(ahead > 0, ahead, 0.0))])
    lengths = jnp.append(jnp.diff(starts), spread)
    endless = jnp.arange(len(starts)) == len(starts) - 1

    def integrand(law: Law, arguments: Any, x: Scalar, side: Scalar, piece: Any, t: Array) -> Array:
        start, length, endless = piece
        # A piece of no length is given one, and no weight: the slope may have a pole at its start.
        empty = length == 0
        share, rest = jnp.where(endless, jnp.exp(t), jax.nn.sigmoid(t)), jnp.where(endless, 1.0, jax.nn.sigmoid(-t))
        distance = start + jnp.where(empty, 1.0, length) * share
        mass = jax.vmap(lambda r: law._tail_moment(0, x - side * r, side))(distance)
        return slope(*arguments, jnp.where(mass * share > 0, distance, 1.0)) * mass * length * share * rest

    def over(piece: Any) -> Scalar:
        return integrate(integrand, (law, arguments, x, side, piece), 0.0, 2.0)

    return lax.map(over, (starts, lengths, endless)).sum()
