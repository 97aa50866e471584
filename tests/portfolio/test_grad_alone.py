"""Under `grad` with no `jit` values can be seen, so the host fits and the grid gives the profile."""

import importlib

import jax
import numpy as np
import pytest

import riskjax as rj
from experiments.market import simulate
from riskjax.laws.quadrature.standard_mixture import StandardMixture


def test_a_gradient_through_a_fit_and_an_optimum_compiles_no_search_and_is_the_slope(monkeypatch):
    returns, direction = simulate(6, 300), np.random.default_rng(0).normal(size=(300, 6)) * 1e-2

    def loss(returns, level):
        best = rj.min_risk(rj.fit(returns, "nig").model, rj.CVaR(level))
        return (best.weights**2).sum() + 10 * best.risk

    monkeypatch.setattr(importlib.import_module("riskjax.fitting.fit"), "compiled_estimate", None)
    monkeypatch.setattr(StandardMixture, "_tail_mean", None)
    by_returns, by_level = jax.grad(loss, (0, 1))(returns, 0.9)

    def slope(move, rise):
        above, below = (float(loss(returns + step * move, 0.9 + step * rise)) for step in (1e-3, -1e-3))
        return (above - below) / 2e-3

    assert (by_returns * direction).sum() == pytest.approx(slope(direction, 0), rel=1e-3)
    assert by_level == pytest.approx(slope(0, 0.01) * 100, rel=1e-6)
