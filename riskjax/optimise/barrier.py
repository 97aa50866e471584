"""The point of a given sum at which each variable's contribution to a homogeneous term is in a given proportion.

    minimise  f(x) - λ·Σ share_i·log x_i   within the limits,   with λ such that Σ x = total

Where no limit binds, the optimum has `x_i·∂f/∂x_i = λ·share_i`. Each step is Newton's, shortened so that `x` stays
positive: a linear solve with no limits, and a quadratic programme with them. A term with corners is left to the
interior point.
"""

import dataclasses
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from riskjax.numerics.boundary import Scalar
from riskjax.numerics.dispersion import EVERY, Dense, Dispersion, Index, LowRank
from riskjax.numerics.trees import choose
from riskjax.numerics.xla.kernel import as_one_kernel
from riskjax.optimise.bordered import Bend, Bordered, solve_bordered
from riskjax.optimise.certificate import certify
from riskjax.optimise.expansion import Expansion
from riskjax.optimise.programme import Programme
from riskjax.optimise.searches import Attempt, Found, search_setting
from riskjax.optimise.solver import Solution, Solver, SolverStatus, first_status
from riskjax.optimise.tails.tail import Tail
from riskjax.optimise.terms import Linear, Quadratic, SmoothTerm, Tangent, Vector, Witness

MAX_STEPS = 100
# A Newton step that changes no variable by more than this share leaves an error near its square.
LAST_STEP = 1e-8
# On the sum, relative to the total, and on a limit that counts as met.
TOLERANCE = 1e-12


class Barrier(SmoothTerm):
    """`term(x) - Σ share_i·log x_i`. A variable with no share stays at zero."""

    term: SmoothTerm
    shares: Vector

    def __call__(self, x: Vector) -> Scalar:
        return self.term(x) - self.shares @ jnp.log(self._positive(x))

    def gradient(self, x: Vector) -> Vector:
        return self.term.gradient(x) - self.shares / self._positive(x)

    def hessian(self, x: Vector, witness: Witness, index: Index) -> Array:
        return self.term.hessian(x, witness, index) + jnp.diag((self.shares / self._positive(x) ** 2)[index])

    def low_rank_hessian(self, x: Vector, witness: Witness) -> LowRank | None:
        own = self.term.low_rank_hessian(x, witness)
        return None if own is None else own.plus_diagonal(self.shares / self._positive(x) ** 2)

    def tangent(self, x: Vector, witness: Witness) -> Tangent:
        own, positive = self.term.tangent(x, witness), self._positive(x)
        return Tangent(own.value - self.shares @ jnp.log(positive), own.slope - self.shares / positive, own.shortfall)

    def piece(self, x: Vector, witness: Witness) -> tuple["Barrier", Witness]:
        term, witness = self.term.piece(x, witness)
        return Barrier(cast(SmoothTerm, term), self.shares), witness

    def heading(self, x: Vector, smoothing: Any) -> tuple[Any, Vector]:
        """The term's own, and the prices `share / x`, which as unknowns make the equations nearly linear."""
        return self.term.heading(x, smoothing), self.shares / self._positive(x)

    def witness(self, x: Vector, heading: Any) -> Witness:
        return self.term.witness(x, heading[0])

    def expansion(self, x: Vector, heading: Any, smoothing: Scalar) -> Expansion:
        own, prices, positive = self.term.expansion(x, heading[0], smoothing), heading[1], self._positive(x)
        pairs, lag, stiffness = own.pairs, self.shares / positive - prices, prices / positive
        assert pairs is not None

        def changes(move: Vector, targets: Array) -> tuple:
            gaps, duals, turned = pairs.changes(move, targets)
            rise = lag - stiffness * move
            return gaps, duals, lambda share: (turned(share), jnp.maximum(prices + share * rise, prices / 10))

        return own._replace(
            value=own.value - self.shares @ jnp.log(positive),
            gradient=own.gradient - prices,
            pull=own.pull - lag,
            curvature=own.curvature._replace(dispersion=own.curvature.dispersion.plus_diagonal(stiffness)),
            pairs=pairs._replace(changes=changes, error=pairs.error + jnp.abs(lag * positive).sum()),
        )

    def newton_matrix(self, x: Vector) -> Dispersion:
        """The whole Hessian, in its cheapest form."""
        return self.low_rank_hessian(x, None) or Dense(self.hessian(x, None, EVERY))

    def times(self, multiplier: Scalar) -> "Barrier":
        return dataclasses.replace(self, shares=multiplier * self.shares)

    def _positive(self, x: Vector) -> Vector:
        return jnp.where(self.shares > 0, x, 1.0)


