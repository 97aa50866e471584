"""A plain call's short programs: the grid, the critical line, and padding. No test here may compile a fallback."""

import dataclasses
import importlib
import itertools

import jax
import numpy as np
import pytest
from scipy import optimize
from scipy.integrate import quad
from scipy.special import ndtr

import riskjax as rj
from experiments.market import simulate
from experiments.stress.oracle import Oracle
from riskjax.models import settled
from riskjax.portfolio import shortcut

RISK, BY_ENGINE = rj.CVaR(0.95), settled._by_engine


@pytest.fixture(scope="module")
def returns():
    return simulate(60, 600)


@pytest.fixture(autouse=True)
def no_fallback(monkeypatch):
    def refuse(*arguments):
        pytest.fail("The short program did not serve.")

    monkeypatch.setattr(importlib.import_module("riskjax.portfolio.frontier"), "solve_frontier", refuse)
    monkeypatch.setattr(settled, "_by_engine", refuse)


@pytest.fixture
def compilations():
    seen = []

    def listen(event, seconds, **_):
        seen.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def scipys_risks(model, weights, level):
    """VaR and CVaR of a portfolio of an NIG model."""
    chi, psi = float(model.mixing.chi), float(model.mixing.psi)
    mu, gamma, sigma = map(np.asarray, (model.mu, model.gamma, model.sigma))
    deviation = np.sqrt(weights @ sigma @ weights)
    skew = gamma @ weights / deviation

    def mean(given_z):
        def integrand(z):
            return z**-1.5 * np.exp(np.sqrt(chi * psi) - (chi / z + psi * z) / 2) * given_z(z)

        pieces = itertools.pairwise(np.geomspace(1e-4, 1e4, 9))
        return np.sqrt(chi / (2 * np.pi)) * sum(
            quad(integrand, *ends, epsabs=1e-17, epsrel=1e-12)[0] for ends in pieces
        )

    def short(z):
        d = (quantile - skew * z) / np.sqrt(z)
        return np.sqrt(z) * (d * ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi))

    quantile = optimize.brentq(lambda x: mean(lambda z: ndtr((x - skew * z) / np.sqrt(z))) - (1 - level), -90, 1)
    shortfall = mean(short) / (1 - level)
    return deviation * np.array([-quantile, shortfall - quantile]) - mu @ weights


@pytest.mark.parametrize(("omega", "level"), [(1.2, 0.95), (0.3, 0.999), (40.0, 0.6)])
def test_the_grid_gives_scipys_var_and_cvar(returns, omega, level):
    model = dataclasses.replace(rj.fit(returns, "nig").model, mixing=rj.GIG(-0.5, 3 * omega, omega / 3))
    for place, measure in enumerate((rj.VaR, rj.CVaR)):
        front = rj.frontier(model, measure(level))
        expected = scipys_risks(model, np.asarray(front.weights[20]), level)[place]
        assert front.risk[20] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("bounds", [(0, 1), (0, 0.05), (-0.05, 0.05), (0, 1 / 60), (-0.5, np.inf)], ids=str)
def test_the_critical_line_runs_evenly_to_the_top_that_highs_finds(returns, bounds):
    model = rj.fit(returns, "nig").model
    means = np.asarray(model.mu + model.gamma * np.sqrt(model.mixing.chi / model.mixing.psi))
    front = rj.frontier(model, RISK, constraints=rj.Constraints(*bounds))
    top = -optimize.linprog(-1e4 * means, A_eq=np.ones((1, 60)), b_eq=[1], bounds=bounds).fun / 1e4
    np.testing.assert_allclose(front.weights @ means, np.linspace(front.mean[0], top, 50), rtol=0, atol=1e-13)
    assert front.gap.max() < 1e-10 and bounds[0] <= front.weights.min() and front.weights.max() <= bounds[1]


@pytest.mark.slow
def test_a_tableau_that_fills_starts_afresh_and_one_too_small_gives_way(returns, monkeypatch):
    model = rj.fit(returns, "nig").model
    limits = {"lower": -0.05, "upper": 0.05, "previous": np.full(60, 1 / 60), "turnover": 1.6, "gross": 1.8}
    monkeypatch.setattr(shortcut, "room_for", lambda *_: [20, 72])
    front = rj.frontier(model, RISK, constraints=rj.Constraints(**limits))
    oracle = Oracle(limits, np.asarray(model.mu + model.gamma * np.sqrt(model.mixing.chi / model.mixing.psi)))
    assert max(map(oracle.violation, np.asarray(front.weights))) < 1e-11 and front.gap.max() < 1e-10


