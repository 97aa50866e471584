"""The normal mean-variance mixture of many assets."""

from collections.abc import Iterable, Iterator
from typing import Any, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.errors import ConvergenceError, InputError, setting
from riskjax.labels import Names, by_asset, keyed, names_of, square_by_asset
from riskjax.laws.core import elementwise
from riskjax.laws.families.tilted import tilted
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.mixture import NormalMixture, require_mixing
from riskjax.models.mixture_sums import summed_mixing
from riskjax.models.mixture_term import curves_of, mixture_term
from riskjax.models.model import AssetSizes, Method, Model, RiskTerm, given_weights, require_scaling
from riskjax.models.rescaled import EMPTY_DEVIATION, Rescaled, rescaled
from riskjax.models.settled import PaddedAssets, SettledMixture, padded_assets, settle, settle_moving
from riskjax.models.shocks import Shock, mixture_given, require_independent
from riskjax.models.sized_term import sized_term, takes
from riskjax.numerics.boundary import Scalar, as_float, is_traced, nan_unless
from riskjax.numerics.compilation import program, with_standard_promotion
from riskjax.numerics.dispersion import EVERY, Dense, Dispersion, is_symmetric
from riskjax.numerics.domain import Rule, in_domain, is_users, parameter, require_domain, require_single
from riskjax.numerics.factors import Factors, bare_factors, in_order
from riskjax.numerics.normal_tails import LOG_ROOT_TWO_PI
from riskjax.numerics.notes import notes_on
from riskjax.numerics.shell import compiled
from riskjax.risk.measure import RiskMeasure
from riskjax.risk.measures import Entropic

# An asset with less than this share of its variance unexplained by another may leave too few digits for short sales.
TWINS = 1e-4


def _as_sigma(sigma: Any) -> Any:
    return sigma if isinstance(sigma, Factors) else as_float(sigma)