class _Newton(NamedTuple):
    x: Vector
    last_step: Scalar
    """The largest share by which it changed a variable."""
    steps: Array
    solution: Solution | None = None
    """Of the last quadratic programme."""

    @staticmethod
    def at(x: Vector, solution: Solution | None = None) -> "_Newton":
        return _Newton(x, jnp.asarray(jnp.inf, float), jnp.zeros((), int), solution)

    def unfinished(self) -> Array:
        return (self.last_step > LAST_STEP) & (self.steps < MAX_STEPS)

    def moved(self, move: Vector, held: Array) -> "_Newton":
        """As far along `move` as leaves each held variable a tenth of itself."""
        relative = jnp.where(held, move / self.x, 0.0)
        x = self.x + move * 0.9 / jnp.maximum(-relative.min(), 0.9)
        return self._replace(x=x, last_step=jnp.abs(relative).max(), steps=self.steps + 1)


def shared_out(
    solver: Solver, barrier: Barrier, limits: Programme, total: Scalar, constrained: bool
) -> tuple[tuple[Solution, Scalar], tuple[Solution, Scalar]]:
    """The answer and `λ` with no limits, and then within those of a programme if `constrained`."""
    if isinstance(barrier.term, Tail):
        return _with_corners(solver, barrier, limits, total, constrained)
    unlimited = _without_limits(barrier, len(limits.low), total)
    return unlimited, _within_limits(solver, barrier, limits, total, *unlimited) if constrained else unlimited


def _with_corners(
    solver: Solver, barrier: Barrier, limits: Programme, total: Scalar, constrained: bool
) -> tuple[tuple[Solution, Scalar], tuple[Solution, Scalar]]:
    """The first trial has no limits, so any `λ` will do, and a scaling finishes."""
    held, term, limits = (
        barrier.shares > 0,
        cast(Tail, barrier.term),
        limits._replace(objective=Linear(0 * limits.lower)),
    )
    open_end = jnp.full_like(limits.low, jnp.inf)
    loose = limits._replace(lower=0 * barrier.shares, upper=jnp.where(held, jnp.inf, 0.0), low=-open_end, high=open_end)

    def scaled(solution: Solution) -> tuple[Solution, Scalar]:
        factor, status = total / solution.x.sum(), solution.status
        status = jnp.where(~(total > 0) | ~held.any(), SolverStatus.INFEASIBLE, status)
        witnesses = (term.shrunk(solution.witnesses_for(loose)[0], factor),)
        return solution._replace(x=factor * solution.x, witnesses=witnesses, status=status), factor

    def attempt(found: Found) -> Attempt:
        first = jnp.isinf(found.setting)
        programme = choose(first, loose, limits)._replace(objective=barrier.times(jnp.where(first, 1.0, found.setting)))
        solution = solver.solve(programme, found.solution)
        unlimited, factor = scaled(solution)
        solution, surplus = choose(first, unlimited, solution), solution.x.sum() / total - 1
        met = certify(limits, solution._replace(witnesses=None)).violation <= TOLERANCE
        verdict = first_status(
            (solution.status != SolverStatus.SOLVED, solution.status),
            (jnp.where(first, met | (not constrained), ~(jnp.abs(surplus) > TOLERANCE)), SolverStatus.SOLVED),
        )
        return Attempt(solution, verdict, jnp.where(first, jnp.nan, surplus), jnp.where(first, factor, jnp.nan))

    found = search_setting(attempt, solver.cold_start(limits._replace(objective=barrier)), jnp.inf)
    # With no limits the contributions add up to `λ`.
    multiplier = term.tangent(found.first.x, found.first.witnesses_for(loose)[0]).value
    return (found.first, multiplier), (found.solution, jnp.where(jnp.isinf(found.setting), multiplier, found.setting))


