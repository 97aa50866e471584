"""Newton's method for a smooth `Tail`. Each step solves a quadratic programme in a working set of variables."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.dispersion import EVERY, Dense
from riskjax.numerics.trees import choose
from riskjax.numerics.xla.kernel import as_one_kernel
from riskjax.optimise.active_set.solver import ActiveSet
from riskjax.optimise.certificate import with_conflict_checked
from riskjax.optimise.programme import Programme
from riskjax.optimise.solver import HORIZON, Solution, SolverStatus, first_status
from riskjax.optimise.tails.outer import Losses, Scalars
from riskjax.optimise.tails.tail import Tail, Weighing
from riskjax.optimise.terms import TIP, Linear, LinearOr, Quadratic, Vector
from riskjax.optimise.working_set import choosing
from riskjax.optimise.working_set.solver import SPARE, WorkingSet, has_failed, objective_of

MOST_STEPS = 60
# A step that changes the gradient by less than this leaves an error near its square, if the term is blunt.
LAST_STEP = 1e-5
# After a step of this size the next may be the last.
NEARLY = 1e-2
# Added to the Hessian's diagonal, as a share of its mean. It slows the steps, and does not move their limit.
RIDGE = 1e-6
# A step is halved if it raised the value by more than this, which is rounding.
SLOP = 1e-13
# Where the working set cannot meet the limits, the conflict's multipliers outweigh the gradient by this.
URGENCY = 1e9


class _Centre(NamedTuple):
    """Where the term is expanded: at the solution, unless that is the tip, which has no Hessian."""

    x: Vector
    losses: Losses
    scalars: Scalars
    slopes: Vector
    """Of the term, when they were last taken. Only the working set's are taken at every step."""


class _State(NamedTuple):
    solution: Solution
    at: _Centre
    before: tuple[Vector, _Centre]
    value: Scalar
    """Before the last step, or infinite if that began outside the limits."""
    feasible: Array
    surveys: Array
    """Whether the next step takes every slope, as the last one must."""
    steps: Array


@dataclasses.dataclass(frozen=True)
class Newton(WorkingSet):
    @staticmethod
    def takes(programme: Programme) -> bool:
        term = programme.objective
        return isinstance(term, Tail) and term.outer.may_be_smooth and not programme.row_terms

    def cold_start(self, programme: Programme) -> Solution:
        tail = objective_of(programme).tail
        x = jnp.where(programme.lower < programme.upper, 1.0, 1e-9) / len(tail.slopes)
        return self.blank(programme, _Centre(x, tail.losses(x), tail.blank_witness(x).scalars + 1, 0 * x))

    def own_solve(self, programme: Programme, start: Solution) -> Solution:
        tail, (failure, at) = objective_of(programme).tail, start.memory
        x = jnp.clip(jnp.where(jnp.abs(start.x).max() < HORIZON, start.x, 0.0), programme.lower, programme.upper)
        moved = (x != at.x).any() & (jnp.abs(x).sum() > TIP)
        at = lax.cond(moved, lambda: at._replace(x=x, losses=tail.losses(x)), lambda: at)
        status = first_status((has_failed(failure), failure))
        solution, no = start._replace(x=x, status=status, witnesses=None, probes=None, memory=None), jnp.asarray(False)
        first = _State(
            solution,
            at,
            (x, at),
            jnp.full((), jnp.inf, float),
            no,
            start.status != SolverStatus.SOLVED,
            jnp.zeros((), int),
        )
        last = lax.while_loop(
            lambda state: state.solution.status == SolverStatus.RUNNING,
            lambda state: _step(programme, min(self.room, len(x)), state),
            first,
        )
        solution, at = with_conflict_checked(programme, last.solution), last.at
        norm = tail.polar(at.x)[0]
        local = tail.outer.local(at.losses, norm, at.scalars)
        scalars = jnp.where(jnp.abs(solution.x).sum() > TIP, at.scalars, 0.0)
        witness = Weighing(local.fills, scalars, tail.outer.mix @ local.slopes[:, 0] * at.x / norm)
        return solution._replace(witnesses=(witness,), probes=solution.x[None], memory=(solution.status, at))


