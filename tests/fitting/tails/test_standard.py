import numpy as np
import pytest

import riskjax as rj
from riskjax.fitting.family import Nodes
from riskjax.fitting.likelihood.posterior import on_grid
from riskjax.fitting.tails.history import historical_tails
from riskjax.fitting.tails.standard import moments, standard_cvar

MASSES = np.array([0.3, 0.05, 0.01])


@pytest.mark.parametrize("skew", [-0.6, 0.0, 0.4])
@pytest.mark.parametrize(
    "gig", [(-0.5, 0.02, 0.02), (-0.5, 300, 300), (0.15, 0, 0.3), (-2.25, 4.5, 0), (1, 1e-4, 2)], ids=str
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_fixed_rule_gives_the_engines_cvar(gig, skew):
    nodes, mixing = Nodes(*on_grid(*np.array(gig, float)[:, None])), rj.GIG(*gig)
    mean, variance = float(mixing.mean()), float(mixing.variance())
    np.testing.assert_allclose(np.ravel(moments(nodes)), [mean, variance / mean**2], rtol=1e-7)
    slope = skew / variance**0.5
    law = rj.NormalMixture(mixing, -slope * mean, slope, ((1 - skew**2) / mean) ** 0.5)
    with np.errstate(all="ignore"):
        found = standard_cvar(nodes, np.full((1, 3), skew), MASSES, np.zeros(3))[0]
    np.testing.assert_allclose(found, [rj.CVaR(1 - mass)(law) for mass in MASSES], rtol=1e-5)


def test_a_historical_tail_counts_the_fraction_of_the_boundary_return():
    returns = np.array([[2, -3, -1, 0, 0, 1, 1, 2, -5, 3.0]]).T
    quantiles, cvars = historical_tails(returns, np.full(10, 0.1), np.array([0.25, 0.3, 0.05]))
    np.testing.assert_allclose(quantiles[:, 0], [-1, -1, -5])
    np.testing.assert_allclose(cvars[:, 0], [3.4, 3, 5])
