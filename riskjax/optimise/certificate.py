"""How far a point is from feasible and from optimal, computed afresh and trusting nothing of the solver.

Replace each term by its tangent at `x`. For any multipliers `y` of the right signs, the Lagrangian

    L(z) = objective(z) + cost(z) + Σ_j y_j·(row_j(z) - end_j)

then lies below what is minimised on the whole feasible set. It is a sum of piecewise linear functions of one variable
each, so its least value within the bounds is at a bound or a kink, and

    excess = value(x) - min L  >=  value(x) - optimum
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.platform import on_cpu
from riskjax.numerics.xla.extremes import magnitude
from riskjax.numerics.xla.kernel import as_one_kernel
from riskjax.optimise.programme import Programme, Variation
from riskjax.optimise.solver import Solution, SolverStatus
from riskjax.optimise.terms import Tangent, Term, Vector

# A bound this many times farther out than the largest variable counts as infinite.
DISTANT = 1e3
# Limits that conflict by less may do so by rounding alone.
LEAST_CONFLICT = 1e-11


class Certificate(NamedTuple):
    violation: Scalar
    """The largest amount by which a bound or a row is broken."""
    excess: Scalar
    """A bound on how far the value lies above the optimum."""
    malformed: Bool[Array, ""]
    """Whether the limits or the cost hold a NaN."""
    pressures: Vector
    """What the value gains as a variable's bound gives way: positive for its upper bound, negative for its lower."""


class Tangents(NamedTuple):
    objective: Tangent
    of_rows: tuple[Tangent, ...] = ()
    """One for each of the programme's `row_terms`."""


def certify(programme: Programme, solution: Solution) -> Certificate:
    return certify_with(programme, solution.x, solution.multipliers, _tangents(programme, solution))


def certify_each(programme: Programme, vary: Variation, settings: Any, solutions: Solution) -> Certificate:
    """Of the solutions to `vary(programme, setting)`, along the leading axis of both. No derivative."""
    programme, solutions = lax.stop_gradient((programme, solutions))
    # All the tangents at once take one matrix product. What is left is many small operations, which need no term.
    tangents = jax.vmap(lambda setting, solution: _tangents(vary(programme, setting), solution))(settings, solutions)
    nothing: Any = None
    row_terms = tuple(dataclasses.replace(part, term=nothing) for part in programme.row_terms)

    def one(programme: Programme, case: tuple[Any, Vector, Array, Tangents]) -> Certificate:
        setting, x, multipliers, tangents = case
        return certify_with(vary(programme, setting), x, multipliers, tangents)

    cases = (settings, solutions.x, solutions.multipliers, tangents)
    if not on_cpu():
        return jax.vmap(functools.partial(one, programme))(cases)
    return as_one_kernel(
        lambda programme, cases: lax.map(functools.partial(one, programme), cases),
        programme._replace(objective=nothing, row_terms=row_terms),
        cases,
    )


def certify_with(
    programme: Programme, x: Vector, multipliers: Float[Array, " rows"], tangents: Tangents
) -> Certificate:
    """For a caller who has the tangents at `x` already."""
    rows = programme.rows.at(x, programme.kinks)
    for part, tangent in zip(programme.row_terms, tangents.of_rows, strict=True):
        rows += jnp.where(jnp.arange(len(rows)) == part.row, tangent.value, 0.0)
    numbers = jax.tree.leaves(programme._replace(objective=None, row_terms=(), helpers=None))  # type: ignore[arg-type]
    excess, pressures = _excess(programme, x, rows, multipliers, tangents)
    return Certificate(
        violation=jnp.maximum(
            _breach(x, programme.lower, programme.upper), _breach(rows, programme.low, programme.high)
        ),
        excess=excess,
        malformed=jnp.isnan(sum(magnitude(array.ravel()) for array in numbers)),
        pressures=pressures,
    )


