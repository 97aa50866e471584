"""The law of finitely many outcomes, each with its probability."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.errors import InputError, in_python, warn
from riskjax.laws.core import elementwise, on_host
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Real, Scalar
from riskjax.numerics.buckets import padded
from riskjax.numerics.domain import Rule, parameter

# `1 - 0.7` of ten outcomes is three of them, though in floats it is a little more.
ROUNDING = 1e-12
# An outcome of no probability may lie so far beyond the others that its exponential would overflow.
LARGEST_EXPONENT = 600.0


def log_mean_exp(exponents: Array, probabilities: Array) -> Scalar:
    """`log Σ p·exp(exponents)`, real or complex, with the right slope in a probability of 0."""
    # It keeps its derivative, or far out a second one would be the difference of two huge squares.
    possible = jnp.where((probabilities > 0) & (exponents.real > -1e300), exponents.real, -1e300)
    top = possible[jnp.argmax(possible)]
    return top + jnp.log(
        probabilities @ jnp.exp(jnp.where((exponents - top).real < LARGEST_EXPONENT, exponents - top, LARGEST_EXPONENT))
    )


def no_sum() -> InputError:
    return InputError(
        "Scenarios have no exact sum over periods. "
        + in_python(
            "Draw scenarios of that horizon with rj.Scenarios.bootstrap(returns, horizon, count, key).",
            "Give scenarios of that horizon, or use a family such as nig.",
        )
    )


class Discrete(Law):
    """`outcomes` with `probabilities` that sum to 1. A tail counts the right fraction of the outcome on its edge."""

    outcomes: Float[Array, " rows"] = parameter(1)
    probabilities: Float[Array, " rows"] = parameter(1)

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.probabilities >= 0, "probabilities must not be negative")

    def cgf(self, s: Array) -> Array:
        return elementwise(lambda s: log_mean_exp(s * self.outcomes, self.probabilities), s)

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, jnp.inf

    def _cumulants(self) -> Array:
        mean = self.probabilities @ self.outcomes
        second, third, fourth = (self.probabilities @ (self.outcomes - mean) ** order for order in (2, 3, 4))
        return jnp.stack([mean, second, third, fourth - 3 * second**2])

    def _logpdf(self, x: Scalar) -> Scalar:
        return 0 * x - jnp.inf

    def _has_order(self, order: float) -> bool:
        return True

    def _beyond(self, x: Scalar, side: Real) -> Array:
        return (self.outcomes <= x) == (jnp.asarray(side) > 0)

    def _tail_moment(self, order: float, x: Scalar, side: Real) -> Scalar:
        if not order:
            return self.probabilities.sum(where=self._beyond(x, side)) / self.probabilities.sum() + 0 * x
        distance = side * (x - self.outcomes)
        return self.probabilities @ jnp.where(distance <= 0, 0.0, jnp.where(distance <= 0, 1.0, distance) ** order)

    def _tail_cgf(self, s: Scalar, x: Scalar, side: Real) -> Scalar:
        return log_mean_exp(s * self.outcomes, self.probabilities * self._beyond(x, side))

    def _quantile(self, mass: Scalar, side: Real) -> Scalar:
        outcomes, probabilities = lax.stop_gradient((self.outcomes, self.probabilities))
        in_order, chances = lax.sort((jnp.where(probabilities > 0, outcomes, jnp.inf), probabilities), num_keys=1)
        below = jnp.where(jnp.asarray(side) > 0, mass, 1 - mass) - ROUNDING
        quantile = in_order[jnp.minimum(jnp.sum(jnp.cumsum(chances) < below), jnp.sum(probabilities > 0) - 1)]
        # Tied outcomes share the slope, so that none counts for more than its probability.
        tied = probabilities * (outcomes == quantile)
        return quantile + tied @ (self.outcomes - outcomes) / tied.sum()

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return jax.random.choice(key, self.outcomes, shape, p=self.probabilities)

    def _support(self) -> tuple[Real, Real]:
        possible = self.probabilities > 0
        return self.outcomes.min(where=possible, initial=jnp.inf), self.outcomes.max(where=possible, initial=-jnp.inf)

    def _atom(self, x: Scalar) -> tuple[Real, Real]:
        place = self.outcomes[jnp.argmin(jnp.where(self.probabilities > 0, jnp.abs(self.outcomes - x), jnp.inf))]
        return place, self.probabilities.sum(where=self.outcomes == place)

    def _spread(self) -> Scalar:
        # Equal outcomes have no spread, and then their size will do.
        low, high = self._support()
        return (high - low) / 8 + 1e-3 * jnp.abs(low) + 1e-100

    def _affine(self, scale: Scalar, shift: Scalar) -> Law:
        outcomes, scale, shift = on_host((self.outcomes, scale, shift))
        if scale.ndim or shift.ndim:
            raise InputError("A law is scaled and shifted by single numbers. For several, use jax.vmap.")
        return type(self)(outcomes * scale + shift, self.probabilities)

    def _exponentiated(self) -> Law:
        return Discrete(jnp.expm1(self.outcomes), self.probabilities)

    def _over(self, periods: Scalar) -> Law:
        raise no_sum()

    def _warn_of_tail(self, mass: np.ndarray) -> None:
        count = np.count_nonzero(self.probabilities)
        worst = np.argmin(np.where(np.asarray(self.probabilities) > 0, self.outcomes, np.inf))
        if count * mass < 1 - 1e-9 and np.asarray(self.probabilities)[worst] > mass:
            warn(
                f"The worst {100 * mass:.6g}% of {count} scenarios is less than one of them, so the risk rests on the "
                f"worst one alone. Use {np.ceil(1 / mass - 1e-9):.0f} scenarios or more, or smooth them."
            )


class _WeighedDates(Discrete):
    def _warn_of_tail(self, mass: np.ndarray) -> None:
        """Whoever weighs the dates judges whether they are enough."""


def weighted_history(returns: np.ndarray, weights: np.ndarray | None = None) -> Law:
    """The historical law of returns that were already checked, in proportion to weights that are not negative.

    It gives no warning, and histories of similar lengths share their programs.
    """
    weights = np.ones(len(returns)) if weights is None else np.asarray(weights, float)
    returns, weights = np.asarray(returns)[weights > 0], weights[weights > 0]
    return _WeighedDates(padded(returns, returns[0]), padded(weights / weights.sum()))
