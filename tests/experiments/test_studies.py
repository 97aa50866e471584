import cvxpy as cp
import numpy as np
import pytest

from experiments.market import simulate
from experiments.studies import cache, calibration, scenarios, strategies
from experiments.studies.markets import clustered, nig_law

RETURNS = simulate(6, 310)


def test_the_true_law_is_that_of_the_simulated_market():
    returns, law = simulate(5, 400_000, seed=1), nig_law(5, 400_000, seed=1)
    mu, gamma, sigma = map(np.asarray, (law.mu, law.gamma, law.sigma))
    np.testing.assert_allclose(returns.mean(axis=0), mu + gamma, atol=1.2e-4)
    np.testing.assert_allclose(np.cov(returns.T), sigma + np.outer(gamma, gamma) / 1.2, atol=6e-6)


def test_the_other_market_clusters():
    sizes = np.abs(clustered(5, 20_000, 0).mean(axis=1))
    assert np.corrcoef(sizes[1:], sizes[:-1])[0, 1] > 0.1


def test_realised_cvar_counts_the_fraction_of_the_boundary_return():
    assert strategies.realised_cvar(np.array([-5, -3, -1, 0, 0, 1, 1, 2, 2, 3]), 0.75) == pytest.approx(3.4)


def test_the_peers_solve_their_programmes():
    weights, var = cp.Variable(6, nonneg=True), cp.Variable()
    risk = var + cp.sum(cp.pos(-RETURNS @ weights - var)) / (0.05 * 310)
    least = cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve()
    assert strategies.realised_cvar(RETURNS @ strategies.scenario_programme(RETURNS, 0.95), 0.95) == pytest.approx(
        least
    )
    variance = cp.quad_form(weights, strategies.ledoit_wolf(100 * RETURNS)[0])
    cp.Problem(cp.Minimize(variance), [cp.sum(weights) == 1]).solve()
    np.testing.assert_allclose(strategies.ledoit_wolf_variance(RETURNS, 0.95), weights.value, atol=1e-5)


def test_the_peers_weigh_dates_by_the_half_life():
    # With a half-life of one date, five dates count as 1, 2, 4, 8 and 16 copies.
    rows = RETURNS[:5, :2]
    copies = np.repeat(rows, 2 ** np.arange(5), axis=0)
    assert strategies.scenario_programme(rows, 0.5, 1) == pytest.approx(strategies.scenario_programme(copies, 0.5))
    calm = np.vstack([RETURNS[:, :2] * [5, 1], RETURNS[:, :2] * [1, 5]])
    assert (
        strategies.ledoit_wolf_variance(calm, 0.95, 30)[0] > 0.8 > 0.7 > strategies.ledoit_wolf_variance(calm, 0.95)[0]
    )


def test_smoothed_scenarios_are_calibrated_on_held_out_weeks(tmp_path):
    ((_, stocks),) = calibration.markets(tmp_path)
    assert all(abs(errors.mean()) < 0.06 for errors in scenarios.held_out(stocks).values())


def test_a_finished_part_is_not_computed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    cache.cached("part", lambda: {"x": np.arange(3)})
    assert list(cache.cached("part", pytest.fail)["x"]) == [0, 1, 2]


def test_the_tails_fit_is_calibrated_on_held_out_weeks_where_the_likelihood_is_not(tmp_path):
    ((_, stocks),) = calibration.markets(tmp_path)
    likelihood, tails = (calibration.held_out(stocks, match) for match in calibration.MATCHES)
    assert np.all(np.abs(tails["errors"][:2]) < [0.04, 0.1]) and np.all(likelihood["errors"][:2] < -0.2)
    assert np.all(tails["optimum"] < likelihood["optimum"])
