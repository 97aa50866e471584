"""From solutions to results: their figures, their certificates and their derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from riskjax.numerics.boundary import Scalar, marked
from riskjax.numerics.convex import certificate
from riskjax.numerics.convex.active_set import INFEASIBLE, SOLVED, UNBOUNDED, Solution
from riskjax.numerics.convex.programme import TILT, Programme, Vector
from riskjax.numerics.convex.sensitivity import differentiable
from riskjax.numerics.convex.sparse import NONE_SPARSE
from riskjax.portfolio.floors import at_floors
from riskjax.portfolio.problem import MEAN_ROW, Problem
from riskjax.portfolio.result import Outcome, Status

FEASIBLE_TO = 1e-9
SOLVED_TO = 1e-8
# A risk nearer zero than this share of a typical asset's deviation counts as this much in a relative gap.
LEAST_RISK = 1e-4
# Weights with a norm below this hold nothing.
EMPTY = 1e-10


def assess(
    problem: Problem,
    programme_at: Callable[[Any], Programme],
    settings: Any,
    solutions: Solution,
    *,
    approximate: bool = False,
) -> Outcome:
    """The results of solutions to `programme_at(setting)`, along the leading axis of both.

    A solution is certified for the programme that it solved. Where that stood in for the true one, as a heuristic's
    choice of holdings or an `approximate` profile does, the gap reported is to the true convex programme.
    """

    def one(setting: Any, solution: Solution) -> tuple[Outcome, Scalar]:
        programme = programme_at(setting)
        x = differentiable(programme, solution)
        if problem.max_holdings is not None:
            programme = programme.restricted(solution.x != 0)
        status = status_of(programme, solution)
        excess = _excess(problem, lax.stop_gradient(programme), solution)
        return outcome(problem, x, status, excess), lax.stop_gradient(programme.low[MEAN_ROW])

    results, floors = jax.vmap(one)(settings, solutions)
    if not approximate and problem.max_holdings is None:
        return results
    problem = lax.stop_gradient(problem)
    relaxed = at_floors(problem.programme, floors)

    def distance(floor: Scalar, least: Solution, x: Vector) -> Scalar:
        bound = problem.programme.objective(least.x)
        bound -= _excess(problem, problem.programme.bounding(MEAN_ROW, floor), least)
        return jnp.where(least.status == SOLVED, _relative(problem, x, problem.programme.objective(x) - bound), jnp.inf)

    return results._replace(gap=marked(jax.vmap(distance)(floors, relaxed, solutions.x), results.ok))


def assess_one(problem: Problem, programme: Programme, solution: Solution) -> Outcome:
    batch = assess(problem, lambda _: programme, None, jax.tree.map(lambda field: field[None], solution))
    return jax.tree.map(lambda field: field[0], batch)


def status_of(programme: Programme, solution: Solution) -> Array:
    """The solver's verdict, with feasibility checked afresh."""
    numbers = (programme.lower, programme.upper, programme.low, programme.high, programme.slopes, programme.kinks)
    invalid = sum(jnp.isnan(array).any() for array in numbers) > 0
    cases = {
        Status.INVALID: invalid,
        Status.INFEASIBLE: solution.status == INFEASIBLE,
        Status.UNBOUNDED: solution.status == UNBOUNDED,
        Status.TOO_MANY_HOLDINGS: solution.status == NONE_SPARSE,
        Status.OK: (solution.status == SOLVED) & (certificate.violation(programme, solution.x) <= FEASIBLE_TO),
    }
    return jnp.select(list(cases.values()), list(map(int, cases)), int(Status.UNSOLVED))


def outcome(problem: Problem, x: Vector, status: Array, excess: Scalar) -> Outcome:
    """The figures of one portfolio, whose objective is at most `excess` above the optimum."""
    norm, gap = problem.programme.norm(x), lax.stop_gradient(_relative(problem, x, excess))
    status = jnp.where((status == Status.OK) & ~(gap <= SOLVED_TO), int(Status.UNSOLVED), status)
    status = jnp.where(problem.has_profile, status, int(Status.INVALID))
    weights = x * problem.limits.size
    skewness = problem.skewness_at(jnp.where(norm > EMPTY, problem.programme.slopes[TILT] @ x / norm, 0.0))
    figures = (weights, problem.budget - weights.sum(), problem.mean(x), problem.risk(x), skewness)
    ok = status == Status.OK
    return Outcome(
        *(marked(figure, ok) for figure in figures), marked(gap, ok | (status == Status.UNSOLVED)), ok, status
    )


def _excess(problem: Problem, programme: Programme, solution: Solution) -> Scalar:
    excess = certificate.excess(programme, solution.x, jax.grad(programme.smooth)(solution.x), solution.multipliers)
    # The interpolant may be off by its error both here and at the true optimum.
    return excess + 2 * problem.profile_error * programme.norm(solution.x)


def _relative(problem: Problem, x: Vector, excess: Scalar) -> Scalar:
    return jnp.maximum(excess, 0) / jnp.maximum(jnp.abs(problem.risk(x)) / problem.risk_unit, LEAST_RISK)
