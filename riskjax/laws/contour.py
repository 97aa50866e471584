"""One contour integral of `exp(K(t) - t·y) / (t - pole)^power`, to nine digits or with word that it failed.

The path is a hyperbola that crosses the real axis near the saddle point and bends to the side where the integrand
dies. The trapezoid rule in its parameter converges geometrically (Boyarchenko and Levendorskii's sinh acceleration).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from riskjax.laws.planar import Planar, exp, log1p, where
from riskjax.numerics.boundary import Scalar

TOLERANCE = 1e-9
# Two rules that differ by this are accurate even if the integrand has a jump, as a principal logarithm gives it.
AGREEMENT = 5e-10
# Where it has none, halving the step squares the error, and this leaves the finer rule near 1e-13.
SMOOTH_AGREEMENT = 1e-7
# A term that turns this far in a step is aliased alike by both rules, so their agreement says nothing of it.
ALIASED = 1.5 * math.pi
# A term's rounding error, for each unit of its exponent.
ROUNDING = 1.5e-16
# The first rule, which serves most laws: four blocks reach 160 widths of the saddle, past the first revival of a
# characteristic function that is nearly periodic.
STEP, BLOCK, LEAST_BLOCKS = 0.08, 16, 4
# The path ends where half a block of terms is below this share of the sum.
NEGLIGIBLE = 1e-14
MOST_REACH, MOST_BLOCKS = 80.0, 512
# The sines of the angles from the vertical, in the order tried. The first is the middle of a normal law's sector.
BENDS = (0.39, 0.1, -0.39, 0.025, 0.0)
# These place the crossing to 0.6% among 43 orders of magnitude, and interpolation does the rest.
BISECTIONS, LOG_RANGE = 14, 50.0
PROBES = 12
LOG_UNDERFLOW = -745.0


class Integrand(eqx.Module):
    """`exp(cgf(sign·t) - t·y) / (t - pole)^power`, on a path that crosses the real axis right of the pole."""

    cgf: Callable[[Planar], Planar]
    sign: Scalar
    y: Scalar
    pole: Scalar
    power: float = eqx.field(static=True)
    agreement: float = eqx.field(static=True)

    def exponent(self, t: Planar) -> Planar:
        return self.cgf(t * self.sign)


class Path(NamedTuple):
    """`t(u) = crossing + size·(sin(ω + iu) - sin ω)`, where `bend` is `sin ω`."""

    crossing: Scalar
    size: Scalar
    bend: Scalar
    height: Scalar
    """The cgf at the crossing, which is taken out of every term."""


class Integral(NamedTuple):
    log_value: Scalar
    """The only field with derivatives."""
    error: Scalar
    """The relative error. Where the rule did not converge it is infinite, and the value is the integrand's size."""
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

    total = jnp.where(rule.error < jnp.inf, total, 1.0)
    total = _with_derivatives(block, arguments, (path, rule.step), rule.blocks, total)
    factor = path.height - path.crossing * integrand.y - integrand.power * jnp.log(path.crossing - fixed.pole)
    bound = lax.stop_gradient(factor + jnp.log(path.size))
    log_value = jnp.where(rule.error < jnp.inf, factor + jnp.log(total * path.size / math.pi), bound)
    # Where the value underflows, only its logarithm can be seen.
    error = rule.error / jnp.where(bound < LOG_UNDERFLOW, -bound, 1.0)
    return Integral(log_value, error, rule.sums[1:] / rule.sums[0])


def _saddle_path(integrand: Integrand, low: Scalar, high: Scalar, spread: Scalar) -> Path:
    """Cross where the integrand is least on the real axis, held off both ends, with the saddle's width as the size."""

    def probe(v: Scalar) -> Array:
        gap = 1 / (1 / (high - low) + jnp.exp(-v))
        t = low + gap
        # A short imaginary step gives the slope along with the value.
        nudge = 1e-4 * jnp.minimum(gap, high - t)
        value = integrand.exponent(Planar(t, nudge))
        barrier = 1 / (high - t) - 1 / gap - max(integrand.power - 1, 0) / (t - integrand.pole)
        return jnp.stack([v, t, value.imag / nudge - integrand.y + barrier, value.real])

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = probe((ends[0][0] + ends[1][0]) / 2)
        # Overflow lies beyond the saddle.
        falling = (middle[2] < 0) & jnp.isfinite(middle[2] + middle[3])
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
    values = integrand.exponent(Planar(jnp.full_like(heights, path.crossing), heights))
    phases = values.imag - heights * integrand.y
    ended = values.real - path.height - BENDS[0] * jnp.abs(phases) < math.log(NEGLIGIBLE)
    return jnp.where(phases[jnp.argmax(ended.at[-1].set(True))] > 0, -1.0, 1.0)


def _nodes(block: Array) -> Array:
    return block * float(BLOCK) + np.arange(float(BLOCK))


