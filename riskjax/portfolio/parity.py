"""Risk parity: the long-only portfolio whose assets contribute to the risk in given shares.

It minimises `risk(w) − λ·Σ budget_i·log w_i` within the limits, with `λ` set so that the weights meet the budget.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from riskjax.errors import ConvergenceError, InfeasibleError, InputError, UnboundedError
from riskjax.laws.names import per_asset
from riskjax.laws.nmvm import NMVM
from riskjax.numerics.boundary import Scalar, is_traced
from riskjax.numerics.convex import certificate
from riskjax.numerics.convex.active_set import (
    INFEASIBLE,
    RUNNING,
    SOLVED,
    STALLED,
    UNBOUNDED,
    Solution,
    Start,
    cold_start,
    solve,
)
from riskjax.numerics.convex.programme import COST, Programme, Quadratic, Vector
from riskjax.numerics.convex.search import Found, Trial, search
from riskjax.numerics.convex.sensitivity import differentiable, implicit
from riskjax.numerics.kernel import as_one_kernel
from riskjax.numerics.programs import program
from riskjax.portfolio.assessment import outcome, status_of
from riskjax.portfolio.constraints import Constraints
from riskjax.portfolio.mandate import Mandate
from riskjax.portfolio.problem import problem_of
from riskjax.portfolio.request import request
from riskjax.portfolio.result import Outcome, Portfolio, Status
from riskjax.risk.measure import RiskMeasure

MAX_STEPS = 100
# A Newton step that changes no weight by more than this share leaves an error near its square.
LAST_STEP = 1e-8
BUDGET_ROW = 0
# Where the limits alone fix the sum of the weights, this pull towards its unlimited value sets the multiplier's slope.
TETHER = 1e-9
FAILURES = {
    Status.UNBOUNDED: (
        UnboundedError,
        "No weights share out the risk, as happens when some long-only portfolio has none. Use a higher level.",
    ),
    Status.TOO_MANY_HOLDINGS: (
        InfeasibleError,
        "Risk parity holds every asset that has a budget, which exceeds max_holdings. Give some a budget of 0.",
    ),
    Status.INFEASIBLE: (
        InfeasibleError,
        "Risk parity is long in each asset with a budget and holds no other, which the constraints forbid. "
        "Loosen them, or change budgets.",
    ),
    Status.UNSOLVED: (
        ConvergenceError,
        "Risk parity could not be solved within the constraints. Most often they force an asset that has a budget "
        "to zero: loosen them, or give that asset a budget of 0.",
    ),
}


class _Barrier(NamedTuple):
    programme: Programme
    shares: Vector
    """Of the logarithms. Zero for an asset that is not held."""


def risk_parity(
    model: NMVM, risk: RiskMeasure, budgets: Any = None, constraints: Constraints | None = None, *, throw: bool = True
) -> Portfolio:
    """The long-only portfolio whose risk contributions are in proportion to `budgets`, equal by default.

    An asset with no budget is not held. Where a limit binds, the assets that it touches depart from their budgets and
    the others keep their proportions. Cash stays at its low end. `gap` is that of the convex programme solved.
    """
    asked, count = request(model, risk, constraints, throw), model.mu.shape[-1]
    shares = np.ones(count) if budgets is None else per_asset(budgets, model.names, count, "budgets")
    if not is_traced(shares) and not (np.isfinite(shares).all() and min(np.asarray(shares)) >= 0 and np.any(shares)):
        raise InputError("budgets must be finite, none of them negative and at least one positive.")
    if not is_traced(asked.mandate) and not 0 < np.asarray(asked.mandate.rows)[BUDGET_ROW, -1] < np.inf:
        raise InputError("Risk parity invests the budget less the low end of cash. Make that positive and finite.")

    def explain(statuses: np.ndarray) -> Exception | None:
        kind, message = FAILURES.get(Status(int(statuses)), (None, ""))
        return kind(message) if kind else None

    return asked.answer(_parity, shares, constraints is not None, explain=explain)


def _objective(barrier: _Barrier, x: Vector) -> Scalar:
    logarithms = barrier.shares @ jnp.log(jnp.where(barrier.shares > 0, x, 1.0))
    return barrier.programme.smooth(x) + barrier.programme.slopes[COST] @ x - logarithms


@program(4)
def _parity(model: NMVM, risk: RiskMeasure, mandate: Mandate, budgets: Vector, limited: bool) -> Outcome:
    problem = problem_of(model, risk, mandate)
    programme, invested = problem.programme, problem.programme.high[BUDGET_ROW]
    held = (budgets > 0) & (programme.upper > 0)
    shares = jnp.where(held, budgets, 0) / jnp.where(held, budgets, 0).sum()
    within = programme.with_cost(0.0, 0.0).bounding(BUDGET_ROW, -jnp.inf)
    within = within._replace(lower=jnp.maximum(within.lower, 0), upper=jnp.where(held, within.upper, 0))

    def weights(solution: Solution, multiplier: Scalar) -> Vector:
        return differentiable(within, solution, _objective, _Barrier(programme, multiplier * shares))

    fixed = lax.stop_gradient((_Barrier(programme, shares), within, invested))
    unlimited, free = _unlimited(*fixed)
    solution, multiplier = (
        unlimited.solution,
        implicit(lambda at: weights(unlimited.solution, at).sum() - invested, free),
    )
    if limited:
        last, found = _limited(*fixed, unlimited, free)
        solution, anchor = last.solution, multiplier
        multiplier = implicit(lambda at: weights(solution, at).sum() - invested + TETHER * (at - anchor), found)
    x = weights(solution, multiplier)
    gradient = jax.grad(_objective, 1)(_Barrier(programme, multiplier * shares), solution.x)
    status = status_of(programme, solution.x, solution.status)
    status = jnp.where((budgets >= 0).all(), status, int(Status.INVALID))
    if problem.max_holdings is not None:
        status = jnp.where(held.sum() > problem.max_holdings, int(Status.TOO_MANY_HOLDINGS), status)
    excess = certificate.excess(within, solution.x, gradient, solution.multipliers)
    return outcome(problem, x, programme.norm(x), status, excess)


def _damped(x: Vector, move: Vector, held: Array) -> tuple[Vector, Scalar]:
    """The point along `move` at which no weight has lost more than nine tenths, and the move's relative size."""
    relative = jnp.where(held, move / x, 0.0)
    return x + move * 0.9 / jnp.maximum(-relative.min(), 0.9), jnp.abs(relative).max()