class NMVM(Model):
    """The returns `mu + gamma·Z + √Z·N(0, sigma)` of several assets, which share one mixing variable `Z`.

    `sigma` is the dispersion matrix, not the covariance, or `Factors` that stand for it. With `names`, weights and
    returns may be given by name. Series, dicts and a DataFrame are matched by their labels, and the first of them gives
    the names if none are given.
    """

    mixing: MixingLaw
    mu: Float[Array, " assets"] = parameter(1)
    gamma: Float[Array, " assets"] = parameter(1)
    sigma: Any = eqx.field(converter=_as_sigma, metadata={"ndim": 2})  # type: ignore[misc]
    """A matrix, or `Factors`."""
    names: Names = eqx.field(static=True)

    def __init__(self, mixing: MixingLaw, mu: Any, gamma: Any, sigma: Any, names: Any = None) -> None:
        if isinstance(names, str):
            raise InputError(f"NMVM: names must be a list with a name for each asset, not the one text {names!r:.60}.")
        self.mixing = mixing
        parts = (mu, gamma, *_labelled_rows(sigma), sigma)
        self.names = names_of(*parts) if names is None else tuple(map(str, names))
        if isinstance(sigma, Factors):
            self.names = self.names or sigma.names
            sigma = sigma.named(self.names)
        if labelled := [*filter(None, map(keyed, parts))]:
            count = len(self.names or labelled[0][0])
            mu, gamma = by_asset(mu, self.names, count, "mu", None), by_asset(gamma, self.names, count, "gamma", None)
            sigma = square_by_asset(sigma, self.names, count, "sigma")
        self.mu, self.gamma, self.sigma = mu, gamma, sigma

    def __check_init__(self) -> None:
        require_mixing(self.mixing)
        if self.mu.ndim == 1 and is_users(type(self.mixing)):
            require_domain(self.mixing)
        shape = self.mu.shape
        if not shape or not shape[-1] or self.gamma.shape != shape or self.sigma.shape != (*shape, shape[-1]):
            raise InputError(
                "NMVM: for n assets mu and gamma must have shape (n,), and sigma (n, n). "
                f"Got {shape}, {self.gamma.shape} and {self.sigma.shape}."
            )
        if self.names is not None and not len(self.names) == len(set(self.names)) == shape[-1]:
            raise InputError(f"NMVM: names must hold {shape[-1]} different names. Got {self.names!r:.200}.")
        if not (is_traced(self.sigma) or self._factors) and np.isfinite(self.sigma).all():
            # The one factorisation that checks sigma also tells the optimisers how far the skew reaches.
            known = not is_traced(self.gamma) and np.isfinite(self.gamma).all()
            square = _require_dispersion(np.asarray(self.sigma), np.asarray(self.gamma) if known else 0.0)
            if known:
                notes_on(self)["skew_square"] = square

    def domain(self) -> Iterable[Rule]:
        if not isinstance(self.sigma, Factors):
            yield Rule(self.sigma.diagonal(0, -2, -1) > 0, "the diagonal of sigma must be positive")

    def unnamed(self) -> "NMVM":
        if not (factors := self._factors):
            return Model.unnamed(self)
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), names=None, sigma=bare_factors(factors.loadings, factors.specific))
        return twin

    def portfolio(self, weights: Any) -> NormalMixture:
        """The law of a portfolio's return. Weights are an array, or a dict or Series by name with 0 for the rest."""
        weights = given_weights(weights, self.names, self._count)
        mu, gamma, deviation = _projection(self.unnamed(), weights)
        if is_traced(self.sigma):
            # A concrete sigma was factorised when the model was built.
            deviation = nan_unless(deviation, _is_dispersion(self._dispersion))
        return NormalMixture(self.mixing, mu, gamma, deviation)

    def mean(self) -> Float[Array, " assets"]:
        """The mean returns, `mu + gamma·E Z`."""
        return _mean(self.unnamed(), throw=False)

    def covariance(self) -> Float[Array, "assets assets"]:
        """The covariance matrix, `sigma·E Z + gamma·gamma'·Var Z`, which is formed even for `Factors`."""
        return _covariance(self.unnamed(), throw=False)

    def logpdf(self, x: Any) -> Array:
        """The log density of each row of `x`. A DataFrame's columns, or the keys of one row, are matched by name."""
        count = self._count
        x = as_float(x if self.names is None else by_asset(x, self.names, count, "x", None), "x")
        if x.shape[-1:] != (count,):
            raise InputError(f"x has shape {x.shape}, but the model has {count} assets. Give a column for each.")
        return _log_density(self.unnamed(), x)

    @property
    def _count(self) -> int:
        return self.mu.shape[-1]

    @property
    def _factors(self) -> Factors | None:
        return self.sigma if isinstance(self.sigma, Factors) else None

    @property
    def _dispersion(self) -> Dispersion:
        return self.sigma if isinstance(self.sigma, Factors) else Dense(self.sigma)

    def _variances(self) -> Float[Array, " assets"]:
        """The diagonal of the covariance."""
        return _variance(self.unnamed(), throw=False)

    def _rescaled(self) -> Rescaled:
        # A model's sigma may be off symmetry by rounding, or by a step in one entry.
        return rescaled(self.mixing, self._dispersion.symmetrised().inverse_square(self.gamma), in_domain(self))

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        for_z, for_normal = jax.random.split(key)
        z = self.mixing._sample(for_z, shape)[..., None]
        normals = nan_unless(self._dispersion.symmetrised().sample(for_normal, shape), self._dispersion.is_valid())
        return self.mu + self.gamma * z + jnp.sqrt(z) * normals

    def _require_term(self, risk: RiskMeasure, method: str) -> None:
        if method != "exact" or not takes(risk):
            require_scaling(risk, "a risk profile")
        if method not in get_args(Method):
            raise InputError(setting("method") + f" must be 'exact', 'two_point' or 'piecewise', not {method!r}.")

    def _term(self, risk: RiskMeasure, method: Method) -> RiskTerm:
        if takes(risk):
            return sized_term(self._rescaled(), risk, self.mu, self.gamma, self._dispersion.symmetrised())
        curves = curves_of(self._rescaled(), risk, method)
        return mixture_term(curves, self.mu, self.gamma, self._dispersion.symmetrised(), risk.cash_slope)

    def _settled(self, risk: RiskMeasure, method: Method) -> SettledMixture | None:
        if takes(risk):
            return None
        if is_traced(self, risk):
            return settle_moving(
                self.mixing, PaddedAssets(self.mu, self.gamma, self.unnamed()._dispersion), risk, method
            )
        notes = notes_on(self)
        known = notes.get("settled") or _settled_assets(self, notes.get("skew_square"))
        # NumPy's arrays, in a model rebuilt from its leaves, may yet be changed.
        if "settled" not in notes and all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(self)):
            notes["settled"] = known
        return None if known is None else settle(self.mixing, known[0], known[1], risk, method)

    def _term_failure(self, risk: RiskMeasure, error: float) -> Exception:
        # Modules rebuilt from their leaves, as by an optimiser, were never checked.
        require_domain((risk, self))
        NMVM.__check_init__(self)
        name, mixing = type(risk).__name__, type(self.mixing).__name__
        if np.isinf(error) and isinstance(risk, Entropic):
            return InputError(
                f"Entropic is infinite, or all but, for the portfolios asked for: the tail of the {mixing} mixing law "
                f"is too heavy for an aversion of {float(risk.aversion):g}. Lower the aversion or the target mean, or "
                "use CVaR. A power tail, as a skew-t has, is too heavy for any aversion."
            )
        if np.isinf(error):
            return InputError(
                f"{name} is infinite for some portfolios of this model: the tail of its {mixing} mixing law is too "
                "heavy. Use VaR, or a family with lighter tails such as 'nig'."
            )
        return ConvergenceError(
            f"Cannot compute {name} to nine digits for every portfolio of this model. "
            f"Move its {mixing} mixing law away from the edge of its domain, or ask for a less extreme level."
        )

    def _sizes(self) -> AssetSizes:
        return AssetSizes(*np.asarray(_means_and_deviations(self.unnamed(), throw=False)))

    def _twins(self) -> tuple[int, int] | None:
        return self._dispersion.twins(TWINS)

    def _in_order(self, order: np.ndarray) -> "NMVM":
        names = np.asarray(self.names)[order]
        return NMVM(self.mixing, self.mu[order], self.gamma[order], in_order(self.sigma, order), names)

    def _over(self, periods: Scalar) -> "NMVM":
        mixing, factor = summed_mixing(self.mixing, periods)
        sigma = self.sigma.scaled(factor) if isinstance(self.sigma, Factors) else self.sigma * factor
        return NMVM(mixing, self.mu * periods, self.gamma * factor, sigma, self.names)

    def _given(self, shock: Shock) -> "NMVM":
        require_single(self)
        mu, gamma, sigma, chi, psi = found = mixture_given(self.mu, self.gamma, self.unnamed()._dispersion, shock)
        require_independent(found, shock, self.names)
        return NMVM(tilted(self.mixing, -len(shock.known) / 2, chi, psi), mu, gamma, sigma, shock.names(self.names))

    def _alone(self) -> Iterator[NormalMixture]:
        parts = jax.device_get((self.mu, self.gamma, self._dispersion.diagonal() ** 0.5))
        return (NormalMixture(self.mixing, *asset) for asset in zip(*parts, strict=True))

    def _law_of(self, weights: np.ndarray) -> NormalMixture:
        on_host = jax.device_get((self.mu, self.gamma, self._dispersion, weights))
        return NormalMixture(self.mixing, *_projected(np, *on_host))

    def _shifted(self, shift: Array) -> "NMVM":
        return self._replace(mu=self.mu + shift)

    def _covariance_times(self, weights: Array) -> Array:
        mean, variance = self.mixing._cumulants()[:2]
        return self._dispersion.times(weights) * mean + _product(self.gamma * (self.gamma @ weights), variance)