def _step(programme: Programme, slots: int, state: _State) -> _State:
    (tail, weight, slopes), solution, at = objective_of(programme), state.solution, state.at
    x, (norm, radial), mix = solution.x, tail.polar(at.x), tail.outer.mix
    at = at._replace(scalars=tail.outer.least(at.losses, norm, at.scalars))
    local = tail.outer.local(at.losses, norm, at.scalars)
    weights, of_norm = tail.outer.caps() * local.fills, mix @ local.slopes[:, 0]
    value = slopes @ x + weight * (mix @ local.values) + programme.cost.at(x, programme.kinks)

    chosen: Any = EVERY
    own = at.slopes
    if slots < len(x):
        own = lax.cond(state.surveys, lambda: tail.of_rows(weights) + of_norm * radial, lambda: own)
        prices = choosing.prices(programme, x, slopes + weight * own, solution.multipliers).least / tail.deviations
        chosen = lax.top_k(jnp.where(solution.free, jnp.inf, -prices).astype(jnp.float32), slots)[1]
    # Or XLA would gather the columns again for each product.
    part = dataclasses.replace(tail, columns=lax.optimization_barrier(tail.columns[chosen]))
    own = own.at[chosen].set(tail.scale * (part.columns @ (mix @ weights)) + of_norm * radial[chosen])
    at, gradient = at._replace(slopes=own), slopes + weight * own
    hessian, coupling, solve = part.eliminated(local.bends, radial[chosen], EVERY, coarse=True)
    hessian += tail.of_blur(norm, radial, local, chosen)
    found = _quadratic_step(programme, solution, chosen, gradient, hessian, weight == 0)
    move = (found.x - at.x)[chosen]
    # From the tip the step is the whole point, and not a change in the one that stood for it.
    from_tip = (at.x != x).any()
    move = jnp.where(from_tip, found.x[chosen], move)
    losses = jnp.where(from_tip, 0.0, at.losses) + tail.scale * (move @ part.columns)
    scalars = at.scalars - solve((coupling @ move)[..., None])[..., 0]
    to_tip, infeasible = jnp.abs(found.x).sum() <= TIP, found.status == SolverStatus.INFEASIBLE
    length = jnp.abs(hessian @ move).max() + jnp.abs(move).max()
    change = weight * jnp.where(to_tip | from_tip, ~(to_tip & from_tip), length)
    settled = change**2 <= LAST_STEP**2 * jnp.minimum(tail.outer.bluntness(norm, at.scalars), 1)
    moved = choose(to_tip, at, _Centre(found.x, losses, jnp.where(length < 1, scalars, at.scalars), own))

    multipliers = jnp.where(infeasible, URGENCY / (jnp.abs(found.multipliers).max() + 1e-300), 1.0) * found.multipliers
    prices = choosing.prices(programme, found.x, gradient, multipliers).least.at[chosen].set(jnp.inf)
    dear = prices.min() >= jnp.where(infeasible, -1e-6 * URGENCY, jnp.where(change > 1e-13, 10 * change, -1e-11))
    dear &= state.surveys | (slots == len(x))
    status = first_status(
        # A conflict within the working set proves none among all the variables.
        (infeasible & dear, SolverStatus.INFEASIBLE if slots == len(x) else SolverStatus.OUT_OF_ROOM),
        ((found.status == SolverStatus.UNBOUNDED) & (weight == 0), SolverStatus.UNBOUNDED),
        ((found.status != SolverStatus.SOLVED) & ~infeasible, SolverStatus.STALLED),
        (settled & dear & ~infeasible, SolverStatus.SOLVED),
        ((slots < len(x)) & (found.free.sum() > slots - SPARE) & (state.steps > 4), SolverStatus.OUT_OF_ROOM),
        (state.steps >= MOST_STEPS, SolverStatus.STALLED),
    )
    found = found._replace(
        status=status, multipliers=jnp.where(status == SolverStatus.RUNNING, multipliers, found.multipliers)
    )
    surveys = (change < NEARLY) | (state.steps > 1) | infeasible
    value_before = jnp.where(state.feasible & ~from_tip, value, jnp.inf)
    onward = _State(found, moved, (x, at), value_before, ~infeasible, surveys, state.steps + 1)

    halfway, point = jax.tree.map(lambda one, other: (one + other) / 2, state.before, (x, at))
    free = solution.free | (halfway != x)
    back = state._replace(
        solution=solution._replace(x=halfway, free=free, piece_start=halfway), at=point, steps=state.steps + 1
    )
    return choose((value > state.value + SLOP) & ~from_tip & (state.steps < MOST_STEPS), back, onward)


def _quadratic_step(
    programme: Programme, solution: Solution, chosen: Any, gradient: Vector, hessian: Array, is_linear: Array
) -> Solution:
    """The optimum of the term's expansion, with only the chosen variables free to move."""
    x, kinks = solution.x, programme.kinks[:, chosen]
    cost, rows = jax.tree.map(lambda leaf: leaf[..., chosen], (programme.cost, programme.rows))
    rest = 0.0 if chosen is EVERY else programme.rows.at(x, programme.kinks) - rows.at(x[chosen], kinks)
    # The Hessian is singular along `x`. Curvature across an equality mends that, and changes no optimum.
    equalities = jnp.where((programme.low == programme.high)[:, None], rows.slopes, 0.0)
    unit = jnp.maximum(hessian.diagonal().mean(), 1e-3)
    matrix = (hessian + hessian.T) / (2 * unit) + equalities.T @ equalities / 10 + RIDGE * jnp.eye(len(hessian))
    unit = jnp.where(is_linear, 1.0, unit)
    slopes = gradient[chosen] / unit - jnp.where(is_linear, 0.0, matrix @ x[chosen])
    small = Programme(
        objective=LinearOr(is_linear, Linear(slopes), Quadratic(Dense(matrix))),
        cost=cost.times(1 / unit)._replace(slopes=cost.slopes / unit + jnp.where(is_linear, 0.0, slopes)),
        rows=rows,
        kinks=kinks,
        lower=programme.lower[chosen],
        upper=programme.upper[chosen],
        low=programme.low - rest,
        high=programme.high - rest,
    )
    by_variable = ("x", "reduced_gradient", "free", "piece_start")
    start = solution._replace(**{name: getattr(solution, name)[chosen] for name in by_variable})
    start = start._replace(multipliers=start.multipliers / unit, reduced_gradient=start.reduced_gradient / unit)
    found = as_one_kernel(_solved, small, start)
    multipliers, piece_start = unit * found.multipliers, x.at[chosen].set(found.piece_start)
    gradient += programme.cost.gradient(piece_start, programme.kinks)
    return found._replace(
        x=x.at[chosen].set(found.x),
        multipliers=multipliers,
        reduced_gradient=gradient + multipliers @ programme.rows.gradient(piece_start, programme.kinks),
        free=jnp.zeros_like(solution.free).at[chosen].set(found.free),
        piece_start=piece_start,
    )


def _solved(programme: Programme, start: Solution) -> Solution:
    solver = ActiveSet()
    return solver.solve(programme, start._replace(memory=solver.cold_start(programme).memory)).without_memory()