def _terms(integrand: Integrand, path: Path, nodes: Array, step: Scalar) -> tuple[Planar, Planar, Planar, Array]:
    """The terms on the upper half of the path, which mirrors the lower, with their places, exponents and errors."""
    growth = jnp.exp(nodes * step)
    cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
    cos, sin = jnp.sqrt(1 - path.bend**2), path.bend
    offset = Planar(sin * (cosh - 1), cos * sinh) * path.size
    value = integrand.exponent(offset + path.crossing)
    exponent = value - path.height - offset * integrand.y
    distance = path.crossing - integrand.pole
    ratio = (offset + distance) * lax.stop_gradient(1 / distance)
    slope = Planar(cos * cosh, -sin * sinh) * jnp.where(nodes == 0, 0.5, 1.0)
    if integrand.power % 1:
        exponent -= log1p(ratio - 1) * (integrand.power % 1)
    # Ending on a division, even for a density, keeps the terms in a vectorised loop apart from their sums.
    terms = exp(exponent) * slope * ratio / math.prod([ratio] * int(integrand.power), start=ratio)
    error = jnp.minimum(ROUNDING * (1 + value.norm() + exponent.norm()), 1.0)
    return terms, offset + path.crossing, exponent, error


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
    """Those of `_Rule`, then the sum by the rule with twice the step, the rounding error and the aliased terms."""


def _converged_rule(integrand: Integrand, path: Path) -> _Rule:
    """Extend the path until its terms die, halve the step until two rules agree, and failing that bend it otherwise.

    Every turn of the loop adds one block of nodes, so that a batch needs little memory whatever its members need.
    """
    zero = jnp.zeros(())
    fresh = _Progress(zero, jnp.asarray(STEP, jnp.float64), zero, zero, jnp.zeros(6))

    def advance(state: tuple[_Progress, _Rule]) -> tuple[_Progress, _Rule]:
        (attempt, step, blocks, index, sums), best = state
        bent = path._replace(bend=path.bend * jnp.asarray(BENDS)[attempt.astype(int)])
        first = blocks == 0
        nodes = jnp.where(first, _nodes(index), 2 * _nodes(index) + 1)
        terms, t, exponents, errors = _terms(integrand, bent, nodes, step)
        coarse = jnp.where(first & (np.arange(BLOCK) % 2 == 0), 2 * terms.real, 0.0)
        turns = jnp.abs(jnp.diff(exponents.imag)) / jnp.where(first, 1, 2)
        # On both sides, so as to pass a lone jump of 2π in the user's logarithm.
        aliased = jnp.pad(jnp.minimum(turns[1:], turns[:-1]) > ALIASED, 1, mode="edge")
        last = np.arange(BLOCK) >= BLOCK // 2
        signed = _sums(terms.real, (terms * t).real, (terms * t * t).real, coarse)
        sizes = _sums(*(terms.norm() * share for share in (errors, aliased, last)))
        added = step * jnp.stack(signed + sizes)
        sums, index = sums + added[:6], index + 1

        total, rounding = sums[0], sums[4]
        died = (index >= LEAST_BLOCKS) & (added[6] <= NEGLIGIBLE * jnp.abs(total) + rounding / 100)
        complete = jnp.where(first, died, index == blocks)
        blocks = jnp.where(first, index, 2 * blocks)
        change = jnp.abs(total - sums[3]) + 10 * sums[5]
        converged = complete & (change <= integrand.agreement * jnp.abs(total) + 4 * rounding)
        error = jnp.where(converged & (total > 0), rounding / total, jnp.inf)
        hopeless = ~jnp.isfinite(change) | jnp.where(complete, blocks > MOST_BLOCKS / 2, nodes[-1] * step > MOST_REACH)
        rule = _Rule(bent, step, blocks, sums[:3], error)
        best = where(error < best.error, rule, best)

        halved = _Progress(attempt, step / 2, blocks, zero, (sums / 2).at[3].set(total).at[5].set(0.0))
        continued = _Progress(attempt, step, state[0].blocks, index, sums)
        restarted = fresh._replace(attempt=attempt + 1)
        return where(converged | hopeless, restarted, where(complete, halved, continued)), best

    def unfinished(state: tuple[_Progress, _Rule]) -> Array:
        return (state[0].attempt < len(BENDS)) & (state[1].error > TOLERANCE)

    nothing = _Rule(path, fresh.step, zero, jnp.zeros(3), jnp.asarray(jnp.inf, jnp.float64))
    return lax.while_loop(unfinished, advance, (fresh, nothing))[1]


def _sums(*columns: Array) -> tuple[Scalar, ...]:
    return tuple(lax.reduce(columns, (0.0,) * len(columns), lambda a, b: tuple(map(jnp.add, a, b)), (0,)))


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
    jacobian = lax.fori_loop(0, count.astype(int), lambda index, so_far: so_far + slopes(fixed, place, index), start)
    jacobian = _with_derivatives(slopes, arguments, place, count, jacobian)
    return _with_derivatives(block, *primals), jacobian @ tangents[0]