def require_mixture(model: Any, what: str) -> None:
    if isinstance(model, Model) and not isinstance(model, NMVM):
        raise InputError(
            f"Only a normal mixture has {what}. Fit a family such as nig, or take the plain frontier of the scenarios."
        )


def _labelled_rows(matrix: Any) -> list[Any]:
    return [row for row in matrix if keyed(row)] if isinstance(matrix, list | tuple) else []


def _settled_assets(model: NMVM, skew_square: Any) -> tuple[PaddedAssets, Scalar] | None:
    """None for a model with a fault, which the core will then name."""
    dispersion = model.unnamed()._dispersion
    arrays = jax.tree.leaves((model.mu, model.gamma, dispersion if skew_square is None else ()))
    if np.ndim(model.mu) != 1 or not all(np.isfinite(array).all() for array in arrays):
        return None
    if skew_square is None and isinstance(dispersion, Dense):
        sigma = np.asarray(dispersion.matrix)
        try:
            skew_square = _require_dispersion((sigma + sigma.T) / 2, np.asarray(model.gamma))
        except InputError:
            return None
    assets = padded_assets(model.mu, model.gamma, dispersion)
    skew_square = assets.dispersion.inverse_square(assets.gamma) if skew_square is None else as_float(skew_square)
    return None if is_traced(skew_square) else (assets, skew_square)


