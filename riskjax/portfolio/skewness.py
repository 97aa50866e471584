"""Mean, risk and skewness together.

A portfolio's skewness depends only on its angle `a = gamma'w / σ`, and rises with it for the usual mixing laws.
"""

import dataclasses
import functools
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from riskjax.errors import InfeasibleError, InputError, UnboundedError, setting
from riskjax.models.mixture_term import MixtureTerm
from riskjax.models.model import Model, require_scaling
from riskjax.models.nmvm import require_mixture
from riskjax.numerics.boundary import Scalar
from riskjax.numerics.compilation import program, with_standard_promotion
from riskjax.numerics.piecewise import constant
from riskjax.numerics.roots import increasing_root
from riskjax.numerics.scaling import power_of_two
from riskjax.numerics.trees import choose, indexed
from riskjax.optimise.cardinality import run_search
from riskjax.optimise.programme import Programme
from riskjax.optimise.searches import (
    Found,
    angle_lagrangian,
    best_ratio,
    minimum_above_angle,
    ratio_reward,
    with_angle_limit,
)
from riskjax.optimise.sensitivity import differentiable
from riskjax.optimise.solver import Solution, SolverStatus
from riskjax.optimise.sweep import bottom_to_top
from riskjax.optimise.terms import TIP
from riskjax.portfolio.arguments import static_count
from riskjax.portfolio.assessment import assess, assess_one
from riskjax.portfolio.conflicts import rounded_down
from riskjax.portfolio.constraints import Constraints
from riskjax.portfolio.frontier import explain_frontier
from riskjax.portfolio.mandate import Mandate, takes_mandate
from riskjax.portfolio.problem import Problem, problem_of, size_of
from riskjax.portfolio.request import Request, refuse_beyond_linear, request
from riskjax.portfolio.result import Figures, Portfolio, Status
from riskjax.portfolio.solvers import SolverChoice, SolverName
from riskjax.risk.measure import RiskMeasure

# Halvings in the search for the highest skewness that works, for an error message.
HALVINGS = 26
# A rise of the scaled tilt below this is rounding.
NO_RISE = 1e-12


def skewness_frontier(
    model: Model,
    risk: RiskMeasure,
    points: int = 20,
    tilts: int = 10,
    constraints: Constraints | None = None,
    *,
    benchmark: Any = None,
    throw: bool = True,
    solver: SolverName = "auto",
) -> Portfolio:
    """The mean-risk-skewness surface. Every field leads with `(points, tilts)`, and tilt 0 is the frontier.

    At each point's mean, `gamma'w` rises in even steps to where the skewness is highest, with the least risk at each
    step. With trading costs the mean is a floor; with `max_holdings` each point keeps its assets.
    """
    require_mixture(model, "a skewness surface")
    require_scaling(risk, "a skewness surface")
    asked = request(model, risk, constraints, throw, solver=solver, benchmark=benchmark)
    refuse_beyond_linear(constraints, "skewness_frontier")

    def explain(statuses: np.ndarray) -> Exception | None:
        if Status.UNBOUNDED in statuses and not statuses[:, 0].any():
            return UnboundedError("The skewness keeps rising with ever larger short sales. Give finite bounds.")
        return _explain_moments(statuses) or explain_frontier(asked, None, statuses[:, 0])

    return asked.answer(_surface, static_count(points, "points", 1), static_count(tilts, "tilts", 1), explain=explain)


