"""The risk of a portfolio of scenarios, as a term."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from riskjax.errors import InputError, in_python, setting
from riskjax.models.model import RiskTerm
from riskjax.models.scenario_arrays import covariance_of, has_covariance
from riskjax.models.sized_term import with_idle_variable
from riskjax.numerics.boundary import Scalar
from riskjax.numerics.dispersion import Dense, Dispersion
from riskjax.numerics.domain import in_domain
from riskjax.numerics.piecewise import constant
from riskjax.numerics.scaling import power_of_two
from riskjax.optimise.tails.entropy import Entropy
from riskjax.optimise.tails.hinges import Hinges
from riskjax.optimise.tails.squares import Squares
from riskjax.optimise.tails.tail import Tail
from riskjax.optimise.terms import Cone, Term, Vector
from riskjax.risk.measure import RiskMeasure
from riskjax.risk.measures import CVaR, EVaR, LowerPartialMoment, Spectral, StandardDeviation

MEASURES = (CVaR, Spectral, EVaR, StandardDeviation)
# An asset whose deviation is below this share of the largest has no say in the unit.
STILL = 1e-6
# Each variance grows by this share, which is rounding, so that a singular covariance can be factorised.
RIDGE = 4e-15


class ScenarioTerm(RiskTerm):
    definite: ClassVar[bool] = False

    returns: Float[Array, "rows assets"]
    chances: Float[Array, " rows"]
    typical: Scalar
    """A power of two near an asset's deviation."""
    kept: Scalar
    """The share of its distance from the mean that a row keeps."""
    spreads: Float[Array, " rows"] | None
    dispersion: Dispersion | None

    def skewness(self, x: Vector) -> Scalar:
        weights = x[: len(self.means)]
        apart, variances = self.kept * (self.returns @ weights - self.means @ weights), jnp.zeros(())
        if self.spreads is not None and self.dispersion is not None:
            variances = self.spreads**2 * (self.dispersion.times(weights) @ weights)
        second, third = self.chances @ (apart**2 + variances), self.chances @ (apart * (apart**2 + 3 * variances))
        still = second <= 1e-20 * self.typical**2
        return jnp.where(still, 0.0, third / jnp.where(still, 1.0, second) ** 1.5)


class SemivarianceTerm(ScenarioTerm):
    takes_mean: ClassVar[bool] = True

    term: Squares
    target: Scalar

    @property
    def least(self) -> float:
        return 0.0

    def for_book(self, size: Scalar, mean_unit: Scalar, interest: Scalar) -> "SemivarianceTerm":
        # A diversified book has about half the deviation of one asset.
        root = power_of_two(jnp.maximum(size * self.typical / 2, self.target - interest))
        apart = self.kept * size / root * (self.means - self.returns)
        term = dataclasses.replace(
            self.term,
            table=jnp.hstack([apart, jnp.full((len(apart), 1), -mean_unit / root)]),
            shift=(self.target - interest) / root,
            dispersion=self.dispersion and with_idle_variable(self.dispersion.scaled((size / root) ** 2)),
        )
        return dataclasses.replace(self, term=term, unit=root**2 / size)


def require_scenario_term(risk: RiskMeasure, method: str) -> None:
    if type(risk) not in MEASURES and not (type(risk) is LowerPartialMoment and risk.order == 2):
        reason = "is not convex" if not risk.convex else "has no solver"
        raise InputError(
            f"{type(risk).__name__} {reason} on scenarios, so no optimum could be certified. Use CVaR, Spectral, EVaR, "
            "StandardDeviation or a LowerPartialMoment of order 2, or fit a family such as nig"
            + in_python(", or use rj.descend for a local optimum")
            + "."
        )
    if method != "exact":
        raise InputError(
            f"Scenarios have no risk profile to approximate, so {method!r:.60} does not apply. Use "
            + setting("method", "exact")
            + "."
        )


def scenario_term(model: Any, risk: Any) -> ScenarioTerm:
    returns, (_, chances, spreads, dispersion) = model.returns, model._rows()
    means, kept = chances @ returns, jnp.sqrt(1 - model.smoothing)
    deviations = _deviations(*lax.stop_gradient((returns, chances, means)))
    moves = deviations > STILL * deviations.max()
    unit = power_of_two(jnp.exp(jnp.where(moves, jnp.log(deviations), 0.0).sum() / jnp.maximum(moves.sum(), 1)))
    valid = in_domain((model, risk)) & has_covariance(model) & jnp.isfinite(deviations).all()
    common = None, unit, means, jnp.zeros(()), valid, returns, chances, unit, kept, spreads, dispersion
    scales = jnp.maximum(deviations / unit, STILL)
    if type(risk) is LowerPartialMoment:
        # It has no table until `for_book`.
        squares = Squares(returns, jnp.zeros(()), chances, spreads, None, jnp.append(scales, 1.0))
        return SemivarianceTerm(squares, *common, risk.target)
    term: Term
    if type(risk) is StandardDeviation:
        matrix, zero = covariance_of(model) / unit**2, jnp.zeros_like(means)
        ridge = RIDGE * jnp.diag(lax.stop_gradient(matrix.diagonal()))
        term = Cone(Dense(matrix + ridge), zero, zero, constant(jnp.ones(())), jnp.ones(()))
    else:
        levels, mix = (risk.levels, risk.weights) if type(risk) is Spectral else (risk.level[None], jnp.ones(1))
        term = Tail(
            table=returns,
            # Flat, or XLA would transpose it again wherever it is read.
            columns=lax.optimization_barrier(lax.stop_gradient(returns).T.ravel()).reshape(returns.shape[::-1]),
            scale=-kept / unit,
            slopes=risk.cash_slope * (kept - 1) * means / unit,
            dispersion=dispersion and dispersion.scaled(1 / unit**2),
            deviations=scales,
            outer=(Entropy if type(risk) is EVaR else Hinges)(chances, spreads, 1 - levels, mix),
        )
    return ScenarioTerm(term, *common)


def _deviations(returns: Array, chances: Array, means: Vector) -> Vector:
    return jnp.sqrt((chances[:, None] * (returns - means) ** 2).sum(0))
