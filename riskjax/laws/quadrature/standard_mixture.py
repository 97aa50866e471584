"""The quadrature engine: the tails of `aZ + √Z·N` as means over `t = log Z`.

Given `Z` the law is normal, with `d = (x − aZ)/√Z` deviations to `x`. An upper tail is the lower one of `−X`.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.laws.law import FourierLaw, Law
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.numerics.boundary import Real, Scalar, nan_unless
from riskjax.numerics.chunks import in_chunks
from riskjax.numerics.compilation import with_standard_promotion
from riskjax.numerics.derivatives import along, whole
from riskjax.numerics.domain import parameter
from riskjax.numerics.normal_tails import LOG_ROOT_TWO_PI, partial_moments, tilted_log_cdf
from riskjax.numerics.quadrature import TOLERANCE, integrate, root_of_exp, rows, trapezoid
from riskjax.numerics.roots import Trial, guarded_search

# √Z is held above exp(-175), where Φ(d) has long been constant, so that derivatives of d stay finite.
LEAST_LOG_ROOT = -175.0
# A step in Φ(d) that lies this far, in logs, below the integrand's top needs no nodes.
NEGLIGIBLE_LOG = 30.0
# Beyond this `a·x` the law of Z given X is a spike narrower than the rounding of its place.
LARGEST_SKEW_PRODUCT = 1e19
# A Halley step of this relative size leaves an error near its cube.
SETTLED = 1e-4
# For the cdf, its two slopes and the shortfall. The slopes only scale that last step and its square.
TOLERANCES = TOLERANCE * np.array([1.0, 1e2, 1e6, 1.0])
# The rule that starts a quantile's search gives a daily law's 1% tail to about 1e-6, after this many Halley steps.
ROUGH_NODES, ROUGH_STEP, ROUGH_MOVES = np.arange(-11, 21), 1 / 8, 2
# A move that changes the logs of its cdf and density by more than this shows that its nodes miss the tail.
ROUGH_REACH = 3.0


class StandardMixture(Law):
    """The law of `aZ + √Z·N`."""

    mixing: MixingLaw
    a: Real = parameter()

    def cgf(self, s: Array) -> Array:
        return self.mixing.cgf(s * (self.a + s / 2))

    def strip(self) -> tuple[Real, Real]:
        limit = self.mixing.strip()[1]
        twice = 2 * jnp.where(limit < jnp.inf, limit, 1.0)
        square = self.a**2 + twice
        outer = jnp.abs(self.a) + jnp.sqrt(jnp.where(square > 0, square, 1.0))
        far, near = jnp.where(square > 0, outer, 0.0), twice / outer
        low, high = jnp.where(self.a >= 0, far, near), jnp.where(self.a >= 0, near, far)
        return jnp.where(limit < jnp.inf, -low, -jnp.inf), jnp.where(limit < jnp.inf, high, jnp.inf)

    def _cumulants(self) -> Array:
        a, of_z = self.a, self.mixing._cumulants()
        first, second, third, fourth = jnp.where(jnp.isinf(of_z), 0.0, of_z)
        values = [a * first, first + a**2 * second, a * (3 * second + a**2 * third)]
        values.append(3 * second + a**2 * (6 * third + a**2 * fourth))
        exists = np.arange(1, 5) < self.mixing._tail_index() * jnp.where(a == 0, 2, 1)
        # With no skew both tails diverge alike, which leaves an odd moment undefined.
        odd = jnp.where(a == 0, jnp.nan, jnp.where(a > 0, jnp.inf, -jnp.inf))
        return jnp.where(exists, jnp.stack(values), jnp.array([odd, jnp.inf, odd, jnp.inf]))

    def _logpdf(self, x: Scalar) -> Scalar:
        t, relative = self.mixing._tilted(-0.5, x**2, self.a**2)
        value = relative - t / 2 - _deviations(self.a, x, t) ** 2 / 2 - LOG_ROOT_TWO_PI
        return nan_unless(value, jnp.abs(self.a * x) < LARGEST_SKEW_PRODUCT * (1 + jnp.abs(value)))

    def _has_order(self, order: float) -> bool:
        return order in (0, 1, 2, 3, 4)

    def _tail_moment(self, order: float, x: Scalar, side: Real) -> Scalar:
        def integrand(share: Scalar, density: Partial, a: Scalar, x: Scalar, t: Array) -> Array:
            if order == 1:
                return jnp.exp(density(t)) * _shortfall(share, a, x, t)
            weight = jnp.exp(density(t) + order * jnp.maximum(t / 2, LEAST_LOG_ROOT))
            return weight * partial_moments(int(order), _deviations(a, x, t))[-1]

        arguments = (self.mixing._log_density(), side * self.a, side * x)
        share, closed = _closed_share(self.mixing, side * self.a) if order == 1 else (0.0, 0.0)
        value = closed + integrate(integrand, (share, *arguments), *_centre_and_width(self.mixing, *arguments))
        return jnp.where(order < self._tail_index(side), value, jnp.inf) if order else value

    def _tail_cgf(self, s: Scalar, x: Scalar, side: Real) -> Scalar:
        def height(density: Partial, a: Scalar, x: Scalar, s: Scalar, t: Array) -> Array:
            exponent, reduced = s * (a + s / 2) * jnp.exp(t), s * x - _deviations(a, x, t) ** 2 / 2
            return density(t) + tilted_log_cdf(_deviations(a + s, x, t), exponent, reduced)

        density, a, x, s = self.mixing._log_density(), side * self.a, side * x, side * s
        tilted = Partial(height, density, a, x, s)
        # The integrand peaks with the density at x, or else with the mixing law tilted by exp(sX).
        rate = s * (a + s / 2)
        rate = jnp.where(rate < self.mixing.strip()[1], rate, 0.0)
        step, bulk = self.mixing._peak(0.0, x**2, a**2), self.mixing._peak(0.0, 0.0, -2 * rate)
        heights = lax.stop_gradient(tilted(jnp.stack([step[0], bulk[0]])))
        centre, width = (
            jnp.where(heights[0] > heights[1] - NEGLIGIBLE_LOG, *pair) for pair in zip(step, bulk, strict=True)
        )
        top = heights.max()
        return top + jnp.log(integrate(lambda f, top, t: jnp.exp(f(t) - top), (tilted, top), centre, width))

    def _quantile(self, mass: Scalar, side: Real) -> Scalar:
        law = StandardMixture(self.mixing, side * self.a)
        return side * whole(_as_quantile)(law, mass, _quantile_and_tail_mean(*lax.stop_gradient((law, mass)))[0])

    def _tail_mean(self, mass: Scalar, side: Real) -> Scalar:
        law = StandardMixture(self.mixing, side * self.a)
        mean = whole(_as_tail_mean)(law, mass, *_quantile_and_tail_mean(*lax.stop_gradient((law, mass))))
        return side * jnp.where(self._tail_index(side) > 1, mean, -jnp.inf)

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        for_z, for_normal = jax.random.split(key)
        z = self.mixing._sample(for_z, shape)
        return self.a * z + jnp.sqrt(z) * jax.random.normal(for_normal, shape)

    def _tail_index(self, side: Real) -> Real:
        index = self.mixing._tail_index()
        return jnp.where(side * self.a > 0, jnp.inf, jnp.where(self.a == 0, 2 * index, index))

    def _landmarks(self) -> Array:
        return jnp.array([self.a * jnp.exp(self.mixing._peak(0.0, 0.0, 0.0)[0]), 0.0])

    def _spread(self) -> Scalar:
        centre, width = self.mixing._peak(0.0, 0.0, 0.0)
        return jnp.exp(centre / 2) + jnp.abs(self.a) * jnp.exp(centre) * width


class InvertedMixture(FourierLaw):
    """The law of `aZ + √Z·N` by the Fourier engine, which needs no density of `Z`."""

    mixing: MixingLaw
    a: Real = parameter()

    def cgf(self, s: Array) -> Array:
        return StandardMixture(self.mixing, self.a).cgf(s)

    def strip(self) -> tuple[Real, Real]:
        return StandardMixture(self.mixing, self.a).strip()

    def _cumulants(self) -> Array:
        return StandardMixture(self.mixing, self.a)._cumulants()

    def _tail_index(self, side: Real) -> Real:
        return StandardMixture(self.mixing, self.a)._tail_index(side)


def standard_law(mixing: MixingLaw, a: Scalar) -> Law:
    """The law of `aZ + √Z·N`: by the mixing law's own engine, or by this one if it has a density."""
    own = mixing._own_standard(a)
    return (StandardMixture if mixing._gives("logpdf") else InvertedMixture)(mixing, a) if own is None else own


