"""The risk measures. Each asks a law only for quantiles, partial moments and exponential moments."""

from collections.abc import Iterable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from riskjax.errors import InputError
from riskjax.laws.by_parts import tail_moment
from riskjax.laws.core import LOWER
from riskjax.laws.law import Law, as_order
from riskjax.numerics.boundary import Real, Scalar, nan_unless
from riskjax.numerics.domain import Rule, parameter
from riskjax.numerics.roots import increasing_root
from riskjax.risk.measure import RiskMeasure, level_rules

# EVaR's exponent comes within exp(-NEAREST) of the strip's end, where the risk is that close to its limit.
NEAREST = 28.0
# With no end to the strip the exponent stops at this many inverse spreads, as close to the worst outcome.
STEEPEST = 1e12
# Below this aversion, in inverse spreads, two cumulants give more digits than a cgf that is all but zero.
MILD = 1e-5


class _AtLevel(RiskMeasure):
    level: Real = parameter()

    def domain(self) -> Iterable[Rule]:
        return level_rules("level", self.level)

    def _least_mass(self) -> np.ndarray:
        return 1 - np.asarray(self.level)


class VaR(_AtLevel):
    """Value at risk: the loss that is exceeded with probability `1 - level`."""

    homogeneous: ClassVar[bool] = True

    def evaluate(self, law: Law) -> Scalar:
        return -law._quantile(1 - self.level, LOWER)


class CVaR(_AtLevel):
    """Conditional value at risk, or expected shortfall: the mean loss in the worst `1 - level` of outcomes."""

    homogeneous: ClassVar[bool] = True
    convex: ClassVar[bool] = True

    def evaluate(self, law: Law) -> Scalar:
        return -law._tail_mean(1 - self.level, LOWER)


class EVaR(_AtLevel):
    """Entropic value at risk: the least of `(log E exp(−sX) − log(1 − level))/s` over `s > 0`. It bounds CVaR."""

    homogeneous: ClassVar[bool] = True
    convex: ClassVar[bool] = True

    def evaluate(self, law: Law) -> Scalar:
        surprise, spread = -jnp.log1p(-self.level), lax.stop_gradient(law._spread())
        reach = -jnp.asarray(law.strip()[0])
        # If an atom at the worst outcome fills the tail, the bound only tends to that outcome.
        worst = jnp.asarray(law._support()[0])
        filled = (worst > -jnp.inf) & (law._atom(jnp.where(worst > -jnp.inf, worst, 0.0))[1] >= 1 - self.level)
        sought = (reach > 0) & ~filled
        end = jnp.where(sought, jnp.minimum(reach, STEEPEST / spread), 1 / spread)
        # Far out the slopes are rounding. With no end to come near, a search has no need to bisect its way there.
        last = jnp.where(reach > end, 0.0, NEAREST)

        def excess(position: Scalar) -> Scalar:
            """Has the sign of the bound's slope. In `s = end·sigmoid(position)` no step can leave the strip."""
            s = end * jax.nn.sigmoid(position)
            value, slope = jax.jvp(lambda s: law.cgf(-s), (s,), (s,))
            # A moment that overflows lies beyond the optimum.
            return jnp.where(sought, jnp.where(jnp.isnan(slope), 1.0, (slope - value) / surprise - 1), position)

        # Where the bound falls all the way, its least value is at the end: this residual has its root there.
        def residual(position: Scalar) -> Scalar:
            inner, outer = excess(position), position - last
            return jnp.where(outer > inner, outer, inner)

        share = jnp.minimum(jnp.sqrt(2 * surprise) / (spread * end), 0.5)
        position = increasing_root(residual, jnp.log(share / (1 - share)), 1.0, high=last + 1)
        # The second point shows that the search ended at an optimum, and not where the moment began to fail.
        s = end * jax.nn.sigmoid(position + np.array([0.0, 1e-6]))
        bounds = (law.cgf(-s) + surprise) / s
        return jnp.where(sought, nan_unless(bounds[0], ~jnp.isnan(bounds[1])), jnp.where(filled, -worst, jnp.inf))


