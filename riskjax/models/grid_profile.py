"""A quick first attempt at the profile of VaR or CVaR: one even grid in `log Z` serves the moments and every node.

The trapezoid rule converges geometrically on a smooth density with light tails, so a sum that agrees with that of every
second node has twice as many digits again. Anything less gives NaN, and the adaptive engine takes over.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.models.mixture_term import Curves, span_of
from riskjax.models.rescaled import MixingMoments, reach_of
from riskjax.numerics import piecewise
from riskjax.numerics.boundary import Scalar, nan_unless
from riskjax.numerics.domain import in_domain
from riskjax.numerics.normal_tails import partial_moments
from riskjax.numerics.scaling import power_of_two
from riskjax.numerics.xla.extremes import magnitude
from riskjax.risk.measure import RiskMeasure
from riskjax.risk.measures import CVaR, VaR

NODES = 96
# The grid ends where the density, and with it the third moment, has fallen this far in logs below the tail's mass.
DEPTH = 34.0
# Where those ends are sought, in widths of the density's peak.
PROBES = np.sinh(np.linspace(-3.0, 3.0, 64))
# Between the sums on all the nodes and on every second one.
AGREEMENT = 1e-8
# A Newton step to the quantile of this size leaves an error near its square.
LAST_STEP, MOST_STEPS = 1e-7, 12

_ALTERNATING = (-1.0) ** np.arange(NODES)


class _Grid(NamedTuple):
    roots: Float[Array, " nodes"]
    """Of `Z / scale²`."""
    masses: Float[Array, " nodes"]
    tail: Scalar


def suits_grid(mixing: MixingLaw, risk: RiskMeasure) -> bool:
    return type(risk) in (CVaR, VaR) and mixing._has_plain_kernel


def grid_curves(mixing: MixingLaw, risk: CVaR | VaR, skew_square: Scalar) -> Curves:
    grid, scale, moments, reach = _lay_out(mixing, risk, skew_square)
    sample = functools.partial(_sample, type(risk) is CVaR)
    curve, error = piecewise.interpolate_plainly(sample, grid, span_of(reach))
    return Curves(curve, None, error, scale, moments, reach)


def _lay_out(mixing: MixingLaw, risk: CVaR | VaR, skew_square: Scalar) -> tuple[_Grid, Scalar, MixingMoments, Scalar]:
    tail, (centre, width) = 1 - risk.level, mixing._peak(0.0, 0.0, 0.0)
    probes, top = width * PROBES, mixing._log_kernel(centre)
    heights = mixing._log_kernel(centre + probes) - top + 3 * jnp.maximum(probes, 0)
    notable = jnp.where(heights > jnp.log(tail) - DEPTH, np.arange(len(PROBES)), len(PROBES) // 2)
    first, last = notable.min() - 1, notable.max() + 1
    low, high = (lax.dynamic_index_in_dim(probes, end, keepdims=False) for end in (first, last))
    t = lax.stop_gradient(centre + low + (high - low) * np.linspace(0, 1, NODES))
    z, masses = jnp.exp(t), jnp.exp(mixing._log_kernel(t) - top)
    masses /= masses.sum()
    mean = masses @ z
    scale = power_of_two(jnp.sqrt(mean))
    apart = (z - mean) / scale**2
    moments = MixingMoments(mean / scale**2, masses @ apart**2, masses @ apart**3)
    cubes = masses * (z / mean) ** 3
    sound = (first >= 0) & (last < len(PROBES)) & (jnp.abs(cubes @ _ALTERNATING) < AGREEMENT * cubes.sum())
    grid = _Grid(jnp.sqrt(z) / scale, masses, nan_unless(tail, sound & in_domain((mixing, risk))))
    return grid, scale, moments, reach_of(skew_square, scale)


def _sample(is_cvar: bool, grid: _Grid, a: Array) -> Array:
    """`h(a)`, by Newton's method on the log of the cdf."""
    roots, masses, tail = grid

    def newton(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        x, _, _, steps = carry
        height, below, short = partial_moments(1, x[:, None] * (1 / roots) - a[:, None] * roots)
        cdf, pdf, shortfall = below @ masses, height @ (masses / roots), short @ (masses * roots)
        move = -jnp.log(cdf / tail) * cdf / pdf
        sound = jnp.abs(below @ (masses * _ALTERNATING)) < AGREEMENT * cdf
        risk = shortfall / tail - x if is_cvar else -x - move
        return x + move, nan_unless(risk, sound & (jnp.abs(move) <= LAST_STEP)), magnitude(move), steps + 1

    # The square of the normal quantile, to about 3%.
    rarity = -jnp.log(4 * tail * (1 - tail))
    start = a - jnp.sqrt(rarity * (2 - 0.43 / (1 + rarity / 22)))
    first = (start, start, jnp.ones(()), jnp.zeros((), int))
    return lax.while_loop(lambda carry: (carry[2] > LAST_STEP) & (carry[3] < MOST_STEPS), newton, first)[1]
