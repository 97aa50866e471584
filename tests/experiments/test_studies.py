import numpy as np
import pytest

from experiments.market import simulate
from experiments.studies import cache
from experiments.studies.markets import clustered, nig_law

RETURNS = simulate(6, 310)


@pytest.fixture(scope="module")
def strategies():
    pytest.importorskip("sklearn")
    return pytest.importorskip("experiments.studies.strategies")


def test_the_true_law_is_that_of_the_simulated_market():
    returns, law = simulate(5, 400_000, seed=1), nig_law(5, 400_000, seed=1)
    mu, gamma, sigma = map(np.asarray, (law.mu, law.gamma, law.sigma))
    np.testing.assert_allclose(returns.mean(axis=0), mu + gamma, atol=1.2e-4)
    np.testing.assert_allclose(np.cov(returns.T), sigma + np.outer(gamma, gamma) / 1.2, atol=6e-6)


def test_the_other_market_clusters():
    sizes = np.abs(clustered(5, 20_000, 0).mean(axis=1))
    assert np.corrcoef(sizes[1:], sizes[:-1])[0, 1] > 0.1


def test_realised_cvar_counts_the_fraction_of_the_boundary_return(strategies):
    assert strategies.realised_cvar(np.array([-5, -3, -1, 0, 0, 1, 1, 2, 2, 3]), 0.75) == pytest.approx(3.4)


def test_the_peers_solve_their_programmes(strategies):
    cp = pytest.importorskip("cvxpy")
    weights, var = cp.Variable(6, nonneg=True), cp.Variable()
    risk = var + cp.sum(cp.pos(-RETURNS @ weights - var)) / (0.05 * 310)
    least = cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve()
    assert strategies.realised_cvar(RETURNS @ strategies.scenario_programme(RETURNS, 0.95), 0.95) == pytest.approx(
        least
    )
    variance = cp.quad_form(weights, strategies.ledoit_wolf(100 * RETURNS)[0])
    cp.Problem(cp.Minimize(variance), [cp.sum(weights) == 1]).solve()
    np.testing.assert_allclose(strategies.ledoit_wolf_variance(RETURNS, 0.95), weights.value, atol=1e-5)


def test_a_finished_part_is_not_computed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    cache.cached("part", lambda: {"x": np.arange(3)})
    assert list(cache.cached("part", pytest.fail)["x"]) == [0, 1, 2]