class Spectral(RiskMeasure):
    """A mix of CVaRs at several `levels`, with `weights` that are not negative and sum to 1."""

    homogeneous: ClassVar[bool] = True
    convex: ClassVar[bool] = True

    levels: Float[Array, " levels"] = parameter(1)
    weights: Float[Array, " levels"] = parameter(1)

    def __check_init__(self) -> None:
        if self.levels.shape != self.weights.shape or not self.levels.ndim:
            raise InputError(
                "Spectral takes a list of levels and a weight for each, such as Spectral([0.95, 0.99], [0.5, 0.5]). "
                f"Got shapes {self.levels.shape} and {self.weights.shape}."
            )

    def domain(self) -> Iterable[Rule]:
        yield from level_rules("each of levels", self.levels)
        yield Rule(self.weights >= 0, "weights must not be negative")
        # Loose enough for a finite difference in one weight, and for thirds written to six digits.
        yield Rule(abs(self.weights.sum(-1) - 1) <= 1e-4, "weights must sum to 1")

    @property
    def cash_slope(self) -> Scalar:  # type: ignore[override]
        """The sum of the weights, which may miss 1 by their rounding."""
        return self.weights.sum()

    def evaluate(self, law: Law) -> Scalar:
        risks = -jax.vmap(lambda level: law._tail_mean(1 - level, LOWER))(self.levels)
        return jnp.where(jnp.isinf(risks).any(), jnp.inf, self.weights @ risks)

    def _least_mass(self) -> np.ndarray:
        return 1 - np.max(np.asarray(self.levels))


class Entropic(RiskMeasure):
    """The entropic risk `log E exp(−aversion·X) / aversion`: the sure loss that exponential utility finds as bad."""

    convex: ClassVar[bool] = True

    aversion: Real = parameter(low=0)

    def evaluate(self, law: Law) -> Scalar:
        finite, s = _exponent(law, self.aversion)
        mild = (self.aversion * law._spread() < MILD) & (self.aversion < -MILD * law.strip()[0])
        mean, variance = jnp.where(mild, law._cumulants()[:2], 0.0)
        risk = jnp.where(mild, self.aversion * variance / 2 - mean, law.cgf(s) / self.aversion)
        return jnp.where(finite, risk, jnp.inf)


class TailEntropic(RiskMeasure):
    """Ivanov's tail entropic risk, `log E[exp(−aversion·X); X <= q] / aversion`.

    `q` is the `1 - level` quantile or, in place of a level, the return `threshold`. The risk is not divided by the
    tail's probability, so it may be negative, and an atom at `q` counts whole.
    """

    level: Real = parameter(default=None)
    aversion: Real = parameter(low=0, default=None)
    threshold: Real = parameter(default=None)

    def __check_init__(self) -> None:
        if self.aversion is None or (self.level is None) == (self.threshold is None):
            raise InputError(
                "TailEntropic takes an aversion, and either a level or a threshold: TailEntropic(0.99, 2.0), or "
                "TailEntropic(aversion=2.0, threshold=-0.01)."
            )

    def domain(self) -> Iterable[Rule]:
        return () if self.level is None else level_rules("level", self.level)

    def evaluate(self, law: Law) -> Scalar:
        finite, s = _exponent(law, self.aversion)
        edge = self.threshold if self.level is None else law._quantile(1 - self.level, LOWER)
        return jnp.where(finite, law._tail_cgf(s, edge, LOWER) / self.aversion, jnp.inf)

    def _least_mass(self) -> np.ndarray:
        return np.ones(()) if self.level is None else 1 - np.asarray(self.level)


class LowerPartialMoment(RiskMeasure):
    """`E[(target − X)^order; X <= target]`, with no root taken. Each `order` compiles its own program."""

    order: float = eqx.field(static=True, converter=as_order)
    target: Real = parameter(default=0.0)

    @property
    def convex(self) -> bool:  # type: ignore[override]
        return self.order >= 1

    def evaluate(self, law: Law) -> Scalar:
        return tail_moment(law, self.order, self.target, LOWER)


class StandardDeviation(RiskMeasure):
    """The standard deviation."""

    homogeneous: ClassVar[bool] = True
    convex: ClassVar[bool] = True
    cash_slope: ClassVar[float] = 0.0

    def evaluate(self, law: Law) -> Scalar:
        return jnp.sqrt(law._cumulants()[1])


def _exponent(law: Law, aversion: Scalar) -> tuple[Array, Scalar]:
    """Whether `E exp(−aversion·X)` can be finite, and an exponent that is safe to try either way."""
    finite = -aversion >= law.strip()[0]
    return finite, jnp.where(finite, -aversion, 0.0)
