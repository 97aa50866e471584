"""A model, a measure and a mandate as one convex programme, scaled to order one.

    minimise  risk(w) + cash_slope·(cost·|w - previous| - cash_rate·cash)   within the mandate

Its variables are the weights over the size of the book, less those of any benchmark. One more row holds the mean, and
one more each limit on risk.
"""

import functools
import operator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from riskjax.models.model import Method, Model, RiskTerm
from riskjax.numerics.boundary import Scalar, nan_unless
from riskjax.numerics.domain import require_single
from riskjax.numerics.scaling import power_of_two
from riskjax.numerics.xla.extremes import magnitude
from riskjax.optimise.programme import PiecewiseLinear, Programme
from riskjax.optimise.solver import Solver
from riskjax.optimise.terms import Linear, Vector
from riskjax.portfolio.mandate import Mandate
from riskjax.portfolio.risk_rows import RiskRow, with_risk_limits
from riskjax.portfolio.solvers import SolverChoice
from riskjax.risk.measure import RiskMeasure

AUTO = SolverChoice()
# An amount this large stands for infinity, and says nothing of the size of a book.
NO_LIMIT = 1e15


class ScaledMandate(NamedTuple):
    """A mandate's programme, with nothing to minimise yet. Its variables are the weights over `size`."""

    programme: Programme
    size: Scalar
    row_units: Float[Array, " rows"]
    costs: Float[Array, "kinks assets"]
    """Of trading. NaN where one is negative, which would not be convex."""


def scaled(mandate: Mandate) -> ScaledMandate:
    units, size, zero = _row_units(mandate), size_of(mandate), jnp.zeros_like(mandate.lower)
    programme = Programme(
        objective=Linear(zero),
        cost=PiecewiseLinear(zero, jnp.zeros_like(mandate.kinks)),
        rows=PiecewiseLinear(mandate.coefficients / units[:, None], mandate.kink_weights / units[:, None, None]),
        kinks=mandate.kinks / size,
        lower=mandate.lower / size,
        upper=mandate.upper / size,
        low=mandate.low / (size * units),
        high=mandate.high / (size * units),
    )
    return ScaledMandate(programme, size, size * units, nan_unless(mandate.costs, mandate.costs >= 0))


def size_of(mandate: Mandate) -> Scalar:
    """The unit of the weights. It scales without rounding, so a weight at its bound equals it.

    A book with no budget has the size of its tightest cap, or less where its other amounts suggest a loose cap.
    """

    def largest(*arrays: Array) -> Scalar:
        return jnp.stack([magnitude(jnp.where(jnp.abs(part) < NO_LIMIT, part, 0.0).ravel()) for part in arrays]).max()

    ends = jnp.stack([mandate.low, mandate.high]) / _row_units(mandate)
    caps = jnp.stack([largest(mandate.lower, mandate.upper), largest(jnp.where(mandate.caps_book, ends, 0.0))])
    cap, amount = (
        jnp.where(caps > 0, caps, jnp.inf).min(),
        largest(jnp.where(mandate.caps_book, 0.0, ends), mandate.kinks),
    )
    only_rounding = (amount < cap / NO_LIMIT) & (cap < jnp.inf)
    without_budget = jnp.where(only_rounding, cap, jnp.minimum(jnp.maximum(amount, 1), cap))
    return power_of_two(jnp.where(mandate.budget == 0, without_budget, jnp.abs(mandate.budget)))


def _row_units(mandate: Mandate) -> Float[Array, " rows"]:
    of_kinks = magnitude(mandate.kink_weights.reshape(len(mandate.low), -1))
    return power_of_two(jnp.maximum(magnitude(mandate.coefficients), of_kinks))