def _unlimited(barrier: _Barrier, within: Programme, invested: Scalar) -> tuple[Start, Scalar]:
    """The answer if no limit binds. The risk is homogeneous, so any multiplier will do, and a scaling finishes."""
    held = barrier.shares > 0

    def step(carry: tuple[Vector, Scalar, Array]) -> tuple[Vector, Scalar, Array]:
        x, _, count = carry
        hessian = jnp.where(held[:, None] & held, jax.hessian(_objective, 1)(barrier, x), jnp.eye(len(x)))
        move = -jnp.linalg.solve(hessian, jnp.where(held, jax.grad(_objective, 1)(barrier, x), 0.0))
        return *_damped(x, move, held), count + 1

    x = barrier.shares / jnp.sqrt(barrier.programme.matrix.diagonal())
    first = (x / barrier.programme.norm(x), jnp.asarray(jnp.inf), jnp.asarray(0))
    x, size, _ = lax.while_loop(lambda carry: (carry[1] > LAST_STEP) & (carry[2] < MAX_STEPS), step, first)
    multiplier, start = invested / x.sum(), cold_start(within, len(x))
    status = jnp.select([~(invested > 0) | ~held.any(), size <= LAST_STEP], [INFEASIBLE, SOLVED], UNBOUNDED)
    return start._replace(
        solution=start.solution._replace(x=multiplier * x, free=held, floor=multiplier * x, status=status)
    ), multiplier


def _limited(
    barrier: _Barrier, within: Programme, invested: Scalar, start: Start, multiplier: Scalar
) -> tuple[Start, Scalar]:
    """Newton's method by quadratic programmes, inside a search for the multiplier that meets the budget."""
    held = barrier.shares > 0

    def attempt(found: Found) -> Trial:
        scaled = barrier._replace(shares=found.setting * barrier.shares)

        def step(carry: tuple[Start, Vector, Scalar, Array]) -> tuple[Start, Vector, Scalar, Array]:
            last, x, _, count = carry
            hessian = jax.hessian(_objective, 1)(scaled, x)
            unit = jnp.exp(jnp.log(hessian.diagonal()).mean())
            slopes = (jax.grad(_objective, 1)(scaled, x) - hessian @ x) / unit
            quadratic = within._replace(shape=Quadratic(), matrix=hessian / unit).with_cost(slopes, 0.0)
            last = as_one_kernel(solve, quadratic, last._replace(inverse=start.inverse, product=start.product))
            last = last._replace(solution=last.solution._replace(multipliers=unit * last.solution.multipliers))
            x, size = _damped(x, last.solution.x - x, held)
            return last, x, jnp.where(last.solution.status == SOLVED, size, 0.0), count + 1

        first = (found.start, found.start.solution.x, jnp.asarray(jnp.inf), jnp.asarray(0))
        last, x, size, _ = lax.while_loop(lambda carry: (carry[2] > LAST_STEP) & (carry[3] < MAX_STEPS), step, first)
        status, surplus = jnp.where(size <= LAST_STEP, last.solution.status, STALLED), x.sum() / invested - 1
        return Trial(last, jnp.where((status == SOLVED) & (jnp.abs(surplus) > 1e-12), RUNNING, status), surplus)

    def constrained() -> tuple[Start, Scalar]:
        found = search(attempt, start, multiplier)
        return found.start, found.setting

    breached = (start.solution.status == SOLVED) & (certificate.violation(within, start.solution.x) > 1e-12)
    return lax.cond(breached, constrained, lambda: (start, multiplier))
