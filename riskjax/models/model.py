"""What a model of many assets is, and what it hands to an optimiser."""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from riskjax.errors import InputError, collect_warnings, in_python, warn
from riskjax.labels import Names
from riskjax.laws.law import Law, draw
from riskjax.models.forecasts import Opinions, View, as_opinions, blended, conflict, mean_shift
from riskjax.models.shocks import Shock, as_shock
from riskjax.numerics.boundary import Scalar, as_float, asset_weights, is_traced
from riskjax.numerics.domain import Checked
from riskjax.optimise.terms import Term
from riskjax.risk.measure import RiskMeasure

Method = Literal["exact", "two_point", "piecewise"]

# Weights whose sum lies in this range are more likely percentages, less some cash, than amounts.
PERCENT_SUMS = (90.0, 101.0)


class RiskTerm(eqx.Module):
    """The risk of a model's portfolios under one measure, as a term of order one: `risk(w) = unit·term(w)`."""

    takes_mean: ClassVar[bool] = False
    """Whether the term has one more variable, the book's mean return after costs and interest.

    A measure needs that if it does not scale with the position, or a sure gain does not lower it one for one.
    """
    definite: ClassVar[bool] = True
    """Whether the model guarantees that its dispersion is not singular."""

    term: Term
    stand_in: Term | None
    """What an approximate method minimises in its place."""
    unit: Scalar
    """A power of two near a typical asset's deviation."""
    means: Float[Array, " assets"]
    error: Scalar
    """A bound on the term's error for each unit of its `size`. Infinite if the risk is so, and NaN if it is unknown."""
    valid: Bool[Array, ""]
    """Whether the risk is finite and known well enough to optimise."""

    @abc.abstractmethod
    def skewness(self, weights: Float[Array, " assets"]) -> Scalar:
        """Of the portfolio's return. Zero for zero weights."""

    @property
    def least(self) -> float:
        """A bound below the risk of any portfolio, which certifies one where the term is too flat for a tangent."""
        return -np.inf

    def for_book(self, size: Scalar, mean_unit: Scalar, interest: Scalar) -> Self:
        """If it `takes_mean`: the term of `x`, for the weights `size·x[:-1]` and the mean `mean_unit·x[-1] + interest`.

        Their risk is `size·unit·term(x)`.
        """
        return self

    def is_exact_at(self, x: Float[Array, " variables"]) -> ArrayLike:
        """False where the risk is infinite, and the term is finite only for the solver's sake."""
        return True


class Settled(Protocol):
    """Stands for a model under one measure and method, with what could be worked out beforehand.

    After the model's assets may come others that are never held, so that models of nearby sizes share a program.
    """

    @property
    def _count(self) -> int: ...

    def _term(self, risk: RiskMeasure, method: Method) -> RiskTerm: ...


class AssetSizes(NamedTuple):
    """Enough of each asset to judge a user's input by."""

    means: np.ndarray
    deviations: np.ndarray


