"""A normal mixture's risk under a measure that does not scale with the position.

A portfolio's return is `mean + gamma·(Z - E Z) + σ·√Z·N`, so any risk is a function of `σ`, `gamma` and the mean.
"""

import abc
import dataclasses
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool

from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.mixture import NormalMixture
from riskjax.models.model import RiskTerm
from riskjax.models.rescaled import MixingMoments, Rescaled
from riskjax.numerics.boundary import Scalar, nan_unless
from riskjax.numerics.dispersion import EVERY, Dense, Dispersion, LowRank
from riskjax.numerics.domain import in_domain
from riskjax.numerics.scaling import power_of_two
from riskjax.optimise.norm_function import Arguments, NormFunction
from riskjax.optimise.terms import Vector
from riskjax.risk.measure import RiskMeasure
from riskjax.risk.measures import Entropic, LowerPartialMoment

# A deviation counts as at least this share of the distance from the mean to the target. That keeps all cash within the
# engines' range, and moves the risk by its square.
LEAST_DEVIATION = 1e-6
# The cgf is continued by a parabola from this share of the way to the end of its strip, so that no step can leave it.
EDGE = 1 - 1e-6


class _Outer(eqx.Module):
    """The risk over `unit`, from the scaled norm, tilt and mean."""

    least: ClassVar[float] = -jnp.inf

    mixing: MixingLaw
    mean_of_z: Scalar
    """Zero where it is infinite: then no asset has any skew."""
    units: Arguments
    interest: Scalar
    unit: Scalar

    def __call__(self, arguments: Arguments) -> Scalar:
        return self.risk_of(*self._unscaled(arguments)) / self.unit

    @abc.abstractmethod
    def risk_of(self, deviation: Scalar, gamma: Scalar, mean: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def typical(self, deviation: Scalar, gamma: Scalar, mean: Scalar) -> Scalar:
        """The size of the risk, given those of the three. Infinite if it is so for nearly any portfolio."""

    def is_exact_at(self, arguments: Arguments) -> Bool[Array, ""]:
        return jnp.asarray(True)

    def is_least_in_cash(self) -> ArrayLike:
        return False

    def _unscaled(self, arguments: Arguments) -> Arguments:
        return arguments * self.units + jnp.array([0.0, 0.0, 1.0]) * self.interest


class _Shortfall(_Outer):
    least: ClassVar[float] = 0.0

    risk: LowerPartialMoment

    def risk_of(self, deviation: Scalar, gamma: Scalar, mean: Scalar) -> Scalar:
        # The units of `gamma` and of the deviation differ by the scale of `√Z`.
        least = LEAST_DEVIATION * (mean - self.risk.target) * self.units[1] / self.units[0]
        deviation = jnp.sqrt(deviation**2 + least**2)
        return self.risk.evaluate(NormalMixture(self.mixing, mean - gamma * self.mean_of_z, gamma, deviation))

    def typical(self, deviation: Scalar, gamma: Scalar, mean: Scalar) -> Scalar:
        return self.risk_of(deviation, -gamma, 0 * mean)

    def is_least_in_cash(self) -> ArrayLike:
        return self.risk.target <= self.interest


class _Entropy(_Outer):
    risk: Entropic

    def risk_of(self, deviation: Scalar, gamma: Scalar, mean: Scalar) -> Scalar:
        exponent, edge = self._exponent(deviation, gamma), self._edge()
        inside = jnp.where(exponent <= edge, exponent, edge)
        beyond = exponent - inside
        at_edge = jnp.where(edge < jnp.inf, edge, 1.0)
        slope = lax.stop_gradient(jax.jvp(lax.stop_gradient(self.mixing).cgf, (at_edge,), (jnp.ones(()),))[1])
        cgf = self.mixing.cgf(inside) + slope * beyond * (1 + beyond / at_edge)
        return cgf / self.risk.aversion + gamma * self.mean_of_z - mean

    def typical(self, deviation: Scalar, gamma: Scalar, mean: Scalar) -> Scalar:
        size = jnp.maximum(self.risk.aversion * deviation**2 * self.mean_of_z, mean)
        return jnp.where(self._edge() > 0, size, jnp.inf)

    def is_exact_at(self, arguments: Arguments) -> Bool[Array, ""]:
        return self._exponent(*self._unscaled(arguments)[:2]) <= self._edge()

    def _exponent(self, deviation: Scalar, gamma: Scalar) -> Scalar:
        return self.risk.aversion * (self.risk.aversion * deviation**2 / 2 - gamma)

    def _edge(self) -> Scalar:
        return EDGE * lax.stop_gradient(jnp.asarray(self.mixing.strip()[1], float))


OUTERS: dict[type, type[_Shortfall | _Entropy]] = {LowerPartialMoment: _Shortfall, Entropic: _Entropy}


class SizedTerm(RiskTerm):
    takes_mean: ClassVar[bool] = True

    term: NormFunction
    moments: MixingMoments

    def for_book(self, size: Scalar, mean_unit: Scalar, interest: Scalar) -> "SizedTerm":
        outer = self._outer
        units = jnp.append(outer.units[:2] * size, mean_unit)
        outer = dataclasses.replace(outer, units=units, interest=interest)
        # A diversified book has about half the deviation of one asset.
        typical = lax.stop_gradient(outer).typical(
            *lax.stop_gradient((units[0] / 2, units[1] * jnp.abs(self.term.sums[0]).max() / 2, mean_unit))
        )
        unit = power_of_two(typical)
        return dataclasses.replace(
            self,
            term=dataclasses.replace(
                self.term, outer=dataclasses.replace(outer, unit=unit), least_at_zero=outer.is_least_in_cash()
            ),
            unit=unit / size,
            error=jnp.where(jnp.isfinite(typical), self.error, typical),
            valid=self.valid & jnp.isfinite(typical),
        )

    def is_exact_at(self, x: Vector) -> Bool[Array, ""]:
        return self._outer.is_exact_at(jnp.append(self.term.size(x), self.term.sums @ x))

    @property
    def least(self) -> float:
        return self._outer.least

    def skewness(self, x: Array) -> Scalar:
        return self.moments.skewness_at(
            jnp.where(self.term.is_at_tip(x), 0.0, self.term.sums[0] @ x / self.term.size(x))
        )

    @property
    def _outer(self) -> _Outer:
        return self.term.outer  # type: ignore[return-value]


def takes(risk: RiskMeasure) -> bool:
    return type(risk) in OUTERS and risk.convex


def sized_term(model: Rescaled, risk: RiskMeasure, mu: Vector, gamma: Vector, dispersion: Dispersion) -> SizedTerm:
    """For a book of size 1, until `for_book`."""
    typical = power_of_two(jnp.exp(jnp.log(dispersion.diagonal()).mean() / 2))
    meanless, tilt_unit = jnp.isinf(model.moments.mean), typical / model.scale
    mean_of_z = jnp.where(meanless, 0.0, model.moments.mean) * model.scale**2
    one, last = jnp.ones(()), jnp.zeros(len(mu) + 1).at[-1].set(1)
    outer = OUTERS[type(risk)](model.mixing, mean_of_z, jnp.stack([typical, tilt_unit, one]), 0 * one, one, risk)  # type: ignore[arg-type]
    sums = jnp.stack([jnp.append(gamma / tilt_unit, 0.0), last])
    error = nan_unless(jnp.where(meanless & (gamma != 0).any(), jnp.inf, 0.0), in_domain(risk) & (model.reach > 0))
    return SizedTerm(
        term=NormFunction(outer, with_idle_variable(dispersion.scaled(1 / typical**2)), sums),
        stand_in=None,
        unit=typical * model.scale,
        means=mu + gamma * mean_of_z,
        error=error,
        valid=error == 0,
        moments=model.moments,
    )


def with_idle_variable(dispersion: Dispersion) -> Dispersion:
    """With a last row and column of zeros."""
    if (own := dispersion.low_rank()) is None:
        return Dense(jnp.pad(dispersion.block(EVERY), (0, 1)))
    return LowRank(jnp.pad(own.entries, (0, 1)), jnp.pad(own.columns, ((0, 1), (0, 0))), own.weights)
