"""A normal mixture for a plain call, whose profile is found first, by a program that serves any number of assets."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.models.grid_profile import grid_curves, suits_grid
from riskjax.models.mixture_term import MixtureTerm, curves_of, mixture_term
from riskjax.models.model import Method
from riskjax.models.rescaled import rescaled
from riskjax.numerics.boundary import Scalar, as_float, is_traced, values_of
from riskjax.numerics.buckets import common_count
from riskjax.numerics.compilation import program
from riskjax.numerics.dispersion import Dispersion
from riskjax.numerics.domain import in_domain, require_single
from riskjax.numerics.packing import Packed, pack
from riskjax.numerics.xla.small_function import as_small_function
from riskjax.risk.measure import RiskMeasure


class PaddedAssets(NamedTuple):
    """Padded to a common number."""

    mu: Float[Array, " assets"]
    gamma: Float[Array, " assets"]
    dispersion: Dispersion
    """Symmetric to the last digit."""


class SettledMixture(NamedTuple):
    curves: Packed
    assets: PaddedAssets

    @property
    def _count(self) -> int:
        return self.assets.mu.shape[0]

    def _term(self, risk: RiskMeasure, method: Method) -> MixtureTerm:
        curves = self.curves.unpack()[1]
        # Packed with the rest these seem to move, and zero times an infinite limit would be NaN.
        still = lax.stop_gradient(curves)
        exact = still.exact._replace(coefficients=curves.exact.coefficients)
        return mixture_term(curves._replace(exact=exact, scale=still.scale), *self.assets, risk.cash_slope)


def padded_assets(mu: Array, gamma: Array, dispersion: Dispersion) -> PaddedAssets:
    """The extra assets have no skew, and a mean and a variance that change no unit."""
    dispersion, extra = dispersion.padded(common_count(len(mu)))
    if extra:
        mu, gamma = np.pad(np.asarray(mu), (0, extra), "edge"), np.pad(np.asarray(gamma), (0, extra))  # type: ignore[assignment]
    return PaddedAssets(as_float(mu), as_float(gamma), dispersion)


def settle(
    mixing: MixingLaw, assets: PaddedAssets, skew_square: Scalar, risk: RiskMeasure, method: Method
) -> SettledMixture | None:
    """By the grid if that is accurate. None inside a trace, where that cannot be seen."""
    curves = _on_grid(mixing, risk, skew_square) if method == "exact" and suits_grid(mixing, risk) else None
    if curves is None or not (is_traced(curves.numbers) or np.asarray(curves.numbers)[0]):
        curves = _by_engine(mixing, risk, skew_square, method)
    return None if is_traced(curves.numbers) else SettledMixture(curves, assets)


def settle_moving(mixing: MixingLaw, assets: PaddedAssets, risk: RiskMeasure, method: Method) -> SettledMixture | None:
    """For a model that is only being differentiated, so that its values can be seen. None unless the grid will do."""
    if method != "exact" or not suits_grid(mixing, risk) or np.ndim(assets.mu) != 1:
        return None
    dispersion, skew_square = _symmetric(assets.dispersion, assets.gamma)
    curves = _on_grid(mixing, risk, skew_square)
    seen = values_of(curves.numbers)
    return (
        SettledMixture(curves, assets._replace(dispersion=dispersion))
        if seen is not None and np.asarray(seen)[0]
        else None
    )


@program()
def _symmetric(dispersion: Dispersion, gamma: Array) -> tuple[Dispersion, Scalar]:
    dispersion = dispersion.symmetrised()
    return dispersion, dispersion.inverse_square(gamma)


@program()
def _on_grid(mixing: MixingLaw, risk: Any, skew_square: Scalar) -> Packed:
    """Whether the curves will do, and then the curves."""
    require_single((mixing, risk))

    def packed(*arguments: Any) -> Packed:
        curves = grid_curves(*arguments)
        return pack((curves.accurate(), curves))

    return as_small_function(packed, mixing, risk, skew_square)


@program(3)
def _by_engine(mixing: MixingLaw, risk: RiskMeasure, skew_square: Scalar, method: Method) -> Packed:
    require_single((mixing, risk))
    return pack((jnp.asarray(True), curves_of(rescaled(mixing, skew_square, in_domain(mixing)), risk, method)))
