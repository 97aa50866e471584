"""A mandate's limits on risk, as rows of a programme."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from riskjax.models.model import Method, RiskTerm, Settled
from riskjax.numerics.boundary import Scalar
from riskjax.numerics.domain import require_single
from riskjax.optimise.programme import PiecewiseLinear, Programme
from riskjax.portfolio.mandate import Mandate
from riskjax.risk.measure import RiskMeasure


class Settlements(NamedTuple):
    """A model settled for the objective's measure, and for that of each limit."""

    own: Settled
    of_limits: tuple[Settled, ...]

    @property
    def _count(self) -> int:
        return self.own._count

    def _term(self, risk: RiskMeasure, method: Method) -> RiskTerm:
        return self.own._term(risk, method)


class RiskRow(NamedTuple):
    """The risk is `base` plus `unit` times the row. `error` and `valid` are those of its term."""

    unit: Scalar
    base: Scalar
    error: Scalar
    valid: Array


def with_risk_limits(
    programme: Programme, size: Scalar, costs: Array, model: Any, mandate: Mandate
) -> tuple[Programme, tuple[RiskRow, ...]]:
    """For a programme in the weights over `size`. The rows follow its `row_terms`, of which it has none as yet."""
    rows, rate = [], mandate.cash_rate
    for place, (measure, cap, benchmark) in enumerate(mandate.risk_limits):
        require_single(measure)
        risk_term = (model.of_limits[place] if isinstance(model, Settlements) else model)._term(measure, "exact")
        # Against a benchmark, only what is invested beyond the benchmark forgoes its interest.
        earning, centre = (mandate.budget, 0.0) if benchmark is None else (benchmark.sum(), benchmark / size)
        unit, base = risk_term.unit * size, -measure.cash_slope * rate * earning
        charges = PiecewiseLinear(jnp.asarray(rate), costs).times(measure.cash_slope / risk_term.unit)
        programme, _ = programme.with_limit(risk_term.term, (cap - base) / unit, centre, charges)
        rows.append(RiskRow(unit, base, risk_term.error, risk_term.valid))
    return programme, tuple(rows)