def _root_z(t: Array) -> Array:
    return jnp.maximum(root_of_exp(t), np.exp(LEAST_LOG_ROOT))


def _deviations(a: Scalar, x: Scalar, t: Array) -> Array:
    root = _root_z(t)
    return x * (1 / root) - a * root


def _closed_share(mixing: MixingLaw, a: Scalar) -> tuple[Scalar, Scalar]:
    """For large `Z` the shortfall tends to `−share·aZ`. If that is slow to integrate: the share, and its mean."""
    mean = mixing._slow_mean()
    share = jnp.where(mean > 0, (1 - jnp.sign(a)) / 2, 0.0)
    return share, -share * a * mean


def _shortfall(share: Scalar, a: Scalar, x: Scalar, t: Array) -> Array:
    """`E(x − X)⁺` given `Z`, plus `share·aZ`."""
    root = _root_z(t)
    height, below, short = partial_moments(1, _deviations(a, x, t))
    return jnp.where(share > 0, x * below + root * (height + a * (root * (share - below))), root * short)


def _centre_and_width(mixing: MixingLaw, density: Partial, a: Scalar, x: Scalar) -> tuple[Scalar, Scalar]:
    """Where to put a lower tail's nodes: at the mode of `Z` given `X = x` or, if that has no weight, at `Z`'s own."""
    density, a, x = lax.stop_gradient((density, a, x))
    step, bulk = mixing._peak(0.0, x**2, a**2), mixing._peak(0.0, 0.0, 0.0)
    hidden = density(step[0]) - _deviations(a, x, step[0]) ** 2 / 2 < density(bulk[0]) - NEGLIGIBLE_LOG
    hidden &= _deviations(a, x, bulk[0]) > 0
    return jnp.where(hidden, bulk[0], step[0]), jnp.where(hidden, bulk[1], step[1])