def has_no_point(programme: Programme, x: Vector, multipliers: Float[Array, " rows"]) -> Bool[Array, ""]:
    """Whether the multipliers prove it of the linear limits: with nothing to minimise, `L` is positive throughout."""
    rows, shares = programme.rows.at(x, programme.kinks), multipliers / magnitude(multipliers)
    # An excess stops at 0, so `min L` is read as its distance below a shortfall of 1.
    nothing = Tangents(Tangent(jnp.zeros(()), jnp.zeros_like(x), jnp.ones(())))
    excess = _excess(programme._replace(cost=programme.cost.times(0.0)), x, rows, shares, nothing)[0]
    return (
        (excess < 1 - LEAST_CONFLICT)
        | (programme.lower > programme.upper).any()
        | (programme.low > programme.high).any()
    )


def with_conflict_checked(programme: Programme, solution: Solution) -> Solution:
    """A conflict that its multipliers do not prove is a stall. An ill-conditioned step can see one that is none."""
    doubted = lax.cond(
        solution.status == SolverStatus.INFEASIBLE,
        lambda: ~has_no_point(programme, solution.x, solution.multipliers),
        lambda: jnp.asarray(False),
    )
    return solution.with_status(jnp.where(doubted, SolverStatus.STALLED, solution.status))


def _breach(values: Array, low: Array, high: Array) -> Scalar:
    return magnitude(jnp.maximum(jnp.maximum(low - values, values - high), 0.0))


def _tangents(programme: Programme, solution: Solution) -> Tangents:
    def tangent(place: int, term: Term, x: Vector) -> Tangent:
        witness = solution.witnesses_for(programme)[place]
        if solution.probes is None or witness is not None:
            return term.tangent(x, witness)
        probe = solution.probes[place]
        there, value = term.tangent(probe, witness), term(x)
        return Tangent(value, there.slope, value - there.value + there.shortfall - there.slope @ (x - probe))

    parts = enumerate(programme.row_terms, 1)
    of_rows = tuple(tangent(place, part.term, solution.x - part.centre) for place, part in parts)
    return Tangents(tangent(0, programme.objective, solution.x), of_rows)


def _excess(
    programme: Programme, x: Vector, rows: Array, multipliers: Array, tangents: Tangents
) -> tuple[Scalar, Vector]:
    ends = jnp.where(multipliers > 0, programme.high, programme.low)
    multipliers = jnp.where(jnp.isfinite(ends), multipliers, 0.0)
    # value(x) - L(x), and the slopes of L.
    slackness = multipliers @ jnp.where(jnp.isfinite(ends), ends - rows, 0.0) + tangents.objective.shortfall
    slopes = tangents.objective.slope + programme.cost.slopes + multipliers @ programme.rows.slopes
    of_rows = programme.rows.kink_weights.swapaxes(0, 1)
    kink_weights = [own + multipliers @ rest for own, rest in zip(programme.cost.kink_weights, of_rows, strict=True)]
    for part, tangent in zip(programme.row_terms, tangents.of_rows, strict=True):
        slackness += multipliers[part.row] * tangent.shortfall
        slopes += multipliers[part.row] * tangent.slope

    # An infinite bound is put at the distance of the largest variable, or 1. Its share of the excess is then a scaled
    # residual of the conditions of optimality, and no proof.
    radius = jnp.maximum(magnitude(x), 1.0)
    lower = jnp.where(programme.lower < -DISTANT * radius, x - radius, programme.lower)
    upper = jnp.where(programme.upper > DISTANT * radius, x + radius, programme.upper)

    def change(corner: Vector) -> Vector:
        pairs = zip(programme.kinks, kink_weights, strict=True)
        bends = (weights * (jnp.abs(corner - kink) - jnp.abs(x - kink)) for kink, weights in pairs)
        return sum(bends, slopes * (corner - x))

    def slope(beyond: Callable[[Vector, Vector], Array]) -> Vector:
        pairs = zip(programme.kinks, kink_weights, strict=True)
        return sum((jnp.where(beyond(x, kink), weights, -weights) for kink, weights in pairs), slopes)

    pressures = jnp.maximum(-slope(jnp.greater_equal), 0) - jnp.maximum(slope(jnp.greater), 0)
    corners = [lower, upper, *(jnp.clip(kink, lower, upper) for kink in programme.kinks)]
    return jnp.maximum(slackness - functools.reduce(jnp.minimum, map(change, corners)).sum(), 0.0), pressures
