"""One contour integral of `exp(K(t) - t·y) / (t - pole)^power`, to nine digits or with word that it failed.

The path is a hyperbola that crosses the real axis near the saddle point and bends to the side where the integrand
dies. The trapezoid rule in its parameter converges geometrically (Boyarchenko and Levendorskii's sinh acceleration).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from riskjax.laws import elementary
from riskjax.numerics.boundary import Scalar

TOLERANCE = 1e-9
# Halving the step squares the error, so two rules that agree to this leave the finer one near 1e-13.
AGREEMENT = 5e-8
# A term's rounding error, for each unit of its exponent.
ROUNDING = 3e-16
# The first rule, which serves most laws: four blocks reach 120 widths of the saddle, past the first revival of a
# characteristic function that is nearly periodic.
STEP, BLOCK, LEAST_BLOCKS = 0.07, 16, 4
# The path ends where half a block of terms is below this share of the sum.
NEGLIGIBLE = 1e-14
MOST_REACH, MOST_BLOCKS = 80.0, 512
# The angles from the vertical, in the order tried. A normal law decays within π/4, so π/8 is the middle of its sector.
BENDS = (math.pi / 8, math.pi / 32, -math.pi / 8, math.pi / 128, 0.0)
# These place the crossing to 0.6% among 43 orders of magnitude, and interpolation does the rest.
BISECTIONS, LOG_RANGE = 14, 50.0
PROBES = 12
LOG_UNDERFLOW = -745.0


class Integrand(eqx.Module):
    """`exp(cgf(sign·t) - t·y) / (t - pole)^power`, on a path that crosses the real axis right of the pole."""

    cgf: Callable[[Array], Array]
    sign: Scalar
    y: Scalar
    pole: Scalar
    power: float = eqx.field(static=True)

    def exponent(self, t: Array) -> Array:
        return self.cgf(elementary.times(self.sign, t))


class Path(NamedTuple):
    """`t(u) = crossing + size·(sin(bend + iu) - sin(bend))`."""

    crossing: Scalar
    size: Scalar
    bend: Scalar
    height: Scalar
    """The cgf at the crossing, which is taken out of every term."""


class Integral(NamedTuple):
    log_value: Scalar
    """The only field with derivatives."""
    error: Scalar
    """A bound on the relative error, infinite where the rule did not converge."""
    moments: Array
    """The means of `t` and `t²` under the integrand: the derivatives in `-y` over the value."""


def integrate(integrand: Integrand, low: Scalar, high: Scalar, spread: Scalar) -> Integral:
    """The integral over `2πi`, crossing in `(low, high)`. `spread` is the law's scale, within a few decades."""
    fixed, low, high, spread = lax.stop_gradient((integrand, low, high, spread))
    path = _saddle_path(fixed, low, high, spread)
    rule = _converged_rule(fixed, path._replace(bend=_decaying_side(fixed, path)))
    path, total = rule.path, rule.sums[0]
    arguments, rebuild = ravel_pytree(integrand)

    def block(arguments: Array, place: tuple[Path, Scalar], index: Array) -> Array:
        return place[1] * _terms(rebuild(arguments), place[0], _nodes(index), place[1])[0].real.sum()

    total = _with_derivatives(block, arguments, (path, rule.step), rule.blocks, total)
    factor = path.height - path.crossing * integrand.y - integrand.power * jnp.log(path.crossing - fixed.pole)
    # Where the value underflows, only its logarithm can be seen.
    bound = lax.stop_gradient(factor + jnp.log(path.size))
    error = rule.error / jnp.where(bound < LOG_UNDERFLOW, -bound, 1.0)
    return Integral(factor + jnp.log(jnp.abs(total) * path.size / math.pi), error, rule.sums[1:] / rule.sums[0])


