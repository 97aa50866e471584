"""Optima that take an outer search over one setting of a programme. With `f` its value and `r` one of its rows:

    highest_within       max r  subject to  f <= limit         the setting is a floor on r
    best_ratio           max (r - hurdle) / (f + base)         the setting is a reward on r
    minimum_above_angle  min f  subject to  a cone's angle     the setting is that limit's multiplier

Each trial solves the programme at one setting, starting from the last, and proposes the next.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.piecewise import constant
from riskjax.numerics.roots import Trial, bracketed_search
from riskjax.numerics.trees import choose
from riskjax.optimise.programme import Programme
from riskjax.optimise.sensitivity import differentiable, if_vertex, implicit
from riskjax.optimise.solver import Solution, Solver, SolverStatus, first_status
from riskjax.optimise.terms import Cone, Vector

# On the condition that ends a search, relative to the size of the point.
TOLERANCE = 2e-13
# Keeps a ratio's reward just above the best ratio, where a cone's optimum is its far end and not its tip.
NUDGE = 1e-10
# A reward or a multiplier beyond this is as good as infinite, and a bracket narrower than RESOLUTION is closed.
LARGEST_SETTING, RESOLUTION = 1e10, 1e-30
# In budgets, held long and short together.
FAR_OUT = 100.0


class Found(NamedTuple):
    """Where a search ended."""

    solution: Solution
    setting: Scalar
    first: Solution
    """The solution of the first trial."""
    score: Scalar
    """Lower is better."""

    def without_memory(self) -> "Found":
        return self._replace(solution=self.solution.without_memory())


class Attempt(NamedTuple):
    """What solving at one setting showed."""

    solution: Solution
    verdict: Array
    """RUNNING while the search must go on, and then its status."""
    residual: Scalar
    """Rises with the setting, through zero at the answer."""
    proposal: ArrayLike = jnp.nan
    """The next setting. Without one the search takes a secant step."""


class _History(NamedTuple):
    found: Found
    residual: Scalar
    verdict: Array
    begun: Array


def search_setting(
    attempt: Callable[[Found], Attempt],
    start: Solution,
    setting: ArrayLike,
    low: ArrayLike = 0.0,
    high: ArrayLike = jnp.inf,
    exhausted: SolverStatus = SolverStatus.STALLED,
) -> Found:
    """Try settings between `low` and `high`, from `setting`. `exhausted` is the status if all fail.

    `attempt` gets the last solution and the next setting. The first may be infinite, and then only proposes the second.
    """
    opening, unknown = jnp.asarray(setting, float), jnp.asarray(jnp.nan, float)

    def evaluate(setting: Scalar, last: _History) -> Trial:
        setting = jnp.where(last.begun, setting, opening)
        tried = attempt(last.found._replace(setting=setting))
        secant = setting - tried.residual * (setting - last.found.setting) / (tried.residual - last.residual)
        secant = jnp.where(jnp.abs(tried.residual) < jnp.abs(last.residual) / 2, secant, jnp.nan)
        first = choose(last.begun, last.found.first, tried.solution.without_memory())
        found = last.found._replace(solution=tried.solution, setting=setting, first=first)
        return Trial(
            value=jnp.where(jnp.isinf(setting), 0.0, tried.residual),
            proposal=jnp.where(jnp.isnan(tried.proposal), secant, tried.proposal),
            settled=tried.verdict != SolverStatus.RUNNING,
            extra=_History(found, tried.residual, tried.verdict, jnp.asarray(True)),
        )

    untried = Found(start, unknown, start.without_memory(), jnp.zeros(()))
    history = _History(untried, unknown, jnp.asarray(SolverStatus.RUNNING), jnp.asarray(False))
    finite = jnp.where(jnp.isinf(opening), 0.0, opening)
    last = bracketed_search(evaluate, finite, history, jnp.full((), 0.25, float), RESOLUTION, low, high).extra
    status = jnp.where(last.verdict == SolverStatus.RUNNING, exhausted, last.verdict)
    return last.found._replace(solution=last.found.solution.with_status(status))


def minimum(solver: Solver, programme: Programme, start: Solution) -> Found:
    """The plain optimum, in the form of a search."""
    solution = solver.solve(programme, start)
    return Found(solution, jnp.zeros(()), solution.without_memory(), programme.value(solution.x))


def highest_within(solver: Solver, programme: Programme, start: Solution, limit: Scalar, *, row: int) -> Found:
    """The highest `row` whose least value is within `limit`. The setting is the floor on the row.

    The first trial finds the row's top. The least value is convex in the floor, so Newton's method descends from there.
    """

    def attempt(found: Found) -> Attempt:
        seeks_top = jnp.isinf(found.setting)
        floor = jnp.where(seeks_top, -jnp.inf, found.setting)
        solution = solver.solve(programme.maximising_if(seeks_top, row).bounding(row, floor), found.solution)
        x, status, slope = solution.x, solution.status, -solution.multipliers[row]
        over, tolerance = programme.value(x) - limit, TOLERANCE * (programme.objective.size(x) + 10 * jnp.abs(slope))
        finished = (over <= tolerance) & ((over >= -tolerance) | _is_at_top(programme, found, row))
        # The top is only a start, so the search goes on without one. A floor that then proves too high shows nothing.
        hopeless = (status == SolverStatus.INFEASIBLE) | (status == SolverStatus.OUT_OF_ROOM)
        top_unknown = ~seeks_top & (found.first.status == SolverStatus.STALLED)
        verdict = first_status(
            (seeks_top & ~hopeless, SolverStatus.RUNNING),
            (top_unknown & (status == SolverStatus.INFEASIBLE), SolverStatus.STALLED),
            (status != SolverStatus.SOLVED, status),
            (finished, SolverStatus.SOLVED),
            ((over > 0) & (slope <= 0), SolverStatus.INFEASIBLE),
        )
        top = jnp.where(status == SolverStatus.SOLVED, programme.row_value(row, x), 1.0)
        return Attempt(solution, verdict, over, jnp.where(seeks_top, top, floor - over / slope))

    found = search_setting(attempt, start, jnp.inf, low=-jnp.inf)
    return found._replace(score=-programme.row_value(row, found.solution.x))


def _is_at_top(programme: Programme, found: Found, row: int) -> Array:
    """Whether `highest_within` is held back by the other limits, and not by its own."""
    top = programme.row_value(row, found.first.x)
    return (found.first.status == SolverStatus.SOLVED) & (found.setting >= top - TOLERANCE)


def floor_within(programme: Programme, found: Found, row: int, limit: Scalar) -> tuple[Scalar, Vector]:
    """The floor at which `highest_within` ended, with its derivatives; and the top, if it ended there."""
    at_top = _is_at_top(programme, found, row)
    top = differentiable(programme, choose(at_top, found.first, found.solution), jnp.where(at_top, row, -1))

    def condition(floor: Scalar) -> Scalar:
        x = differentiable(programme.bounding(row, floor), found.solution)
        return jnp.where(at_top, floor - programme.row_value(row, top), programme.value(x) - limit)

    return implicit(condition, found.setting), jnp.where(at_top, if_vertex(top, found.first), jnp.nan)


def best_ratio(
    solver: Solver, programme: Programme, start: Solution, hurdle: ArrayLike, base: ArrayLike, *, row: int
) -> Found:
    """The highest `(row - hurdle) / (value + base)`, by Dinkelbach's method. The setting is the reward on the row.

    If the row cannot exceed the hurdle, the answer is the row's top and the setting is infinite.
    """

    def gain_and_size(solution: Solution) -> tuple[Scalar, Scalar]:
        return programme.row_value(row, solution.x) - hurdle, programme.value(solution.x) + base

    def attempt(found: Found) -> Attempt:
        reward, seeks_top = found.setting, jnp.isinf(found.setting)
        rewarded = programme.rewarding(row, jnp.where(seeks_top, 0.0, reward))
        solution = solver.solve(rewarded.maximising_if(seeks_top, row), found.solution)
        (gain, size), status = gain_and_size(solution), solution.status
        # A reward at the edge of running away may stall the solver far out. It is too high all the same.
        unbounded = jnp.isinf(programme.upper - programme.lower)
        far_out = (status == SolverStatus.STALLED) & (jnp.abs(solution.x).sum(where=unbounded) > FAR_OUT)
        status = jnp.where(far_out, SolverStatus.UNBOUNDED, status)
        gains = (status == SolverStatus.SOLVED) & (gain > 0)
        proposal = jnp.where(gains, size / gain * (1 + NUDGE), jnp.where(seeks_top, 1.0, -1.0))
        verdict = first_status(
            (status == SolverStatus.UNBOUNDED, SolverStatus.RUNNING),
            (status != SolverStatus.SOLVED, status),
            (seeks_top & (gain * LARGEST_SETTING <= jnp.abs(size)), SolverStatus.SOLVED),
            ((size <= 0) & (gain > -TOLERANCE), SolverStatus.UNBOUNDED),
            (~seeks_top & (jnp.abs(proposal - reward) <= NUDGE * reward / 2), SolverStatus.SOLVED),
        )
        residual = jnp.where(status == SolverStatus.UNBOUNDED, 1.0, jnp.where(gains, reward - proposal, -1.0))
        return Attempt(solution, verdict, residual, proposal)

    found = search_setting(attempt, start, jnp.inf, exhausted=SolverStatus.UNBOUNDED)
    gain, size = gain_and_size(found.solution)
    return found._replace(score=jnp.where(gain > 0, -gain / size, -gain))


def ratio_reward(programme: Programme, found: Found, row: int, hurdle: ArrayLike, base: ArrayLike) -> Scalar:
    """The reward at which `best_ratio` ended, with its derivatives; zero if it ended at the row's top."""
    at_top = jnp.isinf(found.setting)

    def condition(reward: Scalar) -> Scalar:
        x = differentiable(programme.rewarding(row, reward), found.solution)
        return jnp.where(at_top, reward, programme.value(x) + base - reward * (programme.row_value(row, x) - hurdle))

    return implicit(condition, jnp.where(at_top, 0.0, found.setting))