def _without_limits(barrier: Barrier, rows: int, total: Scalar) -> tuple[Solution, Scalar]:
    """The answer and `λ` if no limit binds. The term is homogeneous, so any `λ` will do, and a scaling finishes."""
    held = barrier.shares > 0

    def step(newton: _Newton) -> _Newton:
        bends = [Bend(1.0, barrier, newton.x, None)]
        system = Bordered(bends, jnp.zeros((len(held), 0)), jnp.zeros((0, 0)), held)
        return newton.moved(-solve_bordered(system, jnp.where(held, barrier.gradient(newton.x), 0.0)), held)

    guess = barrier.shares / barrier.term.scales()
    last = lax.while_loop(_Newton.unfinished, step, _Newton.at(guess / barrier.term.size(guess)))
    multiplier = total / last.x.sum()
    status = first_status(
        (~(total > 0) | ~held.any(), SolverStatus.INFEASIBLE),
        (last.last_step <= LAST_STEP, SolverStatus.SOLVED),
        otherwise=SolverStatus.UNBOUNDED,
    )
    x = multiplier * last.x
    return Solution(x, jnp.zeros(rows), jnp.zeros_like(x), held, x, jnp.zeros(rows, bool), status), multiplier


def _within_limits(
    solver: Solver, barrier: Barrier, limits: Programme, total: Scalar, unlimited: Solution, multiplier: Scalar
) -> tuple[Solution, Scalar]:
    """The answer and `λ` under the limits of a programme, given those without."""
    held = barrier.shares > 0
    memory = solver.cold_start(limits._replace(objective=Quadratic(barrier.newton_matrix(unlimited.x)))).memory

    def attempt(found: Found) -> Attempt:
        scaled = barrier.times(found.setting)

        def step(newton: _Newton) -> _Newton:
            assert newton.solution is not None
            hessian = scaled.newton_matrix(newton.x)
            unit = jnp.exp(jnp.log(hessian.diagonal()).mean())
            slopes = (scaled.gradient(newton.x) - hessian.times(newton.x)) / unit
            quadratic = limits._replace(objective=Quadratic(hessian.scaled(1 / unit))).with_cost(slopes)
            # The objective is new, so only the point carries over.
            solution = as_one_kernel(solver.solve, quadratic, newton.solution._replace(memory=memory))
            newton = newton.moved(solution.x - newton.x, held)
            return newton._replace(
                last_step=jnp.where(solution.status == SolverStatus.SOLVED, newton.last_step, 0.0),
                solution=solution._replace(multipliers=unit * solution.multipliers, probes=None).without_memory(),
            )

        last = lax.while_loop(_Newton.unfinished, step, _Newton.at(found.solution.x, found.solution))
        assert last.solution is not None
        surplus = last.x.sum() / total - 1
        verdict = first_status(
            (~(last.last_step <= LAST_STEP), SolverStatus.STALLED),
            (last.solution.status != SolverStatus.SOLVED, last.solution.status),
            (~(jnp.abs(surplus) > TOLERANCE), SolverStatus.SOLVED),
        )
        return Attempt(last.solution, verdict, surplus)

    def limited() -> tuple[Solution, Scalar]:
        found = search_setting(attempt, unlimited, multiplier)
        return found.solution, found.setting

    breached = (unlimited.status == SolverStatus.SOLVED) & (certify(limits, unlimited).violation > TOLERANCE)
    return lax.cond(breached, limited, lambda: (unlimited, multiplier))
