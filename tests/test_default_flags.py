"""The other tests choose XLA's flags to compile sooner. These run each engine under the flags that users have."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import riskjax as rj

ALPHA, BETA, DELTA, MU = 60.0, -4.0, 0.008, 0.001
ASSETS = 6
FOR_TESTS = ("XLA_FLAGS", "JAX_DISABLE_MOST_OPTIMIZATIONS")


def figures():
    returns = rj.read_returns("sample:stocks").iloc[-500:, :ASSETS].to_numpy()
    model, risk = rj.fit(returns, "nig").model, rj.CVaR(0.99)
    frontier = rj.frontier(model, risk, points=5)
    # At an index of 1, NTS is NIG, but it is inverted where NIG is integrated.
    nig = rj.NIG(ALPHA, BETA, DELTA, MU)
    nts = rj.NTS(1.0, DELTA / np.pi, ALPHA, BETA, nig.mean())
    return {
        "cvar": [risk(nig), risk(nts)],
        "slope": jax.grad(lambda beta: risk(rj.NIG(ALPHA, beta, DELTA, MU)))(BETA),
        "certified": frontier.ok,
        "risks": [frontier.risk, np.array([risk(model.portfolio(weights)) for weights in frontier.weights])],
    }


@pytest.fixture(scope="module")
def found():
    environment = {name: value for name, value in os.environ.items() if name not in FOR_TESTS}
    run = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return {name: np.array(value) for name, value in json.loads(run.stdout).items()}


def scipys_cvar(beta):
    law = stats.norminvgauss(ALPHA * DELTA, beta * DELTA, MU, DELTA)
    accuracy = {"epsabs": 0, "epsrel": 1e-12}
    quantile = optimize.brentq(lambda x: law.expect(lambda _: 1, lb=-1, ub=x, **accuracy) - 0.01, -0.1, 0)
    return law.expect(lambda x: quantile - x, lb=-1, ub=quantile, **accuracy) / 0.01 - quantile


def test_both_engines_give_scipys_cvar(found):
    assert found["cvar"] == pytest.approx(scipys_cvar(BETA), rel=1e-9)


def test_a_gradient_is_the_slope_of_scipys_cvar(found):
    assert found["slope"] == pytest.approx((scipys_cvar(BETA + 0.01) - scipys_cvar(BETA - 0.01)) / 0.02, rel=1e-6)


def test_a_frontier_is_certified_and_has_the_risks_of_its_weights(found):
    assert found["certified"].all()
    np.testing.assert_allclose(*found["risks"], rtol=1e-8)


if __name__ == "__main__":
    print(json.dumps({name: np.asarray(value).tolist() for name, value in figures().items()}))