@in_chunks
def _quantile_and_tail_mean(law: StandardMixture, mass: Scalar) -> Float[Array, "2"]:
    """The lower quantile and the mean below it, by Halley's method on `log cdf`. No derivatives."""
    density, a = law.mixing._log_density(), law.a
    share, closed = _closed_share(law.mixing, a)

    def halley(x: Scalar) -> Trial:
        def integrands(t: Array) -> Array:
            weight = jnp.exp(density(t))
            return rows([*_cdf_and_slopes(weight, a, x, t), weight * _shortfall(share, a, x, t)])

        centre, width = _centre_and_width(law.mixing, density, a, x)
        cdf, pdf, pdf_slope, shortfall = trapezoid(integrands, centre, width, TOLERANCES)
        miss, pdf_change, move = _halley_step(mass, cdf, pdf, pdf_slope)
        # Under strong skew `pdf_slope` is a small sum of terms of size `pdf/√Z`, and its error goes with those.
        trusted = jnp.abs(miss * move) < SETTLED**2 * _root_z(centre)
        close = trusted & (jnp.abs(miss) < SETTLED) & (jnp.abs(pdf_change) < SETTLED)
        settled = close | (jnp.abs(miss) < 1e-14)
        last = jnp.where(close, move, 0.0)
        shortfall += closed + jnp.where(close, move * (cdf + move * pdf / 2), 0.0)
        return Trial(miss, x + jnp.where(settled, last, move), settled, x + last - shortfall / mass)

    start, spread = _rough_quantile(law, density, mass), law._spread()
    quantile, mean = guarded_search(halley, start, spread + jnp.abs(start), 1e-70 * spread)
    # The quantile is made to depend on the mean, so that a VaR and a CVaR compile to one loop, which XLA runs once.
    return jnp.stack([quantile + 0 * jnp.where(jnp.isfinite(mean), mean, 0.0), mean])