def minimum_above_angle(solver: Solver, programme: Programme, start: Solution, angle: Scalar) -> Found:
    """A cone's optimum under `angle·σ - tilt'x <= 0` as well. The setting is that limit's multiplier.

    A negative angle makes the limit concave. It is then met only as far as the Lagrangian stays convex.
    """
    cone = cast(Cone, programme.objective)

    def attempt(found: Found) -> Attempt:
        multiplier = found.setting
        solution = solver.solve(angle_lagrangian(programme, angle, multiplier), found.solution)
        status, slack = solution.status, cone.angle(solution.x) - angle
        met = (slack >= -TOLERANCE) & ((slack <= TOLERANCE) | (multiplier == 0))
        verdict = first_status(
            ((status == SolverStatus.UNBOUNDED) & (multiplier > 0), SolverStatus.RUNNING),
            (status != SolverStatus.SOLVED, status),
            (met, SolverStatus.SOLVED),
            (multiplier > LARGEST_SETTING, SolverStatus.INFEASIBLE),
        )
        return Attempt(solution, verdict, jnp.where(status == SolverStatus.UNBOUNDED, jnp.inf, slack))

    value, slope = cone.profile.with_slope(angle)
    convex_until = jnp.where(angle < 0, (value - angle * slope) / -angle, jnp.inf)
    found = search_setting(attempt, start, 0.0, high=convex_until, exhausted=SolverStatus.INFEASIBLE)
    return found._replace(score=programme.value(found.solution.x))


def angle_lagrangian(programme: Programme, angle: Scalar, multiplier: Scalar) -> Programme:
    """With `multiplier·(angle·σ - tilt'x)` added to the cone. That is again a cone, so any solver takes it."""
    cone = cast(Cone, programme.objective)
    slopes, profile = cone.slopes - multiplier * cone.tilt, cone.profile.raised(multiplier * angle)
    return programme._replace(objective=dataclasses.replace(cone, slopes=slopes, profile=profile))


def with_angle_limit(programme: Programme, found: Found, angle: Scalar) -> tuple[Programme, Solution]:
    """The programme that `minimum_above_angle` solved, with its limit as a row, and the solution of that."""
    cone, solution = cast(Cone, programme.objective), found.solution
    limit = dataclasses.replace(cone, slopes=-cone.tilt, profile=constant(angle))
    return programme.with_limit(limit, 0.0)[0], solution._replace(
        multipliers=jnp.append(solution.multipliers, found.setting),
        binding=jnp.append(solution.binding, found.setting > 0),
    )