def _require_dispersion(sigma: np.ndarray, gamma: Any) -> np.ndarray:
    """`gamma'·sigma⁻¹·gamma`, from the last row of the factor of `sigma` with `gamma` as its border."""
    if not is_symmetric(sigma):
        raise InputError("NMVM: sigma must be symmetric. If it differs only by rounding, give (sigma + sigma.T) / 2.")
    bordered = np.full(np.add(sigma.shape, (0,) * (sigma.ndim - 2) + (1, 1)), np.finfo(float).max)
    bordered[..., :-1, :-1], bordered[..., -1, :-1] = sigma, gamma
    try:
        return (np.linalg.cholesky(bordered)[..., -1, :-1] ** 2).sum(-1)
    except np.linalg.LinAlgError:
        raise InputError(
            f"NMVM: sigma must be positive definite, but has the eigenvalue {np.linalg.eigvalsh(sigma).min():.3g}. "
            "Drop any asset that copies others, or shrink sigma towards its diagonal."
        ) from None


@with_standard_promotion
def _is_dispersion(dispersion: Dispersion) -> Array:
    return jax.lax.stop_gradient(dispersion).is_valid()


@program()
def _projection(model: NMVM, weights: Array) -> tuple[Array, Array, Array]:
    require_single(model)
    mu, gamma, deviation = _projected(jnp, model.mu, model.gamma, model._dispersion, weights)
    return mu, gamma, nan_unless(deviation, in_domain(model))


def _projected(xp: Any, mu: Array, gamma: Array, dispersion: Dispersion, weights: Array) -> tuple[Array, Array, Array]:
    variance = xp.where(xp.any(weights != 0), dispersion.times(weights) @ weights, EMPTY_DEVIATION**2)
    return weights @ mu, weights @ gamma, xp.sqrt(variance)


@compiled
def _mean(model: NMVM) -> Array:
    mean = model.mixing._cumulants()[0]
    # With no skew the mean needs only `E √Z`.
    exists = (model.gamma != 0) | (mean < jnp.inf) | (model.mixing._tail_index() > 0.5)
    return nan_unless(model.mu + _product(model.gamma, mean), exists)


@compiled
def _means_and_deviations(model: NMVM) -> Array:
    """The deviations leave out the skew's small part, which may be infinite."""
    mean = model.mixing._cumulants()[0]
    return jnp.stack([model.mu + _product(model.gamma, mean), jnp.sqrt(model._dispersion.diagonal() * mean)])


@compiled
def _variance(model: NMVM) -> Array:
    mean, variance = model.mixing._cumulants()[:2]
    return _product(model._dispersion.diagonal(), mean) + _product(model.gamma**2, variance)


@compiled
def _covariance(model: NMVM) -> Array:
    mean, variance = model.mixing._cumulants()[:2]
    covariance = _product(model._dispersion.block(EVERY), mean) + _product(
        jnp.outer(model.gamma, model.gamma), variance
    )
    return nan_unless(covariance, _is_dispersion(model._dispersion))


def _product(factor: Array, moment: Array) -> Array:
    """`factor·moment`, where no share of an infinite moment is zero."""
    return factor * jnp.where((factor == 0) & jnp.isinf(moment), 0.0, moment)


@compiled
def _log_density(model: NMVM, x: Array) -> Array:
    dispersion, count = model._dispersion.symmetrised(), model._count
    skew, white = dispersion.whiten(model.gamma[:, None])[:, 0], dispersion.whiten((x - model.mu).reshape(-1, count).T)
    mixed = elementwise(lambda distance: model.mixing._log_moment(-count / 2, distance, skew @ skew), (white**2).sum(0))
    constant = dispersion.log_determinant() / 2 + count * LOG_ROOT_TWO_PI
    return nan_unless(mixed + skew @ white - constant, model._dispersion.is_valid()).reshape(x.shape[:-1])
