"""The interior point as a GPU runs it. The hard problems of test_frontier.py compare the two solvers on a CPU."""

import jax
import numpy as np
import pytest

import riskjax as rj
from experiments.lock_step import on_other_devices, operations
from experiments.market import simulate
from experiments.stress.oracle import Oracle

CVAR = rj.CVaR(0.95)


def frontier(model, cap):
    return rj.frontier(model, CVAR, constraints=rj.Constraints(upper=cap), throw=False)


@pytest.fixture(scope="module")
def models():
    return [rj.fit(simulate(20, 1000, seed), "nig").model for seed in range(4)]


@pytest.fixture(scope="module")
def frontiers(models):
    with on_other_devices():
        return jax.jit(jax.vmap(frontier)).lower(rj.stack(models), np.ones(4)).compile()


def test_a_batch_abreast_has_the_frontiers_of_the_active_set(models, frontiers):
    caps = np.array([0.1, 1.0, 0.05, 0.23])
    for model, cap, found in zip(models, caps, rj.unstack(frontiers(rj.stack(models), caps)), strict=True):
        expected = frontier(model, cap)
        assert found.ok.all() and found.gap.max() < 1e-8
        np.testing.assert_allclose(found.weights, expected.weights, atol=1e-8)
        assert found.mean[-1] == pytest.approx(Oracle({"upper": cap}, np.asarray(model.mean())).highest_mean(), 1e-9)
        # A weight that rests on a bound equals it.
        resting = np.minimum(found.weights, cap - found.weights)
        assert (resting[resting < 1e-9] < 1e-15).all() and (resting == 0).sum() > 200


def test_a_batch_takes_few_operations_in_sequence(models, frontiers):
    assert 1000 < operations(frontiers, rj.stack(models), np.full(4, 0.1)) <= 5000


@pytest.mark.slow
def test_a_mixed_batch_takes_little_longer_than_its_slowest_member(models, frontiers):
    caps = np.array([0.1, 1.0, 0.04, 0.0501])
    mixed = operations(frontiers, rj.stack(models), caps)
    alone = [
        operations(frontiers, rj.stack([model] * 4), np.full(4, cap)) for model, cap in zip(models, caps, strict=True)
    ]
    assert mixed <= 1.5 * max(alone)
    assert frontiers(rj.stack(models), caps).status[:, -1].tolist() == [0, 0, rj.Status.INFEASIBLE, 0]


@pytest.mark.slow
def test_a_surface_abreast_is_that_of_the_active_set(model_of_five):
    def surface(solver):
        return rj.skewness_frontier(model_of_five, CVAR, 3, 3, solver=solver)

    with on_other_devices():
        found = surface("interior_point")
    np.testing.assert_allclose(found.weights, surface("active_set").weights, atol=1e-7)


@pytest.fixture
def model_of_five():
    return rj.fit(simulate(5, 1000), "nig").model


def test_an_unknown_solver_is_refused_with_the_known_ones(models):
    with pytest.raises(rj.InputError, match="'active_set' or 'interior_point', not 'simplex'"):
        rj.min_risk(models[0], CVAR, solver="simplex")