class Problem(eqx.Module):
    """The least risk under a mandate, and the way back from its programme to the user's units."""

    programme: Programme
    mean_row: int = eqx.field(static=True)
    """The row of the mean, unbounded as yet."""
    solver: Solver = eqx.field(static=True)
    risk_term: RiskTerm
    size: Scalar
    risk_unit: Scalar
    mean_unit: Scalar
    budget: Scalar
    interest: Scalar
    """What the whole budget would earn as cash. The programme counts returns in excess of that."""
    risk_of_cash: Scalar
    valid: Array
    max_holdings: Scalar | None
    """Given whenever a heuristic chooses the assets."""
    row_units: Float[Array, " rows"]
    """Of the mandate's own rows."""
    risk_rows: tuple[RiskRow, ...]
    corners: list[tuple[Vector, Vector]]
    """With a benchmark: where a variable may rest, before and after that was taken from it."""

    def weights(self, x: Vector) -> Vector:
        weights = exact = self.programme.absolute(x)[: len(self.risk_term.means)]
        # Taking the benchmark off and adding it back would leave a weight a rounding away from its bound.
        for corner, active in self.corners:
            exact = jnp.where(x[: len(weights)] == active, corner, exact)
        return (weights + lax.stop_gradient(exact - weights) if self.corners else weights) * self.size

    def mean(self, x: Vector) -> Scalar:
        return self.programme.row_value(self.mean_row, self._tight(x)) * self.mean_unit + self.interest

    def risk(self, x: Vector) -> Scalar:
        return self.programme.value(self._tight(x)) * self.risk_unit + self.risk_of_cash

    def scaled_mean(self, mean: ArrayLike) -> Array:
        return (mean - self.interest) / self.mean_unit

    def floored(self, programme: Programme, floor: Scalar) -> Programme:
        """With a floor on the scaled mean."""
        return programme.floored(self.mean_row, floor)

    def _tight(self, x: Vector) -> Vector:
        """With a variable for the mean raised to the true one. It can lie below where that adds no risk."""
        return x.at[-1].add(self.programme.row_value(self.mean_row - 1, x)) if self.risk_term.takes_mean else x


def _with_mean_as_variable(programme: Programme, row: int) -> tuple[Programme, int]:
    """With a last variable that is at most the last row, the mean; and a row for that variable, to take its place."""
    longer = programme.with_helper()
    own = jnp.where(longer.helpers, 1.0, 0.0)  # type: ignore[arg-type]
    longer = longer._replace(rows=longer.rows._replace(slopes=longer.rows.slopes.at[row].add(-own)))
    # Costs make the mean concave, and then only the inequality is convex.
    return longer.bounding(row, 0.0, jnp.where(longer.rows.kink_weights[row].any(), jnp.inf, 0.0)).with_row(own)


def _corners(programme: Programme) -> list[Vector]:
    least = programme.least_nonzero
    return [programme.lower, programme.upper, *programme.kinks, *([] if least is None else [least, -least])]


def problem_of(
    model: Model, risk: RiskMeasure, mandate: Mandate, solver: SolverChoice = AUTO, method: Method = "exact"
) -> Problem:
    require_single((model, risk))
    limits, risk_term, rate = scaled(mandate), model._term(risk, method), mandate.cash_rate
    excess_means, unit = risk_term.means - rate, risk_term.unit
    mean_unit = power_of_two(jnp.maximum(magnitude(excess_means), magnitude(limits.costs.ravel())), unit)
    least, most = mandate.min_position, mandate.max_holdings
    programme, interest = (
        limits.programme._replace(least_nonzero=None if least is None else least / limits.size),
        rate * mandate.budget,
    )
    programme, risk_rows = with_risk_limits(programme, limits.size, limits.costs, model, mandate)
    corners = []
    if mandate.benchmark is not None:
        offset = mandate.benchmark / limits.size
        corners = [(corner, corner - offset) for corner in _corners(programme)]
        # What the benchmark leaves of the budget is cash too.
        programme, interest = programme.measured_from(offset), jnp.zeros(())
    programme, mean_row = programme.with_row(excess_means / mean_unit, -limits.costs / mean_unit)
    if risk_term.takes_mean:
        programme, mean_row = _with_mean_as_variable(programme, mean_row)
        risk_term, risk_of_cash = risk_term.for_book(limits.size, mean_unit * limits.size, interest), jnp.zeros(())
    else:
        # Each unit invested forgoes its interest, and each unit traded pays its cost.
        programme = programme.with_cost(risk.cash_slope * rate / unit, risk.cash_slope * limits.costs / unit)
        risk_of_cash = -risk.cash_slope * interest
    programme = programme._replace(objective=risk_term.term)
    return Problem(
        programme=programme,
        mean_row=mean_row,
        solver=solver.solver_for(programme, risk_term.definite),
        risk_term=risk_term,
        size=limits.size,
        risk_unit=risk_term.unit * limits.size,
        mean_unit=mean_unit * limits.size,
        budget=mandate.budget,
        interest=interest,
        risk_of_cash=risk_of_cash,
        valid=functools.reduce(operator.and_, (row.valid for row in risk_rows), risk_term.valid),
        max_holdings=jnp.full((), jnp.inf) if most is None and least is not None else most,
        row_units=limits.row_units,
        risk_rows=risk_rows,
        corners=corners,
    )