def _saddle_path(integrand: Integrand, low: Scalar, high: Scalar, spread: Scalar) -> Path:
    """Cross where the integrand is least on the real axis, held off both ends, with the saddle's width as the size."""

    def probe(v: Scalar) -> Array:
        gap = 1 / (1 / (high - low) + jnp.exp(-v))
        t = low + gap
        # A short imaginary step gives the slope along with the value.
        nudge = 1e-4 * jnp.minimum(gap, high - t)
        value = integrand.exponent(lax.complex(t, nudge))
        barrier = 1 / (high - t) - 1 / gap - max(integrand.power - 1, 0) / (t - integrand.pole)
        return jnp.stack([v, t, value.imag / nudge - integrand.y + barrier, value.real])

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = probe((ends[0][0] + ends[1][0]) / 2)
        # Overflow, and so NaN, lies beyond the saddle.
        falling = middle[2] < 0
        return jnp.where(falling, middle, ends[0]), jnp.where(falling, ends[1], middle)

    centre = jnp.log(jnp.minimum(1 / spread + jnp.maximum(-low, 0), high - low))
    unknown = jnp.array([0.0, jnp.nan, jnp.nan, jnp.nan])
    first = (unknown.at[0].set(centre - LOG_RANGE), unknown.at[0].set(centre + LOG_RANGE))
    left, right = lax.fori_loop(0, BISECTIONS, bisect, first)
    curvature = (right[2] - left[2]) / (right[1] - left[1])
    move = -left[2] / curvature
    width = lax.rsqrt(curvature)
    # Without a saddle, `y` is beyond the support or the range of floats, and the last point bounds the integral.
    found = jnp.isfinite(width)
    move, width = jnp.where(found, move, 0.0), jnp.where(found, width, jnp.minimum(left[1] - low, high - left[1]))
    height = left[3] + move * jnp.where(found, (right[3] - left[3]) / (right[1] - left[1]), 0.0)
    return Path(left[1] + move, 2 * width, jnp.zeros_like(width), height)


def _decaying_side(integrand: Integrand, path: Path) -> Scalar:
    """+1 to bend right. Turning a path trades its phase for decay, so read the phase where the path would end."""
    heights = path.size * 4.0 ** np.arange(1, PROBES + 1)
    values = integrand.exponent(lax.complex(jnp.full_like(heights, path.crossing), heights))
    phases = values.imag - heights * integrand.y
    ended = values.real - path.height - math.sin(BENDS[0]) * jnp.abs(phases) < math.log(NEGLIGIBLE)
    return jnp.where(phases[jnp.argmax(ended.at[-1].set(True))] > 0, -1.0, 1.0)


def _nodes(block: Array) -> Array:
    return block * BLOCK + jnp.arange(BLOCK, dtype=jnp.float64)


def _terms(integrand: Integrand, path: Path, nodes: Array, step: Scalar) -> tuple[Array, Array, Array]:
    """The terms on the upper half of the path, which mirrors the lower, with their places and exponents' sizes."""
    growth = jnp.exp(nodes * step)
    cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
    direction = elementary.exp(lax.complex(jnp.zeros_like(path.bend), path.bend))
    cos, sin = direction.real, direction.imag
    offset = lax.complex(path.size * sin * (cosh - 1), path.size * cos * sinh)
    value = integrand.exponent(path.crossing + offset)
    exponent = value - path.height - elementary.times(integrand.y, offset)
    weight = elementary.times(jnp.where(nodes == 0, 0.5, 1.0), lax.complex(cos * cosh, -sin * sinh))
    if integrand.power:
        distance = lax.stop_gradient(path.crossing - integrand.pole)
        ratio = elementary.times(1 / distance, offset + (path.crossing - integrand.pole))
        if integrand.power % 1:
            exponent -= elementary.times(integrand.power, elementary.log1p(ratio - 1))
        else:
            weight *= elementary.times(1 / elementary.squared_modulus(ratio), ratio.conj()) ** int(integrand.power)
    return elementary.exp(exponent) * weight, path.crossing + offset, 1 + _norm(value) + _norm(exponent)


def _norm(z: Array) -> Array:
    return jnp.abs(z.real) + jnp.abs(z.imag)


class _Rule(NamedTuple):
    path: Path
    step: Scalar
    blocks: Array
    sums: Array
    """The integral, and those with `t` and `t²`."""
    error: Scalar


class _Progress(NamedTuple):
    attempt: Array
    step: Scalar
    blocks: Array
    """The blocks of the coarser rule, whose midpoints are being added, or 0 while the first rule seeks its end."""
    index: Array
    sums: Array
    """Those of `_Rule`, then the sum by the rule with twice the step, and the rounding error."""


