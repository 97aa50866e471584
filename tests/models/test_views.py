"""Own means, views, horizons and shocks, against closed forms, SciPy and direct integration."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import riskjax as rj

NAMES = ["KO", "PEP", "SPY"]
LOADINGS, SPECIFIC = np.array([[0.008, 0.003], [0.007, 0.004], [0.01, -0.001]]), np.array([5e-5, 8e-5, 1e-5])
SIGMA, MU, GAMMA = (
    LOADINGS @ LOADINGS.T + np.diag(SPECIFIC),
    np.array([8e-4, 6e-4, 1e-3]),
    np.array([-4e-4, -1e-4, -7e-4]),
)
MIXTURE = rj.NMVM(rj.GIG(-0.5, 1.2, 0.8), MU, GAMMA, SIGMA, NAMES)
ROWS = 4e-4 + np.random.default_rng(0).standard_t(5, (400, 3)) @ np.linalg.cholesky(SIGMA).T
SCENARIOS = rj.Scenarios(ROWS, smoothing=0.4, names=NAMES)
MODELS = {"mixture": MIXTURE, "scenarios": SCENARIOS}
WEIGHTS = np.array([0.5, -0.2, 0.7])
either_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


class LogNormal(rj.MixingLaw):
    width: float

    def logpdf(self, z):
        return -jnp.log(z) - (jnp.log(z) / self.width) ** 2 / 2


@either_model
def test_with_mean_sets_the_means_that_are_named_and_keeps_all_else(model):
    moved = model.with_mean(pd.Series({"SPY": 0.0756, "KO": 0.0}), periods_per_year=252)
    assert moved.mean() == pytest.approx([0, float(model.mean()[1]), 3e-4], abs=1e-17)
    assert moved.covariance() == pytest.approx(np.asarray(model.covariance()))
    assert jax.jacobian(lambda mean: model.with_mean(mean).mean())(np.zeros(3)) == pytest.approx(np.eye(3))


@either_model
def test_means_in_another_unit_are_noticed(model):
    with pytest.warns(rj.RiskjaxWarning, match="KO.*look annual"):
        model.with_mean({"KO": 0.07})
    with pytest.warns(rj.RiskjaxWarning, match="percent"):
        model.with_mean({"KO": 7}, periods_per_year=252)
    with pytest.raises(rj.InputError, match="PEP is missing"):
        model.with_mean({"PEP": np.nan})
    with pytest.raises(rj.InputError, match="Did you mean 'PEP'"):
        model.with_mean({"PEPP": 1e-4})


@either_model
def test_views_give_black_and_littermans_means(model):
    views = [rj.View({"KO": 1, "PEP": -1}, 1e-3, 0.3), rj.View("SPY", -5e-4, 0.8)]
    mean, covariance, picks = (
        np.asarray(model.mean()),
        np.asarray(model.covariance()),
        np.array([[1, -1, 0], [0, 0, 1]]),
    )
    doubt = np.diag(picks @ covariance @ picks.T) * np.array([0.7 / 0.3, 0.2 / 0.8])
    precision = np.linalg.inv(covariance)
    expected = np.linalg.solve(precision + picks.T / doubt @ picks, precision @ mean + picks.T / doubt @ [1e-3, -5e-4])
    found = np.asarray(model.with_views(views).mean())
    assert picks @ found == pytest.approx(picks @ expected, rel=1e-10)
    assert found == pytest.approx(expected, rel=1e-10 if model is MIXTURE else 0.05)


@either_model
def test_a_lone_view_moves_its_mean_by_its_confidence(model):
    def moved(mean, confidence):
        return model.with_views([rj.View("KO", mean, confidence)]).mean()[0]

    own = float(model.mean()[0])
    value, slopes = jax.value_and_grad(moved, (0, 1))(2e-3, 0.25)
    assert [value, *slopes] == pytest.approx([own + 0.25 * (2e-3 - own), 0.25, 2e-3 - own], rel=1e-9)


def test_views_on_scenarios_take_the_probabilities_of_least_relative_entropy():
    tilt = optimize.brentq(lambda tilt: special.softmax(tilt * ROWS[:, 0]) @ ROWS[:, 0] - 3e-3, -100, 100, xtol=1e-13)
    viewed = SCENARIOS.with_views(rj.View("KO", 3e-3))
    assert viewed.probabilities == pytest.approx(special.softmax(tilt * ROWS[:, 0]), rel=1e-9)
    assert np.array_equal(viewed.returns, ROWS)


@either_model
def test_views_that_conflict_are_named_and_views_that_agree_are_not(model):
    views = [rj.View("KO", 1e-3), rj.View("SPY", 1e-4), rj.View("PEP", 2e-4, name="cola")]
    with pytest.raises(rj.InputError, match=r"hold: view 1 \(on KO\), view 'cola', view 4 \(on KO, PEP\)\."):
        model.with_views([*views, rj.View({"KO": 1, "PEP": -1}, 1e-4)])
    assert model.with_views([*views, rj.View({"KO": 1, "PEP": -1}, 8e-4)]).mean() == pytest.approx([1e-3, 2e-4, 1e-4])


def test_a_view_beyond_every_scenario_is_refused_and_one_near_the_edge_is_pointed_out():
    with pytest.warns(rj.RiskjaxWarning, match="annual"), pytest.raises(rj.InputError, match=r"give view 1 \(on KO\)"):
        SCENARIOS.with_views([rj.View("KO", 0.5)])
    with pytest.warns(rj.RiskjaxWarning) as told:
        assert SCENARIOS.with_views([rj.View("KO", 0.03)]).mean()[0] == pytest.approx(0.03)
    assert "few scenarios" in str(told[-1].message)


def test_the_model_of_a_sum_has_the_power_of_the_characteristic_function():
    expected = complex(MIXTURE.portfolio(WEIGHTS).cf(30.0)) ** 10
    assert MIXTURE.over(10).portfolio(WEIGHTS).cf(30.0) == pytest.approx(expected, rel=1e-10)
    traced = jax.jit(lambda model: model.over(10).mixing)
    assert jax.tree.leaves(traced(MIXTURE)) == pytest.approx([-0.5, 120, 0.8])
    assert np.isnan(traced(rj.NMVM(rj.GIG(1.0, 1.0, 1.0), MU, GAMMA, SIGMA, NAMES)).lam)


@pytest.mark.parametrize("model", [SCENARIOS, rj.NMVM(rj.InverseGamma(3.0, 2.0), MU, GAMMA, SIGMA)])
def test_a_sum_that_is_not_exact_is_refused_with_the_bootstrap(model):
    with pytest.raises(rj.InputError, match=r"Scenarios\.bootstrap"):
        model.over(10)


def shocked_cdf(density, x):
    """Of the book given SPY at -8%, from the joint normal law of the two at each `z`."""
    slope = WEIGHTS @ SIGMA[2] / SIGMA[2, 2]
    left = WEIGHTS @ SIGMA @ WEIGHTS - slope**2 * SIGMA[2, 2]

    def weight(z):
        return density(z) * stats.norm.pdf(-0.08, MU[2] + GAMMA[2] * z, np.sqrt(z * SIGMA[2, 2]))

    def below(z):
        mean = WEIGHTS @ (MU + GAMMA * z) + slope * (-0.08 - MU[2] - GAMMA[2] * z)
        return weight(z) * stats.norm.cdf(x, mean, np.sqrt(z * left))

    return np.divide(*(integrate.quad(each, 0, np.inf, epsabs=0)[0] for each in (below, weight)))


@pytest.mark.parametrize(
    ("mixing", "density"),
    [
        (MIXTURE.mixing, lambda z: z**-1.5 * np.exp(-(1.2 / z + 0.8 * z) / 2)),
        (rj.InverseGamma(3.0, 2.0), stats.invgamma(3, scale=2).pdf),
        (LogNormal(0.8), stats.lognorm(0.8).pdf),
        (rj.TemperedStableSubordinator(1.0, 1 / np.pi, 1.0), stats.invgauss(1).pdf),
    ],
    ids=["gig", "inverse gamma", "user's", "tempered stable"],
)
def test_a_shocked_mixture_is_the_ratio_of_integrals_over_its_mixing_law(mixing, density):
    law = rj.stress(rj.NMVM(mixing, MU, GAMMA, SIGMA, NAMES), WEIGHTS, {"SPY": -0.08})
    assert law.cdf(-0.1) == pytest.approx(shocked_cdf(density, -0.1), rel=1e-7)


def test_a_shocked_normal_model_has_the_regressions_mean():
    others = rj.NMVM(rj.Constant(), MU, 0 * MU, SIGMA, NAMES).given({"SPY": -0.05, "KO": 0.01})
    slopes = np.linalg.solve(SIGMA[::2, ::2], SIGMA[1, ::2])
    assert others.names == ("PEP",)
    assert others.mean() == pytest.approx(MU[1] + slopes @ ([0.01, -0.05] - MU[::2]))


@pytest.mark.parametrize("dispersion", [None, rj.Factors(LOADINGS, SPECIFIC)], ids=["own", "factors"])
def test_shocked_scenarios_are_the_draws_that_fall_near_the_shock(dispersion):
    model = rj.Scenarios(ROWS, None, 0.4, dispersion, NAMES)
    draws = np.asarray(model.sample(jax.random.key(0), 1_000_000))
    near = draws[abs(draws[:, 2] + 0.025) < 1e-3]
    books, law = np.sort(near[:, :2] @ WEIGHTS[:2] - 0.025 * WEIGHTS[2]), rj.stress(model, WEIGHTS, {"SPY": -0.025})
    assert law.cdf(books[len(books) // np.array([20, 2])]) == pytest.approx([0.05, 0.5], abs=1.5 / len(books) ** 0.5)
    assert model.given({"SPY": -0.025}).covariance() == pytest.approx(np.cov(near[:, :2].T), rel=0.1)


def test_two_shocks_in_turn_are_both_at_once():
    for model in MODELS.values():
        once, twice = model.given({"SPY": -0.02, "KO": 0.0}), model.given({"SPY": -0.02}).given({"KO": 0.0})
        assert [twice.mean(), twice.covariance()] == [
            pytest.approx(np.asarray(each)) for each in (once.mean(), once.covariance())
        ]


def test_factors_give_what_their_matrix_does():
    def changed(sigma):
        model = rj.NMVM(MIXTURE.mixing, MU, GAMMA, sigma, NAMES).with_views([rj.View("KO", 1e-3, 0.5)]).over(5)
        return model.given({"SPY": -0.1})

    factored, dense = changed(rj.Factors(LOADINGS, SPECIFIC)), changed(SIGMA)
    assert factored.sigma.block(slice(None)) == pytest.approx(np.asarray(dense.sigma), rel=1e-10)
    assert factored.mean() == pytest.approx(np.asarray(dense.mean()), rel=1e-10)


def test_a_book_of_shocked_assets_alone_has_a_sure_return():
    assert rj.CVaR(0.99)(rj.stress(MIXTURE, WEIGHTS, dict.fromkeys(NAMES, -0.1))) == pytest.approx(0.1)
    assert rj.CVaR(0.99)(rj.stress(SCENARIOS, {"SPY": 2.0}, {"SPY": -0.02})) == pytest.approx(0.04)


def test_a_shock_that_cannot_be_answered_is_refused_with_the_cure():
    with pytest.raises(rj.InputError, match="some smoothing"):
        rj.stress(rj.Scenarios(ROWS, names=NAMES), WEIGHTS, {"SPY": -0.1})
    clock = rj.Subordinated(rj.Gamma(2.0, 2.0), rj.InverseGaussian(1.0, 1.0))
    with pytest.raises(rj.InputError, match=r"needs its density.*smoothed"):
        rj.NMVM(clock, MU, GAMMA, SIGMA, NAMES).given({"SPY": -0.1})
    with pytest.raises(rj.InputError, match="blend"):
        rj.Scenarios(ROWS[:, [0, 2, 2]], None, 0.4, names=NAMES).given({"SPY": -0.01, "PEP": -0.02})
    with pytest.warns(rj.RiskjaxWarning, match="give -0.2"):
        MIXTURE.given({"SPY": -20})
    with pytest.warns(rj.RiskjaxWarning, match="Few scenarios"):
        SCENARIOS.given({"SPY": -0.3})
