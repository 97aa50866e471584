"""The CVaR of `X = s·(Z - 1)/√Var Z + √((1 - s²)·Z)·N`, which has mean 0 and variance 1, for `Z` on a grid.

A search needs it for many shapes at once, smoothly, and on NumPy as well as JAX, but only to six digits. So this is a
fixed rule, where the laws' own engine adapts its nodes.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from riskjax.fitting.backend import erfc, held, loop, namespace
from riskjax.laws.core import LOWER
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.standard_mixture import standard_law
from riskjax.numerics.boundary import nan_unless
from riskjax.numerics.domain import in_domain

MAX_STEPS = 60
# The CVaR's error is of the third order in the quantile's.
QUANTILE_TOLERANCE = 1e-5


class _Components(NamedTuple):
    """`X` as a finite mixture of normal laws."""

    mean: Float[Array, "points tails nodes"]
    deviation: Float[Array, "points tails nodes"]
    probability: Float[Array, "points 1 nodes"]


class _Bracket(NamedTuple):
    quantile: Array
    low: Array
    high: Array
    moved: Any
    steps: Any


@functools.singledispatch
def moments(nodes: Any) -> tuple[Array, Array]:
    """`E Z` and `Var Z / (E Z)²` at each point of the `Nodes`."""
    mean = (nodes.probability * nodes.z).sum(axis=-1)
    return mean, (nodes.probability * (nodes.z / mean[:, None] - 1) ** 2).sum(axis=-1)


@functools.singledispatch
def standard_cvar(nodes: Any, skews: Float[Array, "points tails"], masses: Array, guess: Array) -> Array:
    """For points that lie close to the first, at whose quantiles all are expanded."""
    xp, (mean, variance) = namespace(nodes, skews), moments(nodes)
    z, skews = (nodes.z / mean[:, None])[:, None], skews[..., None]
    # The floor keeps the derivatives finite at nodes whose normal part is as good as none.
    deviation = xp.sqrt(1 - skews**2) * xp.sqrt(z + 1e-14)
    centre = skews * ((z - 1) / xp.sqrt(variance)[:, None, None])
    first = held(_Components(centre[:1], deviation[:1], nodes.probability[:1, None]))
    quantile = _quantile(first, *held((masses, guess)))
    # Each node's shortfall to the second order about the first point's, which spares the others the error function.
    score, below, height = _normal(first, quantile)
    densities, slip = height / first.deviation, centre - first.mean + score * (deviation - first.deviation)
    shortfalls = below * (quantile[..., None] - centre) + height * deviation + densities * slip**2 / 2
    shortfall, mass = (
        xp.einsum("ptn,pn->pt", part, nodes.probability) for part in (shortfalls, below - densities * slip)
    )
    density = (first.probability * densities).sum(-1)
    # CVaR is the least of `shortfall / masses - quantile` over the quantile. The last term is Newton's step toward it.
    return (shortfall - (mass - masses) ** 2 / (2 * density)) / masses - quantile


@moments.register
def _moments_of_laws(laws: MixingLaw) -> tuple[Array, Array]:
    """A mixing law with no density has no grid. It comes as a batch of laws, one a point, for the laws' own engine."""
    mean, variance = jax.vmap(lambda law: law._cumulants()[:2])(laws).T
    return mean, variance / mean**2


@standard_cvar.register
def _cvar_of_laws(laws: MixingLaw, skews: Array, masses: Array, guess: Array) -> Array:
    def of_point(law: MixingLaw, mean: Array, variance: Array, skews: Array) -> Array:
        gamma, sigma = skews / variance**0.5 / mean, ((1 - skews**2) / mean) ** 0.5
        means = jax.vmap(lambda a, mass: standard_law(law, a)._tail_mean(mass, LOWER))(gamma / sigma, masses)
        return nan_unless(gamma * mean - sigma * means, in_domain(law))

    return jax.vmap(of_point)(laws, *moments(laws), skews)


def _normal(components: _Components, x: Array) -> tuple[Array, Array, Array]:
    """At each node: the score of `x`, and there the standard normal cdf and density."""
    score = (x[..., None] - components.mean) / components.deviation
    return score, erfc(-score / np.sqrt(2)) / 2, namespace(score).exp(-(score**2) / 2) / np.sqrt(2 * np.pi)


def _quantile(components: _Components, masses: Array, guess: Array) -> Array:
    """Newton's method on the log of the cdf, within Cantelli's bounds."""
    xp = namespace(components, masses, guess)

    def step(state: _Bracket) -> _Bracket:
        _, below, height = _normal(components, state.quantile)
        mass, density = ((components.probability * part).sum(-1) for part in (below, height / components.deviation))
        low = xp.where(mass < masses, state.quantile, state.low)
        high = xp.where(mass < masses, state.high, state.quantile)
        newton = state.quantile - xp.log(mass / masses) * mass / density
        quantile = xp.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        return _Bracket(quantile, low, high, xp.abs(quantile - state.quantile).max(), state.steps + 1)

    odds = xp.sqrt(masses / (1 - masses))[None]
    first = _Bracket(xp.clip(guess, -1 / odds, odds), -1 / odds, odds, np.float64(np.inf), np.int64(0))
    return loop(xp, lambda state: (state.moved > QUANTILE_TOLERANCE) & (state.steps < MAX_STEPS), step, first).quantile
