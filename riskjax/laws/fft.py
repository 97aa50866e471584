"""A law's density, cdf and shortfall on a whole grid, by one fast Fourier transform."""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from riskjax.errors import InputError, warn
from riskjax.laws.core import LOWER, UPPER
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Scalar, is_traced, nan_unless, require_x64
from riskjax.numerics.domain import in_domain, require_domain, require_single

# The grid leaves out at most this much of an exponential tail, and about this much of a power tail.
LEFT_OUT, POWER_LEFT_OUT = 1e-7, 1e-5
# The transform wraps the tails round with a period of this many grids.
PADDING = 6
WARN_ABOVE = 1e-6
LEAST_POINTS, MOST_POINTS = 16, 2**22


class LawGrid(eqx.Module):
    """A law at evenly spaced points `x`. Its errors are absolute, so the far tails have few digits."""

    x: Float[Array, " points"]
    pdf: Float[Array, " points"]
    cdf: Float[Array, " points"]
    shortfall: Float[Array, " points"]
    """`E(x − X)⁺`."""
    error: Scalar
    """A generous estimate of the largest error in the three, with `x` in units of the law's spread."""


def fft_grid(law: Law, points: int = 4096) -> LawGrid:
    """The density, cdf and shortfall of any law with a characteristic function, on a grid that spans it.

    This is Kim and Rachev's route. It warns where `error` exceeds 1e-6, as for a density with a cusp or a tail
    without a variance; the law's own methods have no such limit.
    """
    require_x64()
    if not isinstance(law, Law):
        raise InputError(f"fft_grid takes the law of one return, such as model.portfolio(w), not {type(law).__name__}.")
    if not isinstance(points, int | np.integer) or not LEAST_POINTS <= points <= MOST_POINTS:
        raise InputError(f"points must be a whole number from {LEAST_POINTS} to {MOST_POINTS}. Got {points!r}.")
    grid = _grid(law, int(points))
    if not is_traced(grid) and not float(grid.error) <= WARN_ABOVE:
        require_domain(law)
        warn(
            f"On {points} points the grid of this {type(law).__name__} may be wrong by {float(grid.error):.1g}: its "
            "peak is too sharp for its tails. Raise points, or use the law's pdf, cdf and partial_moment."
        )
    return grid


def _end(law: Law, side: Scalar) -> Scalar:
    """Where the grid stops on one side: by Chernoff's bound if that tail has exponential moments."""
    spread, (low, high) = law._spread(), law.strip()
    room = jnp.where(side == LOWER, -low, high)
    s = jnp.minimum(0.99 * room, 64 / spread) * 0.8 ** np.arange(40)
    bounds = (law.cgf(-side * s) - math.log(LEFT_OUT)) / s
    power = 2 * spread * POWER_LEFT_OUT ** (-1 / jnp.minimum(law._tail_index(side), 6)) - side * law._landmarks()[0]
    return -side * jnp.where(room > 0, jnp.min(jnp.where(jnp.isnan(bounds), jnp.inf, bounds)), power)


@functools.partial(jax.jit, static_argnums=1)
def _grid(law: Law, points: int) -> LawGrid:
    require_single(law)
    fixed = lax.stop_gradient(law)
    first, last = jax.vmap(functools.partial(_end, fixed))(jnp.array([LOWER, UPPER]))
    count = PADDING * points
    x = jnp.linspace(first, last, points)
    period = count * (last - first) / (points - 1)

    # The midpoint rule never meets the pole at u = 0, so it needs no damping and serves power tails too.
    places = np.arange(count) + 0.5
    u = 2 * math.pi / period * places
    cf = jnp.exp(lax.map(lambda u: law.cgf(1j * u) - 1j * u * first, u.reshape(PADDING, points)).ravel())
    # Every third node of the lower half is a coarser rule, with more wrapping and more truncation.
    rules = np.stack([np.ones(count), 3.0 * (places % 3 == 1.5) * (places < count / 2)])
    terms = jnp.stack([cf, cf / (1j * u), cf / u**2])[:, None] * rules
    sums = 2 / period * (jnp.fft.fft(terms)[..., :points] * np.exp(-1j * math.pi * np.arange(points) / count)).real
    pdf, cdf = sums[0], 0.5 - sums[1]
    mean = law._cumulants()[0]
    shortfall = period / np.array([[4.0], [12.0]]) - sums[2] + (x - mean) / 2

    spread = fixed._spread()
    changes = jnp.stack([pdf * spread, cdf, shortfall / spread])
    error = jnp.max(jnp.abs(changes[:, 0] - changes[:, 1]))
    values = (x, jnp.maximum(pdf[0], 0), lax.cummax(jnp.clip(cdf[0], 0, 1)), jnp.maximum(shortfall[0], 0), error)
    return LawGrid(*(nan_unless(value, in_domain(law)) for value in values))
