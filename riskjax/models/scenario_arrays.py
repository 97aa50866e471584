"""The pure cores of a scenario model: its rows as normal laws, a portfolio's outcomes, and the moments."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.models.scenario_input import slightly_wider
from riskjax.numerics.boundary import nan_unless
from riskjax.numerics.compilation import program
from riskjax.numerics.dispersion import EVERY, Dense, Dispersion
from riskjax.numerics.domain import in_domain, require_single
from riskjax.numerics.shell import compiled

# A row that lies on the mean keeps this much variance, so that every row has a density.
LEAST_SCALE = 1e-12


class ScenarioRows(NamedTuple):
    """Row `k` stands for the law `N(centres[k], spreads[k]²·dispersion)`, or unsmoothed for the point `centres[k]`."""

    centres: Float[Array, "rows assets"]
    probabilities: Float[Array, " rows"]
    """They sum to 1. Some may be 0."""
    spreads: Float[Array, " rows"] | None
    dispersion: Dispersion | None
    """A dense one may be singular."""


def scales_of(model: Any) -> Array:
    """Each row's share of the dispersion. Their mean is 1."""
    scales = model.scales
    if scales is None:
        squares = model._apart() ** 2
        variances = model._chances @ squares
        # Rounding leaves a constant column some variance.
        moves = variances > 1e-24 * (model._chances @ model.returns) ** 2
        scales = squares @ (moves / jnp.where(moves, variances, 1.0)) / model._count + LEAST_SCALE
    return scales / (model._chances @ scales)


def rows_of(model: Any) -> ScenarioRows:
    if model._smoothing is None:
        return ScenarioRows(model.returns, model._chances, None, None)
    apart, spreads = model._apart(), jnp.sqrt(model._smoothing) * jnp.sqrt(scales_of(model))
    dispersion = model._given_dispersion or Dense((apart.T * model._chances) @ apart).symmetrised()
    return ScenarioRows(
        model.returns + (jnp.sqrt(1 - model._smoothing) - 1) * apart, model._chances, spreads, dispersion
    )


@program(2)
def normal_draws(dispersion: Dispersion, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """From a dispersion that may be singular."""
    return (Dense(slightly_wider(dispersion.matrix)) if isinstance(dispersion, Dense) else dispersion).sample(
        key, shape
    )


def has_covariance(model: Any) -> Array:
    """Whether the dispersion is a covariance. That of `Factors` is a rule of their own."""
    if not isinstance(model._given_dispersion, Dense):
        return jnp.asarray(True)
    return Dense(slightly_wider(jax.lax.stop_gradient(model.dispersion))).is_valid()


@program(2)
def projection(model: Any, weights: Array, checks: bool) -> tuple[Array, ...]:
    require_single(model)
    chances, outcomes = model._chances, nan_unless(model.returns @ weights, in_domain(model))
    if model._smoothing is None:
        return outcomes, chances
    apart, dispersion = outcomes - chances @ outcomes, model._given_dispersion
    variance = chances @ apart**2 if dispersion is None else dispersion.times(weights) @ weights
    deviation = jnp.where(variance <= 0, 0.0, jnp.sqrt(jnp.where(variance <= 0, 1.0, variance)))
    centres = nan_unless(outcomes + (jnp.sqrt(1 - model._smoothing) - 1) * apart, not checks or has_covariance(model))
    return centres, chances, jnp.sqrt(scales_of(model)), jnp.sqrt(model._smoothing) * deviation


@compiled
def mean_of(model: Any) -> Array:
    return model._chances @ model.returns


def blend(model: Any, own: Array, part: Callable[[Dispersion], Array]) -> Array:
    """Some part of the covariance, from that of the rows' own and the way to take it of a dispersion."""
    given = model._given_dispersion
    return own if given is None else (1 - model.smoothing) * own + model.smoothing * part(given)


@compiled
def means_and_deviations(model: Any) -> Array:
    variances = blend(model, model._chances @ model._apart() ** 2, lambda given: given.diagonal())
    return jnp.stack([model._chances @ model.returns, jnp.sqrt(variances)])


@compiled
def covariance_of(model: Any) -> Array:
    apart = model._apart()
    own = Dense((apart.T * model._chances) @ apart).symmetrised().matrix
    return nan_unless(blend(model, own, lambda given: given.block(EVERY)), has_covariance(model))
