"""Each asset's share of a portfolio's risk."""

from typing import Any

import jax
from jaxtyping import Array, Float

from riskjax.laws.names import per_asset
from riskjax.laws.nmvm import NMVM
from riskjax.numerics.boundary import compiled
from riskjax.risk.measure import RiskMeasure
from riskjax.risk.profile import require_profile


def contributions(model: NMVM, risk: RiskMeasure, weights: Any, *, throw: bool = True) -> Float[Array, " assets"]:
    """Each weight times the risk's slope in it, in the model's order. By Euler's theorem they sum to the risk."""
    require_profile(model, risk)
    weights = per_asset(weights, model.names, model.mu.shape[-1], "weights")
    return _risk_contributions(model.unnamed(), risk, weights, throw=throw)


@compiled
def _risk_contributions(model: NMVM, risk: RiskMeasure, weights: Array) -> Array:
    value, gradient = jax.value_and_grad(lambda weights: risk.evaluate(model.portfolio(weights)))(weights)
    # An infinite risk has no shares.
    return weights * gradient + 0 * value