def least_risk_with_skewness(asked: Request, floor: Any, skewness: Any) -> Portfolio:
    require_mixture(asked.model, "a convex floor on the skewness")
    require_scaling(asked.risk, "a floor on the skewness")

    def attempt(skewness: float) -> Portfolio:
        return asked._replace(throw=False).answer(_least_risk, floor, np.asarray(skewness), explain=_explain_moments)

    def explain(statuses: np.ndarray) -> Exception | None:
        if Status.INFEASIBLE not in statuses:
            return _explain_moments(statuses)
        unconstrained = attempt(-np.inf)
        if not unconstrained.ok:
            return explain_frontier(asked, floor, statuses)
        mandate = asked.limits.mandate
        active = np.asarray(unconstrained.weights) - (0.0 if mandate.benchmark is None else mandate.benchmark)
        if np.abs(active).max() <= TIP * with_standard_promotion(size_of)(mandate):
            return InfeasibleError(
                "The least risk is to hold nothing, which has no skewness, and any portfolio that has some is beaten "
                "by less of itself. Give a target above what cash earns, or cap the cash."
            )
        works, fails = float(unconstrained.skewness), min(float(skewness), 1e3)
        for _ in range(HALVINGS):
            middle = (works + fails) / 2
            works, fails = (middle, fails) if attempt(middle).ok else (works, middle)
        within = f"within the constraints{' and the target' * bool(floor > -np.inf)}"
        cause = (
            f"No portfolio {within} has a skewness of {skewness:.6g}."
            if skewness >= 0
            else f"No optimum {within} can be certified at a skewness of {skewness:.6g}: a negative floor is not "
            "convex, and a portfolio could meet this one only by more variance."
        )
        return InfeasibleError(f"{cause} Lower " + setting("min_skewness") + f" to {rounded_down(works)} or less.")

    return asked.answer(_least_risk, floor, skewness, explain=explain)


def _explain_moments(statuses: np.ndarray) -> Exception | None:
    if Status.INVALID not in statuses:
        return None
    return InputError(
        "Skewness cannot be optimised under this model's mixing law: its third moment is infinite, "
        "or skewness does not rise with gamma'w / σ. Fit a family such as 'nig', 'vg' or 'hyperbolic'."
    )


def _ordered_by_angle(
    model: Model, risk: RiskMeasure, mandate: Mandate, solver: SolverChoice
) -> tuple[Problem, MixtureTerm]:
    """The problem and its term. It is invalid unless skewness is finite and does not fall with the angle."""
    problem = problem_of(model, risk, mandate, solver)
    mixture = cast(MixtureTerm, problem.risk_term)
    mean, variance, third = mixture.moments
    rises = mixture.reach**2 * (third * mean - 2 * variance**2) + variance * mean >= 0
    return dataclasses.replace(problem, valid=problem.valid & rises & jnp.isfinite(third)), mixture


@program()
@takes_mandate
def _least_risk(
    model: Model, risk: RiskMeasure, mandate: Mandate, solver: SolverChoice, target: Scalar, skewness: Scalar
) -> Figures:
    problem, mixture = _ordered_by_angle(model, risk, mandate, solver)
    programme, skewness_at = (
        problem.floored(problem.programme, problem.scaled_mean(target)),
        mixture.moments.skewness_at,
    )
    assured, impossible = skewness <= skewness_at(-mixture.reach), skewness > skewness_at(mixture.reach)
    wanted = jnp.where(assured | impossible, 0.0, skewness)
    angle = increasing_root(lambda a: jnp.where(assured | impossible, a, skewness_at(a) - wanted), 0.0, 1.0)
    angle = jnp.where(assured | impossible, -mixture.term.reach, angle)
    found = run_search(minimum_above_angle, problem.solver, programme, problem.max_holdings, angle)
    limited, solution = with_angle_limit(programme, found, angle)
    # Holding nothing meets any floor on the angle, but has no skewness.
    impossible |= (solution.status == SolverStatus.SOLVED) & (skewness > 0) & mixture.term.is_at_tip(solution.x)
    solution = solution.with_status(jnp.where(impossible, SolverStatus.INFEASIBLE, solution.status))
    gap_to = None if problem.max_holdings is None else angle_lagrangian(programme, angle, found.setting)
    return assess_one(problem, limited, solution, gap_to)


class _Place(NamedTuple):
    """What holds one point of the surface."""

    least_mean: Scalar
    most_mean: Scalar
    allowed: Bool[Array, " assets"]
    least_tilt: Scalar
    most_tilt: Scalar

    def holding(self, programme: Programme, mean_row: int, tilt_row: int) -> Programme:
        bounded = programme.bounding(mean_row, self.least_mean, self.most_mean)
        return bounded.bounding(tilt_row, self.least_tilt, self.most_tilt).restricted(self.allowed)