class Model(Checked):
    """The joint law of several assets' returns. Optimisers and `contributions` know a model by these methods alone."""

    names: eqx.AbstractVar[Names]

    @abc.abstractmethod
    def portfolio(self, weights: Any) -> Law:
        """The law of a portfolio's return. Weights are an array, or a dict or Series by name with 0 for the rest."""

    @abc.abstractmethod
    def mean(self) -> Float[Array, " assets"]:
        """The mean returns."""

    @abc.abstractmethod
    def covariance(self) -> Float[Array, "assets assets"]:
        """The covariance matrix."""

    def sample(self, key: PRNGKeyArray, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws, with the assets on the last axis."""
        return draw(self.unnamed(), key, shape)

    def with_mean(self, mean: Any, *, periods_per_year: Any = None) -> Self:
        """The model shifted to these mean returns: an array, or a dict or Series by name.

        Assets left out keep theirs. The means are for one period or, with `periods_per_year`, for a year.
        """
        return self._shifted(mean_shift(self, mean, periods_per_year))

    def with_views(self, views: View | Sequence[View], *, periods_per_year: Any = None) -> Self:
        """The model whose means blend its own with the views, by Black and Litterman's rule.

        A mixture is shifted to those means. Scenarios keep their rows, and take the nearest probabilities that give
        the views' portfolios those means. With `periods_per_year`, the views' means are for a year.
        """
        opinions, labels = as_opinions(self, views, periods_per_year)
        if not labels:
            return self
        viewed = self._viewed(opinions)
        if is_traced(viewed) or _is_finite(viewed):
            self._warn_of_views(viewed)
            return viewed
        raise self._views_failure(conflict(opinions, labels, lambda some: _is_finite(self._viewed(some))))

    def given(self, shock: Any) -> Self:
        """The model of the other assets, in a period in which those of `shock`, a dict or Series, have its returns."""
        if not (shock := as_shock(shock, self)).rest.size:
            raise InputError("The shock names every asset, so none is left. For a book's return, use rj.stress.")
        return self._given(shock)

    def over(self, periods: Any) -> Self:
        """The model of the sum of so many independent periods, where that is exact. `Scenarios.bootstrap` compounds."""
        count = as_float(periods, "periods")
        if count.ndim or not (is_traced(count) or 0 < float(count) < np.inf):
            raise InputError(f"over takes a positive number of periods, such as 10. Got {periods}.")
        return self if not is_traced(count) and float(count) == 1 else self._over(count)

    def unnamed(self) -> Self:
        """The model without its names, which a compiled function would otherwise be keyed on."""
        return self if self.names is None else self._replace(names=None)

    def _replace(self, **fields: Any) -> Self:
        """Not through the constructor, whose checks may take a factorisation."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **fields)
        return twin

    @property
    @abc.abstractmethod
    def _count(self) -> int:
        """The number of assets."""

    @abc.abstractmethod
    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        """The traced core of `sample`."""

    @abc.abstractmethod
    def _require_term(self, risk: RiskMeasure, method: str) -> None:
        """Refuse a measure or a method that has no term here, and say what would work."""

    @abc.abstractmethod
    def _term(self, risk: RiskMeasure, method: Method) -> RiskTerm:
        """Traced: it checks nothing, and marks a failure in the result."""

    @abc.abstractmethod
    def _term_failure(self, risk: RiskMeasure, error: float) -> Exception:
        """Why the term was not valid, given its `error`."""

    def _settled(self, risk: RiskMeasure, method: Method) -> "Settled | None":
        """What a core is given in place of this model, if anything is gained by that.

        It is asked only where values can be seen: in a plain call, or under `grad` alone, where it may add no asset.
        """
        return None

    def _sizes(self) -> AssetSizes:
        return AssetSizes(np.asarray(self.mean()), np.sqrt(np.asarray(self.covariance()).diagonal()))

    def _alone(self) -> Iterator[Law]:
        """The law of each asset."""
        return (self.portfolio(np.arange(self._count) == asset) for asset in range(self._count))

    def _law_of(self, weights: np.ndarray) -> Law:
        """`portfolio` for an optimiser's weights, if possible without compiling."""
        # They are no slip, though a budget of 100 makes them look like percentages.
        with collect_warnings():
            return self.portfolio(weights)

    def _twins(self) -> tuple[int, int] | None:
        """Two assets so alike that the spread between them has few digits left, if the model knows of any."""
        return None

    def _in_order(self, order: np.ndarray) -> Self | None:
        """The same model with its assets at these positions, if it can rearrange them."""
        return None

    def _over(self, periods: Scalar) -> Self:
        raise InputError(f"{type(self).__name__} has no exact sum over periods. Use rj.Scenarios.bootstrap.")

    def _given(self, shock: Shock) -> Self:
        raise InputError(f"{type(self).__name__} takes no shock. Make smoothed rj.Scenarios of its sample.")

    def _shifted(self, shift: Float[Array, " assets"]) -> Self:
        raise InputError(f"{type(self).__name__} takes no other mean. Make rj.Scenarios of its sample.")

    def _covariance_times(self, weights: Float[Array, " assets"]) -> Float[Array, " assets"]:
        """Traced. A model that can should do without the matrix."""
        return self.covariance() @ weights

    def _viewed(self, opinions: Opinions) -> Self:
        """With NaN if the views cannot hold."""
        return self._shifted(blended(self.unnamed(), opinions)[0])

    def _warn_of_views(self, viewed: Self) -> None:
        """Say so if the views leave a model that says little."""

    def _views_failure(self, labels: list[str]) -> InputError:
        if len(labels) > 1:
            return InputError(
                f"These views conflict, and cannot all hold: {', '.join(labels)}. Drop one, or lower its confidence."
            )
        return InputError(
            f"The model cannot give {labels[0]} that mean: it needs a finite variance, and scenarios need rows on both "
            "sides of the mean. Check the view's unit, lower its confidence" + in_python(", or use with_mean") + "."
        )


def _is_finite(model: Model) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model))


def require_model(model: Model, risk: RiskMeasure, method: str = "exact") -> None:
    """Refuse a model and a measure that give no term."""
    require_model_and_measure(model, risk)
    # Through the class, since binding a method of a module takes a tenth as long as a small frontier.
    type(model)._require_term(model, risk, method)


def require_scaling(risk: RiskMeasure, what: str) -> None:
    if isinstance(risk, RiskMeasure) and not risk.homogeneous:
        raise InputError(
            f"{type(risk).__name__} does not scale with the size of a position, which "
            + what
            + " needs. Use CVaR, EVaR, "
            "Spectral, VaR or StandardDeviation" + in_python(", or give it to rj.descend as an objective") + "."
        )


def require_model_and_measure(model: Model, risk: RiskMeasure) -> None:
    if not isinstance(model, Model):
        hint = "Pass the fit's .model." if hasattr(model, "model") else "Use rj.fit(returns, 'nig').model on a table."
        raise InputError(f"Portfolios need an NMVM model or Scenarios, not {type(model).__name__}. {hint}")
    if not isinstance(risk, RiskMeasure):
        raise InputError(f"risk must be a measure such as rj.CVaR(0.95), not {risk!r:.60}.")


def given_weights(weights: Any, names: Names, count: int) -> Float[Array, " assets"]:
    """A user's weights in the order of the assets, with a warning if they look like percentages."""
    weights = asset_weights(weights, names, count)
    if not is_traced(weights) and PERCENT_SUMS[0] <= (total := np.asarray(weights).sum()) <= PERCENT_SUMS[1]:
        warn(
            f"The weights sum to {total:g}, as percentages do, and are taken as amounts: the risk is 100 times that "
            "of fractions. If they are percentages, divide them by 100."
        )
    return weights