def _converged_rule(integrand: Integrand, path: Path) -> _Rule:
    """Extend the path until its terms die, halve the step until two rules agree, and failing that bend it otherwise.

    Every turn of the loop adds one block of nodes, so that a batch needs little memory whatever its members need.
    """
    zero = jnp.asarray(0)
    fresh = _Progress(zero, jnp.asarray(STEP, jnp.float64), zero, zero, jnp.zeros(5))

    def advance(state: tuple[_Progress, _Rule]) -> tuple[_Progress, _Rule]:
        (attempt, step, blocks, index, sums), best = state
        bent = path._replace(bend=path.bend * jnp.asarray(BENDS)[attempt])
        first = blocks == 0
        nodes = jnp.where(first, _nodes(index), 2 * _nodes(index) + 1)
        terms, t, size = _terms(integrand, bent, nodes, step)
        coarse = jnp.where(first & (np.arange(BLOCK) % 2 == 0), 2 * terms.real, 0.0)
        rounding = _norm(terms) * jnp.minimum(ROUNDING * size, 1.0)
        last = jnp.where(np.arange(BLOCK) >= BLOCK // 2, _norm(terms), 0.0)
        columns = (terms.real, (terms * t).real, (terms * t * t).real, coarse, rounding, last)
        # One reduction of all the columns computes the terms once.
        added = step * jnp.stack(lax.reduce(columns, (0.0,) * 6, lambda a, b: tuple(map(jnp.add, a, b)), (0,)))
        sums, index = sums + added[:5], index + 1

        total, rounding = sums[0], sums[4]
        died = (index >= LEAST_BLOCKS) & (added[5] <= NEGLIGIBLE * jnp.abs(total) + rounding / 100)
        complete = jnp.where(first, died, index == blocks)
        blocks = jnp.where(first, index, 2 * blocks)
        change = jnp.abs(total - sums[3])
        converged = complete & (change <= AGREEMENT * jnp.abs(total) + 4 * rounding)
        error = jnp.where(converged & (total > 0), rounding / total, jnp.inf)
        hopeless = ~jnp.isfinite(change) | jnp.where(complete, blocks > MOST_BLOCKS / 2, nodes[-1] * step > MOST_REACH)
        rule = _Rule(bent, step, blocks, sums[:3], error)
        best = _choose((error < best.error) | (jnp.isinf(best.error) & (attempt == 0)), rule, best)

        halved = _Progress(attempt, step / 2, blocks, zero, (sums / 2).at[3].set(total))
        continued = _Progress(attempt, step, state[0].blocks, index, sums)
        restarted = fresh._replace(attempt=attempt + 1)
        return _choose(converged | hopeless, restarted, _choose(complete, halved, continued)), best

    def unfinished(state: tuple[_Progress, _Rule]) -> Array:
        return (state[0].attempt < len(BENDS)) & (state[1].error > TOLERANCE)

    nothing = _Rule(path, fresh.step, zero, jnp.zeros(3), jnp.asarray(jnp.inf, jnp.float64))
    return lax.while_loop(unfinished, advance, (fresh, nothing))[1]


def _choose(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


_Block = Callable[[Array, tuple[Path, Scalar], Array], Array]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivatives(block: _Block, arguments: Array, place: tuple[Path, Scalar], count: Array, total: Array) -> Array:
    """`total`, which is the sum of `count` blocks, as a function of their `arguments`.

    Reverse mode cannot enter a loop of unknown length. The derivative is a sum of the same kind, so it is taken a
    block at a time and then given derivatives of its own.
    """
    return total


@_with_derivatives.defjvp
def _block_derivatives(block: _Block, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    arguments, place, count, total = primals
    slopes = jax.jacrev(block)
    fixed = lax.stop_gradient(arguments)
    start = jnp.zeros(total.shape + arguments.shape)
    jacobian = lax.fori_loop(0, count, lambda index, so_far: so_far + slopes(fixed, place, index), start)
    jacobian = _with_derivatives(slopes, arguments, place, count, jacobian)
    return _with_derivatives(block, *primals), jacobian @ tangents[0]
