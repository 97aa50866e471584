"""A normal mixture's risk as a cone: `-mu'w + σ·h(a)`, with `σ = √(w'·sigma·w)` and `a = gamma'w / σ`.

The profile `h(a)` is the risk of `aZ + √Z·N`: one function of one variable, however many assets there are.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.mixture import NormalMixture
from riskjax.models.model import Method, RiskTerm
from riskjax.models.rescaled import EMPTY_DEVIATION, MixingMoments, Rescaled
from riskjax.numerics import piecewise
from riskjax.numerics.boundary import Scalar, nan_unless
from riskjax.numerics.dispersion import Dispersion
from riskjax.numerics.domain import in_domain
from riskjax.numerics.piecewise import PiecewisePolynomial
from riskjax.numerics.scaling import power_of_two
from riskjax.numerics.xla.extremes import magnitude
from riskjax.optimise.terms import Cone, Vector
from riskjax.risk.measure import RiskMeasure

PIECEWISE_NODES = 17
# The interpolant spans at least this much each side of zero, so that it has a slope even with no skew.
LEAST_REACH = 0.02
# An interpolant that is further out than this, relative to the risk, is not used.
ACCURACY = 1e-9
# A solver needs a continuous slope, so it sees each corner of a piecewise profile rounded over this share of a piece.
CORNER = 1e-3


class MixtureTerm(RiskTerm):
    term: Cone
    moments: MixingMoments
    reach: Scalar
    """The largest `|a|` of any portfolio."""

    def skewness(self, weights: Array) -> Scalar:
        return self.moments.skewness_at(jnp.where(self.term.is_at_tip(weights), 0.0, self.term.angle(weights)))


class Curves(NamedTuple):
    """What a term needs of the mixing law and the measure. None of it has the size of the assets."""

    exact: PiecewisePolynomial
    stand_in: PiecewisePolynomial | None
    error: Scalar
    scale: Scalar
    moments: MixingMoments
    reach: Scalar

    def accurate(self) -> Array:
        return is_accurate(self.exact, self.error)


def curves_of(model: Rescaled, risk: RiskMeasure, method: Method) -> Curves:
    curve, error = exact_curve(model, risk)
    stand_in = None if method == "exact" else approximate_curve(model, risk, method, CORNER)
    return Curves(curve, stand_in, error, model.scale, model.moments, model.reach)


def mixture_term(curves: Curves, mu: Vector, gamma: Vector, dispersion: Dispersion, cash_slope: float) -> MixtureTerm:
    """`dispersion` is symmetric to the last digit."""
    typical = power_of_two(jnp.exp(jnp.log(dispersion.diagonal()).mean() / 2))
    gamma, unit = gamma * curves.scale**2, typical * curves.scale
    cone = Cone(
        dispersion=dispersion.scaled(1 / typical**2),
        tilt=gamma / unit,
        slopes=-cash_slope * mu / unit,
        profile=curves.exact,
        reach=span_of(curves.reach),
    )
    # Where Z has no mean, neither has a skewed asset.
    meanless = jnp.isinf(curves.moments.mean)
    error = jnp.where(meanless & (gamma != 0).any(), jnp.inf, curves.error)
    return MixtureTerm(
        term=cone,
        stand_in=None
        if curves.stand_in is None
        else dataclasses.replace(cone, profile=curves.stand_in, has_corners=True),
        unit=unit,
        means=mu + gamma * jnp.where(meanless, 0.0, curves.moments.mean),
        error=lax.stop_gradient(error),
        valid=is_accurate(curves.exact, error),
        moments=curves.moments,
        reach=curves.reach,
    )


def exact_curve(model: Rescaled, risk: RiskMeasure) -> tuple[PiecewisePolynomial, Scalar]:
    """The interpolant of `h`, and its error: infinite if `h` is so somewhere, NaN if it cannot be computed."""
    curve, error = piecewise.interpolate(_sample, _Subject.of(model, risk), span_of(model.reach))
    return curve, nan_unless(error, in_domain(risk) & (model.reach > 0))


def is_accurate(curve: PiecewisePolynomial, error: Scalar) -> Array:
    return jnp.isfinite(error) & (error <= ACCURACY * magnitude(curve.coefficients.ravel()))


def approximate_curve(model: Rescaled, risk: RiskMeasure, method: Method, rounding: float = 0.0) -> PiecewisePolynomial:
    # A chord shorter than this has no digits left in its slope, and is off by its square.
    nodes = jnp.maximum(model.reach, 1e-6) * jnp.linspace(-1, 1, 2 if method == "two_point" else PIECEWISE_NODES)
    return piecewise.broken_line(nodes, _sample(_Subject.of(model, risk), nodes), rounding)


def span_of(reach: Scalar) -> Scalar:
    """How far each side of zero the interpolant runs: a little beyond any portfolio, whatever the rounding."""
    return lax.stop_gradient(1.0001 * jnp.maximum(reach, LEAST_REACH))


class _Subject(NamedTuple):
    """What `h` depends on."""

    mixing: MixingLaw
    scale: Scalar
    risk: RiskMeasure
    unskewed: Array

    @staticmethod
    def of(model: Rescaled, risk: RiskMeasure) -> "_Subject":
        return _Subject(model.mixing, model.scale, risk, model.reach <= 2 * EMPTY_DEVIATION)


def _sample(subject: _Subject, a: Array) -> Array:
    mixing, scale, risk, unskewed = subject
    values = jax.vmap(lambda a: risk.evaluate(NormalMixture(mixing, 0.0, a, 1.0)))(jnp.append(a, 0.0) / scale) / scale
    # Under a power tail the least skew can make the risk infinite, but a model with none never meets that.
    return jnp.where(unskewed & jnp.isinf(values).any(), values[-1], values[:-1])
