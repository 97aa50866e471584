"""Scenario models against SciPy's normal mixtures and sorted history."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import riskjax as rj

RNG = np.random.default_rng(0)
ROWS = 0.01 * RNG.standard_t(4, (200, 3)) @ np.array([[1, 0.5, 0.2], [0, 1, 0.3], [0, 0, 0.6]]) + 0.001
CHANCES = RNG.dirichlet(np.full(200, 5.0))
WEIGHTS = np.array([0.7, -0.2, 0.5])
TABLE = pd.DataFrame(ROWS, pd.bdate_range("2020", periods=200), list("ABC"))
FACTORS = rj.Factors(np.array([[0.01], [0.005], [0.002]]), np.array([1e-4, 2e-4, 5e-5]))
CVAR = rj.CVaR(0.95)


def components(smoothing, rows=ROWS, chances=CHANCES, weights=WEIGHTS, dispersion=None):
    mean, own = chances @ rows, np.cov(rows.T, aweights=chances, ddof=0)
    scales = ((rows - mean) ** 2 / own.diagonal()).mean(1)
    variance = weights @ (own if dispersion is None else dispersion) @ weights
    return (mean + np.sqrt(1 - smoothing) * (rows - mean)) @ weights, np.sqrt(smoothing * scales * variance)


def reference_cvar(smoothing, rows=ROWS, chances=CHANCES, weights=WEIGHTS, dispersion=None):
    chances = chances / chances.sum()
    centres, deviations = components(smoothing, rows, chances, weights, dispersion)
    if not smoothing:
        return min(chances @ np.maximum(t - centres, 0) / 0.05 - t for t in centres)
    quantile = optimize.brentq(lambda x: chances @ stats.norm.cdf(x, centres, deviations) - 0.05, -1, 1, xtol=1e-16)
    d = (quantile - centres) / deviations
    return chances @ (deviations * stats.norm.pdf(d) - centres * stats.norm.cdf(d)) / 0.05


@jax.jit
def cvar_and_slopes(smoothing, rows, chances, weights):
    def cvar(smoothing, rows, chances, weights):
        return CVAR(rj.Scenarios(rows, chances, smoothing).portfolio(weights))

    return jax.value_and_grad(cvar, (0, 1, 2, 3))(smoothing, rows, chances, weights)


def test_every_measure_of_smoothed_scenarios_is_that_of_the_normal_mixture():
    law, (centres, deviations) = rj.Scenarios(ROWS, CHANCES, 0.4).portfolio(WEIGHTS), components(0.4)

    def below(function, x):
        def integrand(y):
            return function(y) * (CHANCES @ stats.norm.pdf(y, centres, deviations))

        return integrate.quad(integrand, -0.6, x, epsabs=0)[0]

    def cgf(s):
        return special.logsumexp(s * centres + (s * deviations) ** 2 / 2, b=CHANCES)

    quantile = -float(rj.VaR(0.95)(law))
    evar = optimize.minimize_scalar(lambda s: (cgf(-s) - np.log(0.05)) / s, bounds=(1, 500), options={"xatol": 1e-7})
    assert below(lambda y: 1, quantile) == pytest.approx(0.05, rel=1e-9)
    assert CVAR(law) == pytest.approx(reference_cvar(0.4), rel=1e-12)
    assert rj.EVaR(0.95)(law) == pytest.approx(evar.fun, rel=1e-10)
    assert rj.LowerPartialMoment(2)(law) == pytest.approx(below(lambda y: y**2, 0), rel=1e-7)
    assert rj.TailEntropic(0.95, 9.0)(law) == pytest.approx(np.log(below(lambda y: np.exp(-9 * y), quantile)) / 9)
    assert law.pdf(0.01) == pytest.approx(CHANCES @ stats.norm.pdf(0.01, centres, deviations), rel=1e-12)
    mean, variance = CHANCES @ ROWS @ WEIGHTS, np.cov(ROWS @ WEIGHTS, aweights=CHANCES, ddof=0)
    assert law.excess_kurtosis() == pytest.approx(below(lambda y: (y - mean) ** 4, 0.6) / variance**2 - 3, rel=1e-5)


def test_unsmoothed_scenarios_count_the_fraction_of_the_boundary_row():
    law = rj.Scenarios(np.array([-5, -3, -1, 0, 0, 1, 1, 2, 2, 3]) / 100).portfolio([1.0])
    assert [rj.VaR(0.75)(law), rj.CVaR(0.75)(law), rj.VaR(0.7)(law)] == pytest.approx([0.01, 0.034, 0.01])
    with pytest.warns(rj.RiskjaxWarning, match="less than one"):
        assert CVAR(law) == pytest.approx(0.05)


def test_a_row_of_no_probability_is_no_outcome():
    law = rj.Scenarios([[-0.9], [-0.01], [0.02]], [0, 0.5, 0.5]).portfolio([1.0])
    assert [law.ppf(0), rj.VaR(0.5)(law), rj.EVaR(0.5)(law)] == pytest.approx([-0.01, 0.01, 0.01])


@pytest.mark.parametrize("smoothing", [0.0, 1e-6, 0.4])
def test_slopes_in_the_smoothing_rows_probabilities_and_weights_are_finite_differences(smoothing):
    arguments = [smoothing, ROWS, CHANCES, WEIGHTS]
    value, slopes = cvar_and_slopes(*arguments)
    assert value == pytest.approx(reference_cvar(*arguments), rel=1e-11)
    for place in range(smoothing == 0, 4):
        step = 1e-6 * np.random.default_rng(place).normal(size=np.shape(arguments[place])) * arguments[place]
        ends = [
            reference_cvar(*arguments[:place], arguments[place] + move, *arguments[place + 1 :])
            for move in (step, -step)
        ]
        assert np.sum(slopes[place] * step) == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-5, abs=2e-16)


def test_a_tail_that_ends_in_a_gap_between_rows_has_its_slope():
    slope = cvar_and_slopes(1e-14, ROWS, np.full(200, 1 / 200), WEIGHTS)[1][3]
    assert slope == pytest.approx(-ROWS[np.argsort(ROWS @ WEIGHTS)[:10]].mean(0), rel=1e-5)


def test_bad_values_under_a_transformation_are_nan():
    assert np.isnan(cvar_and_slopes(1.5, ROWS, CHANCES, WEIGHTS)[0])
    assert np.isnan(cvar_and_slopes(0.4, ROWS, 2 * CHANCES, WEIGHTS)[0])


def test_tied_rows_share_the_contributions():
    model = rj.Scenarios([[-0.02, 0.0], [0.0, -0.02], [0.01, 0.01], [0.02, 0.0]])
    assert rj.contributions(model, rj.CVaR(0.5), [1.0, 1.0]) == pytest.approx([0.01, 0.01])


def test_a_dispersion_takes_its_share_of_the_covariance_and_of_the_draws():
    model, matrix = rj.Scenarios(ROWS, CHANCES, 0.4, FACTORS), np.asarray(FACTORS.block(slice(None)))
    covariance = 0.6 * np.cov(ROWS.T, aweights=CHANCES, ddof=0) + 0.4 * matrix
    assert model.mean() == pytest.approx(CHANCES @ ROWS)
    assert model.covariance() == pytest.approx(covariance)
    assert CVAR(model.portfolio(WEIGHTS)) == pytest.approx(reference_cvar(0.4, dispersion=matrix), rel=1e-12)
    draws = np.asarray(model.sample(jax.random.key(0), 200_000))
    assert np.cov(draws.T) == pytest.approx(covariance, abs=4e-6)
    assert -np.sort(draws @ WEIGHTS)[:10_000].mean() == pytest.approx(reference_cvar(0.4, dispersion=matrix), rel=0.02)


def test_assets_and_rows_are_matched_by_their_labels():
    chances, matrix = pd.Series(CHANCES, TABLE.index)[::-1], TABLE.cov().iloc[::-1, [1, 2, 0]]
    factors = rj.Factors(FACTORS.loadings[::-1], FACTORS.specific[::-1], names=list("CBA"))
    for given, plain in ((matrix, np.cov(ROWS.T)), (factors, np.asarray(FACTORS.block(slice(None))))):
        law = rj.Scenarios(TABLE, chances, 0.4, given).portfolio({"C": 0.5, "A": 0.7, "B": -0.2})
        assert CVAR(law) == pytest.approx(reference_cvar(0.4, dispersion=plain), rel=1e-12)
    assert np.array_equal(rj.Scenarios(TABLE, names=list("CAB")).returns, ROWS[:, [2, 0, 1]])
    assert np.array_equal(rj.Scenarios([{"A": 0.1, "B": 0.2}, {"B": -0.1, "A": 0}]).returns, [[0.1, 0.2], [0, -0.1]])
    assert np.array_equal(rj.Scenarios({"A": ROWS[:, 0], "B": ROWS[:, 1]}).returns, ROWS[:, :2])


def test_cash_and_an_empty_book_have_their_sure_return():
    model = rj.Scenarios(np.column_stack([ROWS[:, :2], np.full(200, 1e-4)]), CHANCES, 0.4)
    assert [CVAR(model.portfolio([0, 0, 1])), CVAR(model.portfolio([0, 0, 0]))] == pytest.approx([-1e-4, 0])
    assert CVAR(model.portfolio([0.7, -0.2, 0])) == pytest.approx(reference_cvar(0.4, ROWS[:, :2], weights=WEIGHTS[:2]))


@pytest.mark.parametrize("smoothing", [0.0, 0.4])
def test_a_wide_model_makes_no_square_array(smoothing):
    def parts(rows, loadings):
        model = rj.Scenarios(rows, None, smoothing, rj.Factors(loadings, jnp.ones(77)))
        return rj.contributions(model, CVAR, jnp.ones(77)), model.sample(jax.random.key(0), 2), model._rows()

    assert "77,77" not in str(jax.make_jaxpr(parts)(np.ones((30, 77)), np.ones((77, 2))))


def test_a_batch_of_models_maps():
    batch = rj.stack([rj.Scenarios(table, CHANCES) for table in (TABLE, 2 * TABLE[["C", "A", "B"]])])
    risks = jax.vmap(lambda model: CVAR(model.portfolio(WEIGHTS)))(batch)
    assert risks == pytest.approx(reference_cvar(0.0) * np.array([1, 2]))
    with pytest.raises(rj.InputError, match="vmap"):
        batch.portfolio(WEIGHTS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((TABLE.shift(),), "'A' at 2020-01-01 is missing"),
        ((TABLE.reset_index(),), "make it the index"),
        ((ROWS, np.ones(200)), "sum to 1"),
        ((ROWS, CHANCES[1:]), "200 scenarios"),
        ((ROWS, None, 1.0), "below 1"),
        ((ROWS, None, "auto"), "rj.fit"),
        ((ROWS, None, 0.5, np.eye(2)), "3 assets"),
        ((ROWS, None, 0.5, np.diag([1.0, -1.0, 1.0])), "eigenvalue"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(rj.InputError, match=words):
        rj.Scenarios(*arguments)


def test_prices_are_noticed():
    with pytest.warns(rj.RiskjaxWarning, match="prices"):
        rj.Scenarios(100 * (1 + TABLE).cumprod())
