"""Optima that take an outer search over one setting of a programme: a floor, a reward or a multiplier."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.convex.active_set import INFEASIBLE, RUNNING, SOLVED, STALLED, UNBOUNDED, Solution, Start, solve
from riskjax.numerics.convex.programme import LINEAR, TILT, Programme
from riskjax.numerics.convex.sensitivity import as_vertex, differentiable, implicit
from riskjax.numerics.trees import choose

# Enough to cross twenty orders of magnitude and then bisect to the last digit.
MAX_TRIALS = 120
# On the condition that ends a search, relative to the norm.
TOLERANCE = 2e-13
# Keeps a ratio's reward just above the best ratio, where a cone's optimum is its far end and not its tip.
NUDGE = 1e-10


class Answer(NamedTuple):
    solution: Solution
    setting: Scalar
    first: Solution
    """The solution of the search's first trial."""


class Found(NamedTuple):
    """An answer inside a kernel, where it can start the next solve."""

    start: Start
    setting: Scalar
    first: Solution
    score: Scalar
    """Lower is better."""

    def answer(self) -> Answer:
        return Answer(self.start.solution, self.setting, self.first)


class Trial(NamedTuple):
    start: Start
    verdict: Array
    """RUNNING while the search must go on, and then its status."""
    value: Scalar
    """Rises with the setting, through zero at the answer."""
    proposal: ArrayLike = jnp.nan
    """The next setting. Without one the search takes a secant step."""


class _Search(NamedTuple):
    found: Found
    verdict: Array
    low: Scalar
    high: Scalar
    last_setting: Scalar
    last_value: Scalar
    trials: Array


def search(
    attempt: Callable[[Found], Trial],
    start: Start,
    setting: ArrayLike,
    low: ArrayLike = 0.0,
    high: ArrayLike = jnp.inf,
    exhausted: int = STALLED,
) -> Found:
    """Try settings in a shrinking bracket, each solve starting from the last. `exhausted` is the status if all fail."""

    def step(state: _Search) -> _Search:
        setting, trial = state.found.setting, attempt(state.found)
        low = jnp.where(trial.value < 0, setting, state.low)
        high = jnp.where(trial.value > 0, setting, state.high)
        secant = setting - trial.value * (setting - state.last_setting) / (trial.value - state.last_value)
        secant = jnp.where(jnp.abs(trial.value) < jnp.abs(state.last_value) / 2, secant, jnp.nan)
        proposal = jnp.where(jnp.isnan(trial.proposal), secant, trial.proposal)
        fallback = jnp.minimum((low + high) / 2, 4 * jnp.maximum(low, 0) + 1)
        proposal = jnp.where((low < proposal) & (proposal < high), proposal, fallback)
        first = choose(state.trials == 0, trial.start.solution, state.found.first)
        found = Found(trial.start, jnp.where(trial.verdict == RUNNING, proposal, setting), first, state.found.score)
        return _Search(found, trial.verdict, low, high, setting, trial.value, state.trials + 1)

    setting, low, high, unknown = (jnp.asarray(value, float) for value in (setting, low, high, jnp.nan))
    found = Found(start, setting, start.solution, jnp.zeros(()))
    first = _Search(found, jnp.asarray(RUNNING), low, high, unknown, unknown, jnp.asarray(0))
    last = lax.while_loop(lambda state: (state.verdict == RUNNING) & (state.trials < MAX_TRIALS), step, first)
    status = jnp.where(last.verdict == RUNNING, exhausted, last.verdict)
    return last.found._replace(start=last.found.start.with_status(status))


def minimum(programme: Programme, start: Start) -> Found:
    """The plain optimum, in the form of a search."""
    start = solve(programme, start)
    return Found(start, jnp.zeros(()), start.solution, programme.objective(start.solution.x))


def _is_at_top(programme: Programme, answer: Answer, row: int) -> Array:
    """Whether `highest_within` is held back by the other limits, and not by its own."""
    return (answer.first.status == SOLVED) & (answer.setting >= programme.row(row, answer.first.x) - TOLERANCE)


def highest_within(programme: Programme, start: Start, limit: Scalar, *, row: int) -> Found:
    """The highest `row` whose least objective is within `limit`. The setting is the floor on the row.

    The first trial finds the row's top. The least objective is convex in the floor, so Newton's method descends.
    """

    def attempt(found: Found) -> Trial:
        linear = jnp.isinf(found.setting)
        floor = jnp.where(linear, -jnp.inf, found.setting)
        start = solve(programme.rewarding(row, linear * LINEAR).bounding(row, floor), found.start)
        x, status, slope = start.solution.x, start.solution.status, -start.solution.multipliers[row]
        over, tolerance = programme.objective(x) - limit, TOLERANCE * (programme.norm(x) + 10 * jnp.abs(slope))
        finished = (over <= tolerance) & ((over >= -tolerance) | _is_at_top(programme, found.answer(), row))
        verdict = _first_of(
            (linear & ((status == SOLVED) | (status == UNBOUNDED)), RUNNING),
            (status != SOLVED, status),
            (finished, SOLVED),
            ((over > 0) & (slope <= 0), INFEASIBLE),
        )
        top = jnp.where(status == SOLVED, programme.row(row, x), 1.0)
        return Trial(start, verdict, jnp.where(linear, 0.0, over), jnp.where(linear, top, floor - over / slope))

    found = search(attempt, start, jnp.inf, low=-jnp.inf)
    return found._replace(score=-programme.row(row, found.start.solution.x))


