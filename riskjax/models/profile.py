"""The risk profile: the risk of every portfolio of a model, through one function of one variable."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from riskjax.errors import InputError
from riskjax.labels import Names
from riskjax.models.mixture_term import approximate_curve, exact_curve, is_accurate
from riskjax.models.model import Method, given_weights, require_model, require_scaling
from riskjax.models.nmvm import NMVM
from riskjax.models.rescaled import EMPTY_DEVIATION
from riskjax.numerics.boundary import Scalar, as_float, is_traced, nan_unless
from riskjax.numerics.compilation import program
from riskjax.numerics.dispersion import Dispersion
from riskjax.numerics.domain import in_domain, require_single
from riskjax.numerics.piecewise import PiecewisePolynomial
from riskjax.risk.measure import RiskMeasure


class RiskProfile(eqx.Module):
    """The risk of a portfolio `w` as `-mu'w + σ·h(a)`, with `σ = √(w'·sigma·w)` and `a = gamma'w / σ`.

    Call it with weights. `reach` is the largest `|a|` of any portfolio.
    """

    reach: Scalar
    _scale: Scalar
    _curve: PiecewisePolynomial
    _drift: Float[Array, " assets"]
    _gamma: Float[Array, " assets"]
    _dispersion: Dispersion
    _names: Names = eqx.field(static=True)

    def __call__(self, weights: Any) -> Scalar:
        """The risk of weights given as an array, or as a dict or Series by name."""
        weights = given_weights(weights, self._names, self._drift.shape[-1])
        return _portfolio_risk(self._curve, self._drift, self._gamma, self._dispersion, weights)

    def standard(self, a: Any) -> Array:
        """`h(a)`, the risk of `aZ + √Z·N`, elementwise. NaN beyond `reach`."""
        return _standard_risk(self._curve, self.reach, self._scale, as_float(a, "a"))


def risk_profile(model: NMVM, risk: RiskMeasure, method: Method = "exact", *, throw: bool = True) -> RiskProfile:
    """A fast, differentiable function from weights to their risk.

    `exact` interpolates `h` to about eleven digits. `two_point` is the chord of `h`, an upper bound for a convex
    measure. `piecewise` joins 17 evenly spaced values by lines.
    """
    require_scaling(risk, "a risk profile")
    require_model(model, risk, method)
    if not isinstance(model, NMVM):
        raise InputError("Only an NMVM has a risk profile. For scenarios, use risk(model.portfolio(weights)).")
    arrays, error = _profile(model.unnamed(), risk, method)
    profile = RiskProfile(**arrays, _names=model.names)
    if throw and not is_traced(profile, error) and np.isnan(profile._curve.coefficients).any():
        raise model._term_failure(risk, float(error))
    return profile


@program(2)
def _profile(given: NMVM, risk: RiskMeasure, method: Method) -> tuple[dict[str, Any], Scalar]:
    """A `RiskProfile`'s arrays, and its error."""
    require_single((given, risk))
    model = given._rescaled()
    if method == "exact":
        curve, error = exact_curve(model, risk)
    else:
        curve = approximate_curve(model, risk, method)
        error = nan_unless(0 * curve(model.reach), in_domain(risk))
        error = jnp.where(jnp.isinf(curve.coefficients).any(), jnp.inf, error)
    curve = curve._replace(coefficients=nan_unless(curve.coefficients, is_accurate(curve, error)))
    gamma, dispersion = given.gamma * model.scale**2, given._dispersion.symmetrised().scaled(model.scale**2)
    of_assets = {"_drift": risk.cash_slope * given.mu, "_gamma": gamma, "_dispersion": dispersion}
    return {"reach": model.reach / model.scale, "_scale": model.scale, "_curve": curve, **of_assets}, error


@program()
def _portfolio_risk(
    curve: PiecewisePolynomial, drift: Array, gamma: Array, dispersion: Dispersion, weights: Array
) -> Scalar:
    deviation = jnp.sqrt(dispersion.times(weights) @ weights + EMPTY_DEVIATION**2)
    return deviation * curve(gamma @ weights / deviation) - drift @ weights


@program()
def _standard_risk(curve: PiecewisePolynomial, reach: Scalar, scale: Scalar, a: Array) -> Array:
    return nan_unless(scale * jnp.vectorize(curve.__call__)(scale * a), jnp.abs(a) <= reach * (1 + 1e-9))