@program(4, 5)
@takes_mandate
def _surface(
    model: Model, risk: RiskMeasure, mandate: Mandate, solver: SolverChoice, points: int, tilts: int
) -> Figures:
    problem, mixture = _ordered_by_angle(model, risk, mandate, solver)
    cone, mean_row, unbounded = mixture.term, problem.mean_row, jnp.full(points, jnp.inf)
    programme, tilt_row = problem.programme.with_row(cone.tilt / power_of_two(jnp.abs(cone.tilt).max()))

    def at_place(programme: Programme, place: _Place) -> Programme:
        return place.holding(programme, mean_row, tilt_row)

    def mean_and_tilt(floor: Scalar, solution: Solution) -> tuple[Scalar, Scalar]:
        x = differentiable(problem.floored(programme, floor), solution)
        return programme.row_value(mean_row, x), programme.row_value(tilt_row, x)

    front, floors, _ = bottom_to_top(problem.solver, programme, mean_row, points, problem.max_holdings)
    means, first_tilts = jax.vmap(mean_and_tilt)(floors, front)
    # Costs make the mean concave, and then holding it down would not be a convex limit.
    ceilings = jnp.where((mandate.costs > 0).any(), jnp.inf, means)
    allowed = jax.vmap(programme.nonzero)(front.x) | (problem.max_holdings is None)
    at_means = _Place(means, ceilings, allowed, -unbounded, unbounded)

    # A point that holds nothing has no angle to raise, so it stays as it is. Its search is sent to the top point.
    empty = jax.vmap(cone.is_at_tip)(front.x)
    deviation = dataclasses.replace(cone, slopes=jnp.zeros_like(cone.slopes), profile=constant(1.0))
    searched = indexed(at_means, jnp.where(empty, points - 1, jnp.arange(points)))
    last_tilts, peak_statuses = _peaks(
        problem, programme._replace(objective=deviation).with_cost(0.0), tilt_row, searched
    )
    rise = jnp.where(mixture.moments.variance > 0, jnp.maximum(last_tilts - first_tilts, 0), 0)
    rises = rise[:, None] * jnp.linspace(0, 1, tilts)
    steps = (first_tilts[:, None] + rises).ravel()

    def by_tilts(of_points: Any) -> Any:
        return jax.tree.map(lambda field: jnp.repeat(field, tilts, axis=0), of_points)

    tilted = by_tilts(at_means)._replace(least_tilt=steps, most_tilt=steps)
    staying = by_tilts(at_means._replace(least_mean=floors, most_mean=unbounded))
    # With no rise the frontier's own solution stands. The limits may leave just one point, where a solver can stall.
    stays = (empty[:, None] | (rises <= NO_RISE)).ravel()
    places = jax.vmap(choose)(stays, staying, tilted)
    solutions = jax.vmap(choose)(stays, by_tilts(front), problem.solver.solve_each(programme, at_place, places))
    # A step has no meaning without its ends.
    needs_peak = ((front.status == SolverStatus.SOLVED) & ~empty)[:, None] & (jnp.arange(tilts) > 0)
    ends = jnp.where(needs_peak, peak_statuses[:, None], front.status[:, None]).ravel()
    solutions = solutions.with_status(jnp.where(ends == SolverStatus.SOLVED, solutions.status, ends))
    results = assess(problem, programme, at_place, places, solutions)
    return jax.tree.map(lambda field: field.reshape(points, tilts, *field.shape[1:]), results)


def _peaks(problem: Problem, least_deviation: Programme, tilt_row: int, places: _Place) -> tuple[Array, Array]:
    """At each place the tilt of the largest angle or, where no tilt is positive, the largest tilt; and the statuses."""
    solver, hold = problem.solver, functools.partial(_Place.holding, mean_row=problem.mean_row, tilt_row=tilt_row)

    def search(programme: Programme, start: Solution, place: _Place) -> tuple[Solution, Found]:
        found = best_ratio(solver, hold(place, programme), start, 0.0, 0.0, row=tilt_row)
        return found.solution, found.without_memory()

    def tilt(place: _Place, peak: Found) -> Scalar:
        programme = hold(place, least_deviation)
        reward = ratio_reward(programme, peak, tilt_row, 0.0, 0.0)
        top_of = jnp.where(jnp.isinf(peak.setting), tilt_row, -1)
        x = differentiable(programme.rewarding(tilt_row, reward), peak.solution, top_of)
        return programme.row_value(tilt_row, x)

    peaks = solver.each(search, least_deviation, places)
    return jax.vmap(tilt)(places, peaks), peaks.solution.status
