"""A plain call's first attempt at a frontier: the critical line, which is quick to compile and to run, and certified.

If any point fails, the general solver starts over, and it alone explains why.
"""

import functools
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from riskjax.models.settled import SettledMixture
from riskjax.numerics.boundary import Scalar, is_traced, values_of
from riskjax.numerics.compilation import program
from riskjax.numerics.dispersion import Dispersion
from riskjax.numerics.known import known_to_be
from riskjax.numerics.packing import Packed
from riskjax.numerics.trees import indexed
from riskjax.numerics.xla.kernel import as_one_kernel
from riskjax.optimise.certificate import Tangents, certify_with
from riskjax.optimise.critical_line.path import Route, follow, room_for
from riskjax.optimise.sensitivity import differentiable
from riskjax.optimise.solver import Solution, SolverStatus, first_status
from riskjax.optimise.terms import Vector
from riskjax.portfolio.assessment import figures, prices_of
from riskjax.portfolio.mandate import Mandate, takes_mandate
from riskjax.portfolio.problem import Problem, problem_of
from riskjax.portfolio.result import Figures, Status
from riskjax.risk.measure import RiskMeasure

# The critical line does not refine its answer. One that has lost more digits than this is left to the general solver.
VIOLATION, EXCESS = 2e-11, 5e-10
# In place of a status, a call to try again with a larger tableau.
NO_ROOM = -1
# A long-only optimum holds far fewer of many assets than this share, or than this number.
HELD_SHARE, HELD = 1 / 20, 128


def quick_frontier(
    model: Any,
    risk: RiskMeasure,
    mandate: Mandate,
    padded: Packed,
    targets: Any,
    points: int | None,
    method: str,
    *,
    priced: bool = False,
) -> Figures | None:
    """As `solve_frontier`, or None unless every point is solved. Many points get their prices only if `priced`."""
    if mandate.benchmark is not None or mandate.min_position is not None or mandate.risk_limits:
        return None
    if not isinstance(model, SettledMixture) or method != "exact" or mandate.max_holdings is not None:
        return None
    # It is a part of the program, and a spectral measure's is the sum of its weights: an array, which may be traced.
    if is_traced(risk.cash_slope):
        return None
    cash_slope = round(float(risk.cash_slope), 14)  # Or each rounding of that sum would compile again.
    priced = priced or (points is None and not targets.ndim)
    given = model, padded, targets
    # Under `grad` the ends of an even frontier move too, and the path keeps too little of its top.
    if (moving := is_traced(given)) and targets is None:
        return None
    mandate, values = values_of((mandate, given)) if moving else (mandate, given)
    # Where nothing need be held, the least risk is at the tip of the cone, which has no critical line.
    if mandate.least_invested <= 0 <= mandate.most_invested:
        return None
    assets = model._count
    # With short sales nearly all may be free at once.
    free = assets if assets <= HELD or mandate.lower.min() < 0 else max(HELD, int(HELD_SHARE * assets))
    for room in room_for(free, assets):
        results, path = _solve(*values, points, cash_slope, room, priced)
        statuses = np.asarray(results.status)
        if not statuses.any() and moving:
            moved = known_to_be(results._replace(prices=None), _at_path, cash_slope, *given, path)
            return moved._replace(prices=results.prices)
        if not statuses.any():
            return results
        if NO_ROOM not in statuses:
            break
    return None


@takes_mandate
def _pose(cash_slope: float, model: Any, mandate: Mandate, targets: Array | None) -> tuple[Problem, Array | None]:
    # All that is left to know of the measure, so that one program serves them all.
    risk: Any = SimpleNamespace(cash_slope=cash_slope)
    problem = problem_of(model, risk, mandate)
    return problem, None if targets is None else problem.scaled_mean(jnp.atleast_1d(targets))


@program(3, 4, 5, 6)
def _solve(
    model: Any, mandate: Packed, targets: Array | None, points: int | None, cash_slope: float, room: int, priced: bool
) -> Any:
    """The figures and, for given targets, the path."""
    # Three kernels, since the time to compile one grows faster than its length.
    problem, floors = as_one_kernel(functools.partial(_pose, cash_slope), model, mandate, targets)
    row = problem.mean_row
    path = as_one_kernel(lambda posed, floors: follow(posed, row, points or floors, room), problem.programme, floors)
    results = as_one_kernel(lambda problem, path: _assess(problem, path, priced), problem, path)
    return (results, None) if targets is None else (results if targets.ndim else indexed(results, 0), path)


def _at_path(cash_slope: float, model: Any, mandate: Packed, targets: Array, path: Route) -> Figures:
    """The figures again, with their derivatives."""
    problem, floors = _pose(cash_slope, model, mandate, targets)

    def one(x: Vector, multipliers: Array, floor: Scalar) -> Figures:
        programme = problem.floored(problem.programme, floor)
        free = (programme.lower < x) & (x < programme.upper) & (x != programme.kinks).all(0)
        # No row is said to bind, so that the basis finds those that are independent.
        solution = Solution(x, multipliers, 0 * x, free, x, jnp.zeros_like(multipliers, bool), path.status)
        return figures(problem, differentiable(programme, solution), jnp.asarray(Status.OK), jnp.zeros(()))

    if targets.ndim:
        return jax.vmap(one)(path.x, path.multipliers, floors)
    return one(*indexed((path.x, path.multipliers, floors), 0))


class _AtPoint(NamedTuple):
    """A dispersion whose product with the one point that it will be asked about is known."""

    product: Vector

    def times(self, x: Vector) -> Vector:
        return self.product


def _assess(problem: Problem, path: Route, priced: bool) -> Figures:
    dispersion = problem.risk_term.term.dispersion  # type: ignore[attr-defined]

    def is_dispersion(node: Any) -> bool:
        return isinstance(node, Dispersion)

    def one(x: Vector, multipliers: Array, floor: Scalar) -> Figures:
        known = _AtPoint(dispersion.times_sparse(x))
        here = jax.tree.map(lambda node: known if is_dispersion(node) else node, problem, is_leaf=is_dispersion)
        programme = here.floored(here.programme, floor)
        certificate = certify_with(programme, x, multipliers, Tangents(programme.objective.tangent(x, None)))
        sound = (certificate.violation <= VIOLATION) & (certificate.excess <= EXCESS * programme.objective.size(x))
        status = first_status(
            (path.status == SolverStatus.OUT_OF_ROOM, NO_ROOM),
            ((path.status == SolverStatus.SOLVED) & sound & ~certificate.malformed, Status.OK),
            otherwise=Status.UNSOLVED,
        )
        result = figures(here, x, status, certificate.excess)
        return result._replace(
            prices=prices_of(here, x, multipliers, certificate.pressures, result.ok) if priced else None
        )

    return lax.map(lambda point: one(*point), path[:-1])