def _cdf_and_slopes(weight: Array, a: Scalar, x: Scalar, t: Array) -> list[Array]:
    """The cdf given `Z` and its first two derivatives in `x`, each times `weight`."""
    root, d = _root_z(t), _deviations(a, x, t)
    height, below = (weight * moment for moment in partial_moments(0, d))
    return [below, height * (1 / root), -d * height * (1 / root) ** 2]


def _halley_step(mass: Scalar, cdf: Scalar, pdf: Scalar, pdf_slope: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The miss in `log cdf`, the change in `log pdf` over Newton's move, and Halley's move."""
    miss = jnp.log(cdf / mass)
    newton = -miss * cdf / pdf
    pdf_change = newton * pdf_slope / pdf
    return miss, pdf_change, newton / jnp.clip(1 + (pdf_change + miss) / 2, 0.25, 4.0)


def _rough_quantile(law: StandardMixture, density: Partial, mass: Scalar) -> Scalar:
    """A first quantile, from a fixed and unchecked rule. It is mostly so close that one checked integral settles it."""
    centre, width = law.mixing._peak(0.0, 0.0, 0.0)
    t = centre + width * np.sinh(ROUGH_STEP * ROUGH_NODES)
    root, weight = _root_z(t), jnp.exp(density(t)) * (width * ROUGH_STEP * np.cosh(ROUGH_STEP * ROUGH_NODES))

    def improve(_: Array, x: Scalar) -> Scalar:
        parts = _cdf_and_slopes(weight, law.a, x, t)
        miss, pdf_change, move = _halley_step(mass, *(rows(parts) @ np.ones(len(t))))
        return jnp.where(jnp.abs(miss) + jnp.abs(pdf_change) < ROUGH_REACH, x + move, x)

    # From the least `aZ + √Z·N` among the pairs `(Z, N)` that are as unlikely as the tail.
    side = jnp.where(mass <= 0.5, 1.0, -1.0)
    # The square of the normal quantile, to about 3%.
    log_rarity = -jnp.log(4 * mass * (1 - mass))
    room = log_rarity * (2 - 0.43 / (1 + log_rarity / 22)) - 2 * (density(centre) - density(t))
    reach = jnp.where(room >= 0, (side * law.a * root - jnp.sqrt(room)) * root, jnp.inf)
    return lax.fori_loop(0, ROUGH_MOVES, improve, side * jnp.minimum(reach.min(), side * law.a * jnp.exp(centre)))


@jax.custom_jvp
def _as_quantile(law: StandardMixture, mass: Scalar, quantile: Scalar) -> Scalar:
    """A quantile already found, with the derivatives that keep `cdf(quantile) = mass`."""
    return quantile


@functools.partial(_as_quantile.defjvp, symbolic_zeros=True)
@with_standard_promotion
def _quantile_jvp(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    quantile = whole(_as_quantile)(*primals)
    _, change = along(lambda law, mass: mass - law._tail_moment(0, quantile, 1.0), primals[:2], tangents[:2])
    return quantile, change * jnp.exp(-primals[0]._logpdf(quantile))


@jax.custom_jvp
def _as_tail_mean(law: StandardMixture, mass: Scalar, quantile: Scalar, mean: Scalar) -> Scalar:
    """A tail mean already found. It is stationary in the quantile, which so enters second derivatives only."""
    return mean


@functools.partial(_as_tail_mean.defjvp, symbolic_zeros=True)
@with_standard_promotion
def _tail_mean_jvp(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    quantile = whole(_as_quantile)(*primals[:3])
    _, change = along(lambda law, mass: -law._tail_moment(1, quantile, 1.0) / mass, primals[:2], tangents[:2])
    return whole(_as_tail_mean)(*primals), change
