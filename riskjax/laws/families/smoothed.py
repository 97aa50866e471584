"""Finitely many outcomes, each blurred by a normal law: the law of a portfolio of smoothed scenarios."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.laws.core import elementwise
from riskjax.laws.families.discrete import Discrete, log_mean_exp, no_sum
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Real, Scalar
from riskjax.numerics.compilation import with_standard_promotion
from riskjax.numerics.domain import Rule, parameter
from riskjax.numerics.normal_tails import LOG_ROOT_TWO_PI, partial_moments, tilted_log_cdf
from riskjax.numerics.roots import increasing_root

# A blur below this share of the outcomes' size moves no digit that is promised, and is too narrow to search in.
NO_BLUR = 1e-11


class Smoothed(Law):
    """The mixture, by `probabilities`, of the laws `N(centres, (width·spreads)²)`. With no width it is discrete."""

    centres: Float[Array, " rows"] = parameter(1)
    probabilities: Float[Array, " rows"] = parameter(1)
    spreads: Float[Array, " rows"] = parameter(1)
    """Positive, and of order one."""
    width: Scalar = parameter()

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.probabilities >= 0, "probabilities must not be negative")
        yield Rule(self.width >= 0, "width must not be negative")

    def cgf(self, s: Array) -> Array:
        variances = (self.width * self.spreads) ** 2
        return elementwise(lambda s: log_mean_exp(s * self.centres + s**2 * variances / 2, self.probabilities), s)

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, jnp.inf

    def _cumulants(self) -> Array:
        mean = self.probabilities @ self.centres
        apart, variances = self.centres - mean, (self.width * self.spreads) ** 2
        moments = apart**2 + variances, apart * (apart**2 + 3 * variances), (apart**2 + 3 * variances) ** 2
        second, third, fourth = (self.probabilities @ moment for moment in moments)
        return jnp.stack([mean, second, third, fourth - 6 * self.probabilities @ variances**2 - 3 * second**2])

    def _blurred(self) -> Array:
        return self.width > NO_BLUR * (self.probabilities @ jnp.abs(self.centres))

    def _atoms(self) -> Discrete:
        return Discrete(self.centres, self.probabilities)

    def _either(self, smooth: Callable[[Array], Scalar], discrete: Callable[[Discrete], Scalar]) -> Scalar:
        """`smooth` of the rows' deviations or, with no blur, `discrete` of the centres' law."""
        deviations = jnp.where(self._blurred(), self.width, 1.0) * self.spreads
        return lax.cond(self._blurred(), lambda: smooth(deviations), lambda: discrete(self._atoms()))

    def _logpdf(self, x: Scalar) -> Scalar:
        def smooth(deviations: Array) -> Scalar:
            exponents = -(((x - self.centres) / deviations) ** 2) / 2
            return log_mean_exp(exponents, self.probabilities / deviations) - LOG_ROOT_TWO_PI

        return self._either(smooth, lambda atoms: atoms._logpdf(x))

    def _normal_moment(self, order: float, x: Scalar, side: Real, deviations: Array) -> Scalar:
        moments = partial_moments(int(order), side * (x - self.centres) / deviations)[-1]
        return self.probabilities @ (deviations**order * moments)

    def _tail_moment(self, order: float, x: Scalar, side: Real) -> Scalar:
        smooth = functools.partial(self._normal_moment, order, x, side)
        return self._either(smooth, lambda atoms: atoms._tail_moment(order, x, side))

    def _tail_cgf(self, s: Scalar, x: Scalar, side: Real) -> Scalar:
        def smooth(deviations: Array) -> Scalar:
            d, whole = side * (x - self.centres) / deviations, s * self.centres + (s * deviations) ** 2 / 2
            return log_mean_exp(tilted_log_cdf(d - side * s * deviations, whole, s * x - d**2 / 2), self.probabilities)

        return self._either(smooth, lambda atoms: atoms._tail_cgf(s, x, side))

    def _quantile(self, mass: Scalar, side: Real) -> Scalar:
        def smooth(deviations: Array) -> Scalar:
            def residual(x: Scalar) -> Scalar:
                return side * jnp.log(self._normal_moment(0, x, side, deviations) / mass + 1e-300)

            # The mixture's quantile lies among those of its rows.
            own, scale = self.centres + side * deviations * ndtri(mass), self.probabilities @ deviations
            mean, variance = self._cumulants()[:2]
            start = jnp.clip(mean + side * jnp.sqrt(variance) * ndtri(mass), own.min(), own.max())
            return increasing_root(residual, start, scale, own.min() - scale, own.max() + scale)

        return self._either(smooth, lambda atoms: atoms._quantile(mass, side))

    def _tail_mean(self, mass: Scalar, side: Real) -> Scalar:
        side = jnp.asarray(side, jnp.float64)
        return _tail_mean(self, mass, side)

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        for_row, for_normal = jax.random.split(key)
        row = jax.random.choice(for_row, len(self.centres), shape, p=self.probabilities)
        return self.centres[row] + self.width * self.spreads[row] * jax.random.normal(for_normal, shape)

    def _support(self) -> tuple[Real, Real]:
        low, high = self._atoms()._support()
        return jnp.where(self._blurred(), -jnp.inf, low), jnp.where(self._blurred(), jnp.inf, high)

    def _atom(self, x: Scalar) -> tuple[Real, Real]:
        place, mass = self._atoms()._atom(x)
        return jnp.where(self._blurred(), x, place), jnp.where(self._blurred(), 0.0, mass)

    def _spread(self) -> Scalar:
        mean, variance = self._cumulants()[:2]
        return jnp.sqrt(variance + (1e-3 * mean) ** 2 + 1e-200)

    def _over(self, periods: Scalar) -> Law:
        raise no_sum()


def _mean_beyond(quantile: Scalar, side: Scalar, law: Smoothed, mass: Scalar) -> Scalar:
    def smooth(deviations: Array) -> Scalar:
        return quantile - side * law._normal_moment(1, quantile, side, deviations) / mass

    return law._either(smooth, lambda atoms: atoms._tail_mean(mass, side))


@jax.custom_jvp
def _tail_mean(law: Smoothed, mass: Scalar, side: Scalar) -> Scalar:
    return _mean_beyond(law._quantile(mass, side), side, law, mass)


@_tail_mean.defjvp
@with_standard_promotion
def _tail_mean_jvp(primals: tuple, tangents: tuple) -> Any:
    """The mean is stationary in the quantile, whose own slope is lost where the rows leave a gap."""
    law, mass, side = primals
    return jax.jvp(functools.partial(_mean_beyond, law._quantile(mass, side), side), primals[:2], tangents[:2])
