"""How far a point is from feasible and from optimal, computed afresh and trusting nothing of the solver."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex.programme import COST, TILT, Programme, Vector

# A bound this many times farther out than the largest variable counts as infinite.
DISTANT = 1e3


def violation(programme: Programme, x: Vector) -> Scalar:
    """The largest amount by which a bound or a row is broken."""
    rows = programme.terms(x)[:TILT]
    return jnp.concatenate(
        [programme.lower - x, x - programme.upper, programme.low - rows, rows - programme.high]
    ).max()


def excess(programme: Programme, x: Vector, gradient: Vector, multipliers: Float[Array, " rows"]) -> Scalar:
    """A bound on how far the objective at `x` lies above the optimum, given its smooth part's `gradient`.

    With the smooth part replaced by its tangent, the Lagrangian lies below the objective on the feasible set and is
    a sum of piecewise linear functions of one variable each, least at a bound or a kink. An infinite bound is put at
    the distance of the largest variable, or 1, which makes its share a scaled residual of the optimality conditions.
    """
    bounds = jnp.where(multipliers > 0, programme.high, programme.low)
    multipliers = jnp.where(jnp.isfinite(bounds), multipliers, 0.0)
    slackness = multipliers @ jnp.where(jnp.isfinite(bounds), bounds - programme.terms(x)[:TILT], 0.0)

    radius = jnp.maximum(jnp.abs(x).max(), 1.0)
    lower = jnp.where(programme.lower < -DISTANT * radius, x - radius, programme.lower)
    upper = jnp.where(programme.upper > DISTANT * radius, x + radius, programme.upper)
    corners = jnp.concatenate([lower[None], upper[None], jnp.clip(programme.kinks, lower, upper)])
    slopes = gradient + programme.slopes[COST] + multipliers @ programme.slopes[:TILT]
    bends = programme.bends[COST] + jnp.tensordot(multipliers, programme.bends[:TILT], 1)
    distances = jnp.abs(corners[:, None] - programme.kinks) - jnp.abs(x - programme.kinks)
    changes = slopes * (corners - x) + (bends * distances).sum(1)
    return jnp.maximum(slackness - changes.min(0).sum(), 0.0)
