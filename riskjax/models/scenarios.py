"""The model of many assets whose returns are the rows of a table."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.errors import InputError, collect_warnings, setting
from riskjax.labels import Names, names_of
from riskjax.laws.families.discrete import Discrete, no_sum
from riskjax.laws.families.smoothed import Smoothed
from riskjax.laws.law import Law
from riskjax.models.bootstrap import compounded
from riskjax.models.forecasts import Opinions, blended
from riskjax.models.model import AssetSizes, Method, Model, RiskTerm, given_weights
from riskjax.models.pooling import pooled, warn_if_thinned
from riskjax.models.scenario_arrays import (
    ScenarioRows,
    blend,
    covariance_of,
    mean_of,
    means_and_deviations,
    normal_draws,
    projection,
    rows_of,
)
from riskjax.models.scenario_input import as_dispersion, as_smoothing, as_table, per_row
from riskjax.models.scenario_term import require_scenario_term, scenario_term
from riskjax.models.shocks import Shock, require_independent, scenarios_given, warn_if_beyond
from riskjax.numerics.boundary import Scalar, is_traced
from riskjax.numerics.buckets import common_count, padded
from riskjax.numerics.dispersion import Dense, Dispersion
from riskjax.numerics.domain import Rule, parameter, require_single
from riskjax.numerics.factors import Factors, bare_factors, in_order
from riskjax.numerics.notes import notes_on
from riskjax.risk.measure import RiskMeasure
from riskjax.risk.measures import StandardDeviation

# A larger table costs more to copy than its programs are likely to be shared.
MOST_PADDED = 2_000_000


class Scenarios(Model):
    """The rows of `returns`, a column an asset, with `probabilities` that are equal by default.

    `smoothing`, from 0 up to below 1, is the share of the variance that a normal law round each row stands for, while
    the rows move toward their mean. `dispersion`, a matrix or `Factors`, is that normal part's covariance: by default
    the rows' own, so that the mean and the covariance stay the table's. Each row takes a share of it in proportion to
    `scales`: by default its mean square, in units of each asset's deviation.
    """

    returns: Float[Array, "rows assets"] = parameter(2)
    probabilities: Float[Array, " rows"] = parameter(1)
    _smoothing: Scalar | None = eqx.field(default=None, metadata={"ndim": 0})
    """None for a plain 0, so that a program knows it."""
    dispersion: Any = None
    scales: Float[Array, " rows"] | None = None
    names: Names = eqx.field(static=True, default=None)

    def __init__(
        self,
        returns: Any,
        probabilities: Any = None,
        smoothing: Any = 0.0,
        dispersion: Any = None,
        names: Any = None,
        scales: Any = None,
    ) -> None:
        table = as_table(returns, names)
        *batch, rows, count = table.rows.shape
        self.returns, self.names = table.rows, table.names or getattr(dispersion, "names", None) or names_of(dispersion)
        equal: Any = np.full((*batch, rows), 1 / rows)
        self.probabilities = equal if probabilities is None else per_row(probabilities, table, "probabilities")
        self._smoothing = as_smoothing(smoothing, tuple(batch))
        self.dispersion = None if dispersion is None else as_dispersion(dispersion, self.names, count)
        self.scales = None if scales is None else per_row(scales, table, "scales")

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.probabilities >= 0, "probabilities must not be negative")
        # Loose enough for a finite difference in one of them, and for thirds written to six digits.
        yield Rule(abs(self.probabilities.sum(-1) - 1) <= 1e-4, "probabilities must sum to 1: divide them by their sum")
        yield Rule((self.smoothing >= 0) & (self.smoothing < 1), "smoothing must be at least 0 and below 1")
        if self.scales is not None:
            yield Rule(self.scales > 0, "scales must be positive")

    @property
    def smoothing(self) -> Any:
        """The share of the variance in the normal part."""
        return 0.0 if self._smoothing is None else self._smoothing

    @classmethod
    def bootstrap(
        cls, returns: Any, horizon: int, count: int, key: PRNGKeyArray, block: Any = None, *, weights: Any = None
    ) -> "Scenarios":
        """`count` scenarios of simple returns over `horizon` periods, each compounded from blocks of consecutive dates.

        The blocks' lengths are random, with the mean `block`: by default the horizon, up to a twentieth of the dates.
        A block starts on a date that is drawn in proportion to `weights`.
        """
        table = as_table(returns)
        rows = compounded(table, horizon, count, key, block, weights)
        with collect_warnings():
            return cls(rows, names=table.names)

    def portfolio(self, weights: Any) -> Law:
        """The law of a portfolio's return. Weights are an array, or a dict or Series by name with 0 for the rest."""
        weights = given_weights(weights, self.names, self._count)
        model = self.unnamed()
        # A concrete dispersion was factorised when the model was built.
        parts = projection(
            model if is_traced(weights) else model._in_common_shape(), weights, is_traced(self.dispersion)
        )
        return Discrete(*parts) if self._smoothing is None else Smoothed(*parts)

    def mean(self) -> Float[Array, " assets"]:
        """The mean returns: the rows' own."""
        return mean_of(self.unnamed(), throw=False)

    def covariance(self) -> Float[Array, "assets assets"]:
        """The covariance matrix: `1 - smoothing` of the rows' own, and `smoothing` of the dispersion."""
        return covariance_of(self.unnamed(), throw=False)

    def unnamed(self) -> "Scenarios":
        if not isinstance(factors := self.dispersion, Factors):
            return Model.unnamed(self)
        return self._replace(names=None, dispersion=bare_factors(factors.loadings, factors.specific))

    @property
    def _factors(self) -> Factors | None:
        return self.dispersion if isinstance(self.dispersion, Factors) else None

    @property
    def _count(self) -> int:
        return self.returns.shape[-1]

    @property
    def _chances(self) -> Array:
        return self.probabilities / self.probabilities.sum()

    @property
    def _given_dispersion(self) -> Dispersion | None:
        """None where the normal part has the rows' own covariance, or there is no such part."""
        if self.dispersion is None or self._smoothing is None:
            return None
        return self.dispersion if isinstance(self.dispersion, Factors) else Dense(self.dispersion).symmetrised()

    def _apart(self) -> Array:
        return self.returns - self._chances @ self.returns

    def _rows(self) -> ScenarioRows:
        """Traced: the arrays that an optimiser works on."""
        return rows_of(self)

    def _in_common_shape(self) -> "Scenarios":
        """With more rows, of no probability."""
        if is_traced(self) or self.returns.ndim != 2 or self.returns.size > MOST_PADDED:
            return self
        returns, scales = np.asarray(self.returns), self.scales
        return self._replace(
            returns=padded(returns, returns[0]),
            probabilities=padded(np.asarray(self.probabilities)),
            scales=None if scales is None else padded(np.asarray(scales), 1.0),
        )

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        for_row, for_normal = jax.random.split(key)
        centres, chances, spreads, dispersion = self._rows()
        row = jax.random.choice(for_row, len(chances), shape, p=chances)
        if spreads is None or dispersion is None:
            return centres[row]
        return centres[row] + spreads[row][..., None] * normal_draws(dispersion, for_normal, shape)

    def _over(self, periods: Scalar) -> "Scenarios":
        raise no_sum()

    def _given(self, shock: Shock) -> "Scenarios":
        if self._smoothing is None:
            raise InputError(
                "Unsmoothed scenarios say nothing of a return that is in none of their rows. Give them some smoothing, "
                "such as " + setting("smoothing", 0.3) + "."
            )
        require_single(self)
        fields = scenarios_given(self.unnamed(), shock)
        require_independent(fields, shock, self.names)
        warn_if_beyond(fields["probabilities"])
        return self._replace(**fields, names=shock.names(self.names))

    def _shifted(self, shift: Array) -> "Scenarios":
        return self._replace(returns=self.returns + shift[None])

    def _covariance_times(self, weights: Array) -> Array:
        apart = self._apart()
        return blend(self, (self._chances * (apart @ weights)) @ apart, lambda given: given.times(weights))

    def _viewed(self, opinions: Opinions) -> "Scenarios":
        outcomes, means = self.returns @ opinions.portfolios.T, blended(self.unnamed(), opinions)[1]
        return self._replace(probabilities=pooled(self._chances, outcomes, means))

    def _warn_of_views(self, viewed: "Scenarios") -> None:
        if not is_traced(viewed):
            warn_if_thinned(np.asarray(self.probabilities), np.asarray(viewed.probabilities))

    def _sizes(self) -> AssetSizes:
        return AssetSizes(*np.asarray(means_and_deviations(self.unnamed(), throw=False)))

    def _in_order(self, order: np.ndarray) -> "Scenarios":
        dispersion = None if self.dispersion is None else in_order(self.dispersion, order)
        names = np.asarray(self.names)[order].tolist()
        return Scenarios(self.returns[:, order], self.probabilities, self.smoothing, dispersion, names, self.scales)

    def _require_term(self, risk: RiskMeasure, method: str) -> None:
        require_scenario_term(risk, method)

    def _term(self, risk: RiskMeasure, method: Method) -> RiskTerm:
        return scenario_term(self, risk)

    def _settled(self, risk: RiskMeasure, method: Method) -> "Scenarios":
        """With more rows, and more assets whose returns are all zero."""
        model = self.unnamed()
        if is_traced(self, risk) or self.returns.ndim != 2 or self.returns.size > MOST_PADDED:
            return model
        # A covariance is better off with no zeros on its diagonal.
        keeps_assets = self.dispersion is not None or type(risk) is StandardDeviation
        notes, extra = notes_on(self), 0 if keeps_assets else common_count(self._count) - self._count
        if (settled := notes.get(("settled", extra))) is None:
            wider = model._replace(returns=np.pad(np.asarray(self.returns), ((0, 0), (0, extra))))
            settled = wider._in_common_shape()
            # NumPy's arrays, in a model rebuilt from its leaves, may yet be changed.
            if all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(self)):
                with jax.ensure_compile_time_eval():
                    notes["settled", extra] = settled = jax.device_put(settled)
        return settled

    def _term_failure(self, risk: RiskMeasure, error: float) -> Exception:
        return InputError(
            "The scenarios or the measure hold a number that is out of range. Build them afresh to see which."
        )