def floor_within(programme: Programme, answer: Answer, row: int, limit: Scalar) -> Scalar:
    """The floor at which `highest_within` ended, with its derivatives."""
    at_top = _is_at_top(programme, answer, row)
    top = programme.row(row, differentiable(programme, as_vertex(choose(at_top, answer.first, answer.solution))))

    def condition(floor: Scalar) -> Scalar:
        x = differentiable(programme.bounding(row, floor), answer.solution)
        return jnp.where(at_top, floor - top, programme.objective(x) - limit)

    return implicit(condition, answer.setting)


def best_ratio(programme: Programme, start: Start, hurdle: ArrayLike, base: ArrayLike, *, row: int) -> Found:
    """The highest `(row - hurdle) / (objective + base)`, by Dinkelbach's method. The setting is the reward on the row.

    If the row cannot exceed the hurdle, the answer is the row's top and the setting is LINEAR.
    """

    def parts(start: Start) -> tuple[Scalar, Scalar]:
        return programme.row(row, start.solution.x) - hurdle, programme.objective(start.solution.x) + base

    def attempt(found: Found) -> Trial:
        reward = found.setting
        start = solve(programme.rewarding(row, reward), found.start)
        (gain, size), status = parts(start), start.solution.status
        proposal = jnp.where((status == SOLVED) & (gain > 0), size / gain * (1 + NUDGE), -1.0)
        verdict = _first_of(
            (status == UNBOUNDED, RUNNING),
            (status != SOLVED, status),
            ((reward == LINEAR) & (gain * LINEAR <= jnp.abs(size)), SOLVED),
            ((size <= 0) & (gain > -TOLERANCE), UNBOUNDED),
            (jnp.abs(proposal - reward) <= NUDGE * reward / 2, SOLVED),
        )
        value = jnp.where(status == UNBOUNDED, 1.0, jnp.where(proposal < 0, -1.0, reward - proposal))
        return Trial(start, verdict, value, proposal)

    found = search(attempt, start, LINEAR, exhausted=UNBOUNDED)
    gain, size = parts(found.start)
    return found._replace(score=jnp.where(gain > 0, -gain / size, -gain))


def ratio_reward(programme: Programme, answer: Answer, row: int, hurdle: ArrayLike, base: ArrayLike) -> Scalar:
    """The reward at which `best_ratio` ended, with its derivatives; zero if it ended at the row's top."""
    linear = answer.setting == LINEAR

    def condition(reward: Scalar) -> Scalar:
        x = differentiable(programme.rewarding(row, reward), answer.solution)
        return jnp.where(linear, reward, programme.objective(x) + base - reward * (programme.row(row, x) - hurdle))

    return implicit(condition, jnp.where(linear, 0.0, answer.setting))


def leaning(programme: Programme, multiplier: Scalar, angle: Scalar) -> Programme:
    """With the Lagrangian term of `tilt >= angle·norm` in the objective."""
    return programme._replace(shape=programme.cone._replace(line=jnp.stack([multiplier * angle, -multiplier])))


def minimum_above_angle(programme: Programme, start: Start, angle: Scalar) -> Found:
    """The optimum under `tilt >= angle·norm` as well. The setting is that limit's multiplier.

    A negative angle makes the limit concave. It is then met only as far as the Lagrangian stays convex.
    """

    def attempt(found: Found) -> Trial:
        start = solve(leaning(programme, found.setting, angle), found.start)
        x, status = start.solution.x, start.solution.status
        slack = programme.slopes[TILT] @ x / programme.norm(x) - angle
        met = (slack >= -TOLERANCE) & ((slack <= TOLERANCE) | (found.setting == 0))
        verdict = _first_of(
            ((status == UNBOUNDED) & (found.setting > 0), RUNNING),
            (status != SOLVED, status),
            (met, SOLVED),
            (found.setting > LINEAR, INFEASIBLE),
        )
        return Trial(start, verdict, jnp.where(status == UNBOUNDED, jnp.inf, slack))

    value, slope = programme.cone.profile.with_slope(angle)
    convex_until = jnp.where(angle < 0, (value - angle * slope) / -angle, jnp.inf)
    found = search(attempt, start, 0.0, high=convex_until, exhausted=INFEASIBLE)
    return found._replace(score=programme.objective(found.start.solution.x))


def angle_multiplier(programme: Programme, answer: Answer, angle: Scalar) -> Scalar:
    """The multiplier at which `minimum_above_angle` ended, with its derivatives."""

    def condition(multiplier: Scalar) -> Scalar:
        x = differentiable(leaning(programme, multiplier, angle), answer.solution)
        return jnp.where(answer.setting == 0, multiplier, programme.slopes[TILT] @ x - angle * programme.norm(x))

    return implicit(condition, answer.setting)


def _first_of(*cases: tuple[Array, ArrayLike]) -> Array:
    return jnp.select([condition for condition, _ in cases], [verdict for _, verdict in cases], RUNNING)