def test_a_growing_universe_compiles_nothing_more_and_is_given_no_extra_asset(returns, compilations):
    models = [rj.fit(returns[:, :count], "nig").model for count in (60, 51, 57, 59)]
    rj.frontier(models[0], RISK)
    compilations.clear()
    fronts = [rj.frontier(model, RISK, constraints=rj.Constraints(-0.1, 0.2)) for model in models[1:]]
    assert not compilations
    for model, front in zip(models[1:], fronts, strict=True):
        weights = np.asarray(front.weights[10])
        assert weights.shape == model.mu.shape and weights.sum() == pytest.approx(1, abs=1e-12)
    assert front.risk[10] == pytest.approx(scipys_risks(model, weights, 0.95)[1], rel=1e-9)
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


def test_a_walk_forward_compiles_nothing_for_late_listings(returns, compilations):
    table = returns.copy()
    for asset, first in zip(range(54, 60), range(50, 350, 50), strict=True):
        table[:first, asset] = np.nan
    counts = []

    def strategy(past, held):
        best = rj.min_risk(rj.fit(past, "nig", shrinkage="auto").model, RISK, constraints=rj.Constraints(upper=0.1))
        counts.append((past.shape[1], len(compilations)))
        return best

    rj.walk_forward(table, strategy, window=250, hold=50)
    assets, compiled = zip(*counts, strict=True)
    assert assets == tuple(range(54, 61)) and len(set(compiled[1:])) == 1


def test_a_gradient_on_the_critical_line_is_the_slope_in_the_model_the_limits_and_the_target(returns):
    model = rj.fit(returns[:, :10], "nig").model
    start = np.array([1.0, 1.0, 0.3, 0.98 * np.sort(model.mu + model.gamma)[-5:].mean()])

    def loss(point):
        wide, skewed, cap, target = point
        moved = rj.NMVM(rj.GIG(-0.5, wide * model.mixing.chi, 1.2), model.mu, skewed * model.gamma, model.sigma)
        best = rj.min_risk(moved, rj.VaR(0.9), target, constraints=rj.Constraints(upper=cap))
        return (best.weights**3).sum() + best.risk

    steps = np.diag(1e-5 * start)
    slopes = [float(loss(start + step) - loss(start - step)) / (2 * step.sum()) for step in steps]
    assert np.all(slopes)
    np.testing.assert_allclose(jax.grad(loss)(start), slopes, rtol=1e-5)


def test_with_no_mean_and_no_skew_the_least_risk_grows_as_the_root_of_sigma(returns):
    sigma, zero = np.cov(returns[:, :10].T), np.zeros(10)

    def least(scale):
        return rj.min_risk(rj.NMVM(rj.GIG(-0.5, 1.2, 1.2), zero, zero, scale * sigma), RISK).risk

    risk, slope = jax.value_and_grad(least)(1.0)
    assert float(slope) == pytest.approx(float(risk) / 2, rel=1e-10)


def test_a_model_rebuilt_from_its_leaves_is_not_taken_for_the_one_it_came_from(returns):
    model = rj.fit(returns, "nig").model
    front, rebuilt = rj.frontier(model, RISK), jax.tree.map(np.array, model)
    np.testing.assert_allclose(rj.frontier(rebuilt, RISK).risk, front.risk, rtol=1e-12)
    rebuilt.mu[:] += 0.01
    np.testing.assert_allclose(rj.frontier(rebuilt, RISK).risk, front.risk - 0.01, rtol=1e-9)


def test_a_spectral_frontier_takes_the_critical_line_and_mixes_the_cvars(returns, monkeypatch):
    monkeypatch.setattr(settled, "_by_engine", BY_ENGINE)
    model = rj.fit(returns[:, :10], "nig").model
    front = rj.frontier(model, rj.Spectral([0.9, 0.99], [0.3, 0.7]))
    mild, severe = (scipys_risks(model, np.asarray(front.weights[20]), level)[1] for level in (0.9, 0.99))
    assert front.risk[20] == pytest.approx(0.3 * mild + 0.7 * severe, rel=1e-8)
    assert front.gap.max() <= 1e-8
