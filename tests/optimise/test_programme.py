"""An offset, a term as a limit and a term with corners: their certificates and derivatives, against cvxpy.

Where the answer is cvxpy's own, it shows that they ask nothing of a particular solver.
"""

import functools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from riskjax.numerics.dispersion import Dense
from riskjax.numerics.piecewise import constant
from riskjax.optimise.active_set.solver import ActiveSet
from riskjax.optimise.cardinality import run_search
from riskjax.optimise.certificate import certify
from riskjax.optimise.interior_point.solver import InteriorPoint
from riskjax.optimise.programme import PiecewiseLinear, Programme
from riskjax.optimise.searches import minimum
from riskjax.optimise.sensitivity import differentiable
from riskjax.optimise.solver import Solution, SolverStatus
from riskjax.optimise.terms import Cone, Tangent, Term

# Clarabel is asked for every digit that it can give, and says so when it falls short.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be")
RNG = np.random.default_rng(3)
COUNT, CAP, COST, STEP = 6, 0.3, 0.02, 2e-4
ROOTS, LOSSES = RNG.normal(size=(2, 10, COUNT)) / 3, RNG.normal(size=(5, COUNT))
# With no loss that is the worst for every asset, several tie at the optimum.
LOSSES -= LOSSES.mean(0)
DRIFT, PREVIOUS = RNG.normal(size=COUNT) / 10, RNG.dirichlet(np.full(COUNT, 5))
BENCHMARK, SHIFT = np.array([0.5, 0.25, 0.15, 0.1, 0, 0]), RNG.normal(size=COUNT)


def cone(root, slopes):
    """`slopes'x + |root·x|`."""
    return Cone(Dense(jnp.asarray(root.T @ root)), jnp.zeros(COUNT), jnp.asarray(slopes), constant(1.0), jnp.ones(()))


def posed(objective, cap=CAP):
    """Fully invested within `[0, cap]`, with a cost of trading."""
    zero, one = jnp.zeros(COUNT), jnp.ones(1)
    cost = PiecewiseLinear(zero, jnp.full((1, COUNT), COST))
    budget = PiecewiseLinear(jnp.ones((1, COUNT)), jnp.zeros((1, 1, COUNT)))
    return Programme(objective, cost, budget, jnp.asarray(PREVIOUS)[None], zero, zero + cap, one, one)


def by_cvxpy(objective, limits=lambda x: [], definitions=lambda x: []):
    """The optimum of the same, as a solver's answer, and its value."""
    x = cp.Variable(COUNT)
    rows = [cp.sum(x) == 1, *limits(x)]
    total = objective(x) + COST * cp.norm1(x - PREVIOUS)
    problem = cp.Problem(cp.Minimize(total), [*rows, *definitions(x), x >= 0, x <= CAP])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
    point, free = x.value, np.ones(COUNT, bool)
    for corner in (0.0, CAP, PREVIOUS):
        there = abs(point - corner) < 1e-7
        point, free = np.where(there, corner, point), free & ~there
    multipliers = np.array([float(np.squeeze(row.dual_value)) for row in rows])
    status = np.asarray(SolverStatus.SOLVED)
    return Solution(point, multipliers, np.zeros(COUNT), free, point, abs(multipliers) > 1e-7, status), problem.value


def difference(solve):
    return (solve(STEP)[0].x - solve(-STEP)[0].x) / (2 * STEP)


def slope(programme_at, solution):
    return jax.jit(jax.jacrev(lambda move: differentiable(programme_at(move), solution)))(0.0)


@jax.jit
def against(benchmark, cap=CAP, most=None):
    programme = posed(cone(ROOTS[0], DRIFT), cap).measured_from(benchmark)
    solution = run_search(minimum, ActiveSet(), programme, most).solution
    return programme.absolute(differentiable(programme, solution)), certify(programme, solution)


def against_by_cvxpy(move):
    benchmark = BENCHMARK + move * SHIFT
    return by_cvxpy(lambda x: DRIFT @ (x - benchmark) + cp.norm(ROOTS[0] @ (x - benchmark)))


def test_an_optimum_measured_from_an_offset_is_certified_and_moves_with_it():
    x, certificate = against(BENCHMARK)
    np.testing.assert_allclose(x, against_by_cvxpy(0)[0].x, atol=1e-6)
    assert certificate.violation < 1e-14 and certificate.excess < 1e-12
    expected = difference(against_by_cvxpy)
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(jax.jit(jax.jacrev(against, has_aux=True))(BENCHMARK)[0] @ SHIFT, expected, atol=2e-3)


def test_a_feasible_offset_is_itself_certified_at_the_tip_of_the_cone():
    x, certificate = against(BENCHMARK, 1.0)
    np.testing.assert_allclose(x, BENCHMARK, atol=1e-12)
    assert certificate.excess < 1e-10


