"""The shares of a portfolio's risk: by asset, by group or by factor."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from riskjax.errors import InputError, setting
from riskjax.labels import Names, keyed, positions
from riskjax.laws.horizon import warn_of_summed_loss
from riskjax.laws.law import Law
from riskjax.laws.quadrature.mixture import NormalMixture
from riskjax.models.model import Model, given_weights, require_model_and_measure
from riskjax.numerics.boundary import as_float, is_traced
from riskjax.numerics.factors import Factors
from riskjax.numerics.shell import compiled
from riskjax.risk.measure import RiskMeasure

UNGROUPED = "ungrouped"


def contributions(
    model: Model,
    risk: RiskMeasure,
    weights: Any,
    *,
    horizon: int = 1,
    throw: bool = True,
    groups: Any = None,
    labelled: bool = False,
    factors: bool = False,
) -> Any:
    """Each weight times the risk's slope in it, in the model's order. By Euler's theorem they sum to the risk.

    With a `horizon` the risk is that of the sum of so many independent periods. Three options give a Series or,
    under a transformation, its numbers: `labelled=True` by asset; `groups`, which holds each asset's group or each
    group's assets, by group; and `factors=True` by factor, followed by `specific`, `skew` and `mean`.
    """
    require_model_and_measure(model, risk)
    if not risk.homogeneous:
        raise InputError(
            f"{type(risk).__name__} does not scale with the size of a position, so no contributions sum to it. Use "
            "CVaR, EVaR, Spectral, VaR or StandardDeviation."
        )
    weights = given_weights(weights, model.names, model._count)
    periods = None if isinstance(horizon, int) and horizon == 1 else as_float(horizon, "horizon")
    if periods is not None and not is_traced(periods) and not (periods.ndim == 0 and 0 < float(periods) < math.inf):
        raise InputError(setting("horizon") + f" must be a positive number of periods, not {horizon}.")
    labels = _factor_labels(model, groups) if factors else model.names
    membership = None if groups is None else _membership(groups, model.names, model._count)
    # A model of the sum is far cheaper than inverting the sum's characteristic function.
    subject, left = model, periods
    if periods is not None and not is_traced(model):
        with contextlib.suppress(InputError):
            subject, left = model.over(periods), None
    parts: Any = (_factor_contributions if factors else _risk_contributions)(
        subject.unnamed(), risk, weights, left, throw=throw
    )
    traced = is_traced(parts)
    if periods is not None and not traced and (loss := float(risk.cash_slope) * np.asarray(parts).sum()) > 1:
        warn_of_summed_loss(model.portfolio(weights), loss)
    if membership is not None:
        labels, places = membership
        parts = jax.ops.segment_sum(parts, places, len(labels)) if traced else np.bincount(places, parts)
    if traced or not (labelled or factors or membership):
        return parts
    import pandas as pd

    axis = "source" if factors else "group" if membership else "asset"
    return pd.Series(np.asarray(parts), labels and list(labels), name="contribution").rename_axis(axis)


def _factor_labels(model: Model, groups: Any) -> tuple[str, ...]:
    if not isinstance(sigma := getattr(model, "sigma", None), Factors):
        raise InputError("This model has no factors to split its risk by. Fit one with " + setting("factors", 5) + ".")
    if groups is not None:
        raise InputError("A risk is split by factors or by groups. Ask for one at a time.")
    return (*sigma.factor_labels(), "specific", "skew", "mean")


def _membership(groups: Any, names: Names, count: int) -> tuple[tuple[Any, ...], np.ndarray]:
    """The groups in the order given, and each asset's place among them. Assets left out make one more."""
    pairs = _pairs(groups, count)
    # A table of sectors may cover a wider market. A name is taken for a slip only while some asset has no group.
    if names and (known := set(names)) <= {str(asset) for asset, _ in pairs}:
        pairs = [(asset, group) for asset, group in pairs if str(asset) in known]
    chosen = dict(zip(positions([asset for asset, _ in pairs], names, count, "groups"), pairs, strict=True))
    of_assets = {place: group for place, (_, group) in chosen.items() if not _is_missing(group)}
    labels = dict.fromkeys([*of_assets.values(), *[UNGROUPED] * (len(of_assets) < count)])
    index = {label: place for place, label in enumerate(labels)}
    return tuple(labels), np.array([index[of_assets.get(place, UNGROUPED)] for place in range(count)])


def _pairs(groups: Any, count: int) -> list[tuple[Any, Any]]:
    """Each asset that is named, with its group."""
    if hasattr(groups, "columns") or (keyed(groups) is None and np.shape(groups) != (count,)):
        raise InputError(
            f"groups must give each asset's group, by name or as a list of {count}, or each group's list of assets. "
            f"Got {groups!r:.60}."
        )
    if isinstance(groups, Mapping) and all(isinstance(members, set) or np.ndim(members) for members in groups.values()):
        return [(asset, group) for group, members in groups.items() for asset in members]
    return list(enumerate(groups) if keyed(groups) is None else groups.items())


def _is_missing(group: Any) -> bool:
    import pandas as pd

    return pd.isna(group) is True


def _over(law: Law, periods: Array | None) -> Law:
    return law if periods is None else law.over(periods)


@compiled
def _risk_contributions(model: Model, risk: RiskMeasure, weights: Array, periods: Array | None) -> Array:
    value, gradient = jax.value_and_grad(lambda weights: risk.evaluate(_over(model.portfolio(weights), periods)))(
        weights
    )
    return jnp.where(jnp.isinf(value), jnp.where(weights == 0, 0.0, value), weights * gradient + 0 * value)


@compiled
def _factor_contributions(model: Any, risk: RiskMeasure, weights: Array, periods: Array | None) -> Array:
    """The risk is homogeneous in a portfolio's `mu`, `gamma` and deviation. The last's part goes with the variances."""
    law, mean_z = model.portfolio(weights), model.mixing._cumulants()[0]

    def total(arguments: Array) -> Array:
        return risk.evaluate(_over(NormalMixture(model.mixing, *arguments), periods))

    arguments = jnp.stack([law.mu, law.gamma, law.sigma])
    value, slopes = jax.value_and_grad(total)(arguments)
    of_mu, of_gamma, of_deviation = arguments * slopes
    variances = jnp.append((weights @ model.sigma.loadings) ** 2, model.sigma.specific @ weights**2)
    # The skew is charged only for its spread: what it adds to the mean goes with `mu`.
    drift = slopes[0] * law.gamma * jnp.where(jnp.isinf(mean_z), 0.0, mean_z)
    parts = jnp.append(of_deviation * variances / law.sigma**2, jnp.stack([of_gamma - drift, of_mu + drift]))
    return jnp.where(jnp.isinf(value), value, parts + 0 * value)
