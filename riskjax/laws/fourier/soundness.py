"""Whether a user's `cgf` and `strip` belong to a law. The contour would give a wrong pair a smooth, wrong answer."""

import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from riskjax.laws.core import LawCore
from riskjax.numerics.boundary import Scalar
from riskjax.numerics.domain import Rule

# The real axis is sampled up to each end of the strip, or this many inverse deviations, at these shares of the way:
# 7% apart, and then ever nearer to the end.
REACH = 300.0
SHARES = 1 / (1 + np.exp(-np.append(np.arange(-12.6, 3.0, 0.07), np.arange(3.0, 15.0))))
# A sound formula may overflow beyond this many inverse deviations, or once it has grown this large.
OVERFLOW = 30.0
# The error allowed to a formula, for each unit of its size, and to a density, for each unit of its peak.
SLACK, DENSITY_SLACK = 1e-9, 1e-7
# Densities come from so many frequencies, wrap round so many deviations, and are tilted by so many inverse ones.
FREQUENCIES, PERIOD, TILT = 128, 24.0, 3.0


def cgf_rules(law: LawCore, positive: bool = False) -> Iterable[Rule]:
    """What every cgf satisfies and, if `positive`, that of a variable which is never negative."""
    law = lax.stop_gradient(law)
    low, high = (jnp.asarray(end, jnp.float64) for end in law.strip())
    yield Rule(
        (low <= 0) & (high >= 0) & (low < high), "strip() must give the low and the high end of an interval round 0"
    )

    variance = _variance(law)
    spread = jnp.where((variance > 0) & (variance < jnp.inf), jnp.sqrt(variance), 1.0)
    ends = jnp.clip(jnp.stack([low, high]), -REACH / spread, REACH / spread)
    outward = ends[:, None] * np.append(0.0, SHARES)
    tilts = jnp.append(jnp.clip(0.6 * ends, -TILT / spread, TILT / spread), 0.0)
    lines = tilts[:, None] + 2j * math.pi / PERIOD / spread * np.arange(FREQUENCIES)
    values = law.cgf(jnp.append(outward, lines))
    on_axis, on_lines = values[: outward.size].reshape(outward.shape), values[outward.size :].reshape(lines.shape)

    yield Rule(jnp.abs(on_axis[0, 0]) <= SLACK, "cgf(0) must be 0, as cgf(s) is log E exp(sX). Look for a missing term")
    distance = jnp.abs(outward) * spread
    size = jnp.where(jnp.isfinite(on_axis), jnp.abs(on_axis), 0.0)
    excused = ~jnp.isfinite(on_axis) & ((distance > OVERFLOW) | (lax.cummax(size, 1) > OVERFLOW))
    slack = SLACK * (1 + size + distance)
    advice = "Check the signs of the parameters, and that strip() ends at the first pole or branch point on each side"
    yield Rule(
        excused | (jnp.isfinite(on_axis) & (jnp.abs(on_axis.imag) <= slack)),
        f"cgf must be finite and real for real s in its strip. {advice}",
    )
    heights = jnp.where(excused, jnp.nan, on_axis.real)
    yield Rule(
        (variance > 0) & ~_bulges(distance, heights - slack, heights + slack),
        f"cgf must be convex on its strip. {advice}",
    )
    yield Rule(variance < jnp.inf, "cgf must have a finite second derivative at 0, which is the variance")
    if positive:
        yield Rule(
            ~(jnp.diff(heights[0]) > slack[0, 1:]).any(),
            "cgf must rise all along its strip, as a mixing variable is never negative",
        )
    yield Rule(
        ~_has_negative_density(on_lines),
        "cgf gives a density that is negative somewhere, so it belongs to no law. Check the formula for complex s, "
        "and the range of each parameter",
    )


def _variance(law: LawCore) -> Scalar:
    def slope(s: Scalar) -> Scalar:
        return jax.jvp(lambda s: jnp.real(law.cgf(s)), (s,), (jnp.ones(()),))[1]

    return jax.jvp(slope, (jnp.zeros(()),), (jnp.ones(()),))[1]


def _bulges(x: Array, least: Array, most: Array) -> Array:
    """Whether any point lies above the chord of its neighbours."""
    before, after = jnp.diff(x)[:, :-1], jnp.diff(x)[:, 1:]
    return ((before + after) * least[:, 1:-1] > after * most[:, :-2] + before * most[:, 2:]).any()


def _has_negative_density(lines: Array) -> Array:
    """From the cgf at even steps up vertical lines, a row each.

    With a normal window, the transform of a row is the law tilted, blurred and wrapped round a circle. Each of those
    keeps a density positive, so a coarse grid can miss a fault but cannot invent one.
    """
    exponents = lines - lines[:, :1].real
    window = -24 * (np.arange(FREQUENCIES) / FREQUENCIES) ** 2
    densities = jnp.fft.irfft(jnp.exp(exponents + window))
    slack = DENSITY_SLACK + 1e-14 * jnp.abs(lines).max(1)
    return ((densities.min(1) < -slack * densities.max(1)) | (exponents.real.max(1) > slack)).any()