def test_a_cap_on_nonzeros_counts_from_zero_and_not_from_the_offset():
    x, _ = against(BENCHMARK, 1.0, 2.0)
    assert np.count_nonzero(x) == 2 and x.sum() == pytest.approx(1)


def limited(move=0.0, limit=0.25):
    """With a second norm held near the benchmark. `move` changes the limit, its centre and its matrix."""
    term = cone(ROOTS[1] + move * ROOTS[0], np.zeros(COUNT))
    return posed(cone(ROOTS[0], DRIFT)).with_limit(term, limit + move, BENCHMARK + move * SHIFT)[0]


def limited_by_cvxpy(move=0.0, limit=0.25):
    root, centre = ROOTS[1] + move * ROOTS[0], BENCHMARK + move * SHIFT
    return by_cvxpy(
        lambda x: DRIFT @ x + cp.norm(ROOTS[0] @ x), lambda x: [cp.norm(root @ (x - centre)) <= limit + move]
    )


def test_a_term_as_a_limit_is_certified_and_no_multiplier_hides_a_worse_point():
    (best, least), check = limited_by_cvxpy(), jax.jit(functools.partial(certify, limited()))
    assert best.binding.all() and check(best).violation < 1e-8 and check(best).excess < 1e-6
    worse, value = limited_by_cvxpy(limit=0.24)
    for factors in np.random.default_rng(0).normal(1, 0.5, (20, 2)):
        assert check(worse._replace(multipliers=factors * worse.multipliers)).excess >= value - least > 1e-4
    assert check(limited_by_cvxpy(limit=0.26)[0]).violation == pytest.approx(0.01, abs=1e-7)


def test_the_interior_point_solves_under_a_term_as_a_limit_or_proves_that_it_cannot():
    @jax.jit
    def solve(limit):
        solution = run_search(minimum, InteriorPoint(), limited(limit=limit), None).solution
        return solution, certify(limited(limit=limit), solution)

    for limit in (0.25, 0.23, 9.0):
        solution, certificate = solve(limit)
        np.testing.assert_allclose(solution.x, limited_by_cvxpy(limit=limit)[0].x, atol=1e-6)
        assert certificate.violation < 1e-12 and certificate.excess < 1e-11
    impossible = solve(0.01)[0]
    assert impossible.status == SolverStatus.INFEASIBLE and impossible.multipliers[1] > 0


def test_a_term_as_a_limit_keeps_its_centre_under_an_offset():
    x, moved = jnp.asarray(PREVIOUS), limited().measured_from(jnp.asarray(SHIFT))
    assert moved.row_value(1, x - SHIFT) == pytest.approx(np.linalg.norm(ROOTS[1] @ (PREVIOUS - BENCHMARK)))


def test_an_optimum_under_a_term_as_a_limit_has_the_derivative_of_its_differences():
    expected = difference(limited_by_cvxpy)
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(slope(limited, limited_by_cvxpy()[0]), expected, atol=2e-3)


class Worst(Term):
    """The largest of some linear losses. The witness is a weight for each, and then their common value."""

    losses: jax.Array

    def __call__(self, x):
        return (self.losses @ x).max()

    def tangent(self, x, witness):
        weights = jnp.abs(witness[:-1]) / jnp.abs(witness[:-1]).sum()
        return Tangent(self(x), weights @ self.losses, self(x) - weights @ self.losses @ x)

    def conditions(self, x, witness):
        tied = self.losses @ x > self(x) - 1e-7

        def smooth(x, witness):
            weights, level = witness[:-1], witness[-1]
            return level + jnp.where(tied, weights * (self.losses @ x - level), -(weights**2)).sum()

        return jax.grad(smooth, (0, 1))(x, witness)

    def hessian(self, x, witness, index):
        return jnp.zeros((COUNT, COUNT))[index][:, index]


def worst_by_cvxpy(move=0.0):
    level, ties = cp.Variable(), []

    def objective(x):
        ties.append((LOSSES + move * ROOTS[0, :5]) @ x <= level)
        return level

    solution, value = by_cvxpy(objective, definitions=lambda x: ties)
    return solution._replace(witnesses=(np.r_[ties[0].dual_value, level.value],)), value


def test_a_term_with_corners_is_certified_and_differentiated_through_its_witness():
    def programme_at(move):
        return posed(Worst(LOSSES + move * ROOTS[0, :5]))

    best, check = worst_by_cvxpy()[0], jax.jit(functools.partial(certify, programme_at(0.0)))
    assert np.count_nonzero(best.witnesses[0][:-1] > 1e-6) > 1 and check(best).excess < 1e-9
    assert check(best._replace(witnesses=(np.ones(6),))).excess > 1e-2
    expected = difference(worst_by_cvxpy)
    assert abs(expected).max() > 0.01
    np.testing.assert_allclose(slope(programme_at, best), expected, atol=1e-5)
