import jax
import numpy as np
import pytest

import riskjax as rj
from experiments.references import reference

PAPER = reference("portfolio.json")
CASES = PAPER["computed_risk_of_model_with_location"]


def paper_model(mixing=None, skew=1.0):
    values = PAPER["model_with_location"]
    mixing = mixing or rj.GIG(values["lam"], values["chi"], values["psi"])
    return rj.NMVM(mixing, values["mu"], skew * np.array(values["gamma"]), values["sigma"], names=PAPER["assets"])


@pytest.mark.parametrize(
    ("measure", "method", "column"),
    [(rj.CVaR, "exact", "cvar"), (rj.CVaR, "two_point", "two_point_cvar"), (rj.VaR, "exact", "value_at_risk")],
)
def test_the_profile_gives_the_reference_risk(measure, method, column):
    for case in CASES:
        profile = rj.risk_profile(paper_model(), measure(case["level"]), method)
        assert profile(case["weights"]) == pytest.approx(case[column], rel=1e-10)


def test_its_gradient_and_the_contributions_are_the_reference_ones():
    for case in CASES:
        weights, risk = np.array(case["weights"]), rj.CVaR(case["level"])
        np.testing.assert_allclose(
            jax.grad(rj.risk_profile(paper_model(), risk))(weights), case["cvar_gradient"], rtol=1e-9
        )
        by_name = dict(reversed(list(zip(PAPER["assets"], weights, strict=True))))
        np.testing.assert_allclose(
            rj.contributions(paper_model(), risk, by_name), weights * case["cvar_gradient"], rtol=1e-9
        )


def test_contributions_over_a_horizon_sum_to_the_risk_of_the_sum():
    model, weights = paper_model(rj.GIG(-0.5, 1.0, 1.0)), np.full(5, 0.2)
    total = rj.CVaR(0.99)(model.portfolio(weights).over(10))
    assert rj.contributions(model, rj.CVaR(0.99), weights, horizon=10).sum() == pytest.approx(float(total), rel=1e-9)


@pytest.mark.parametrize(
    ("mixing", "skew"),
    [((-1.6, 1.2, 0.0), 5.0), ((0.3, 0.0, 0.6), 60.0), ((-0.5, 1.0, 1.0), 0.0)],
    ids=["skew-t boundary", "gamma pole and strong skew", "no skew"],
)
def test_the_exact_profile_keeps_its_digits_where_it_is_not_analytic(mixing, skew):
    model, risk = paper_model(rj.GIG(*mixing), skew), rj.CVaR(0.95)
    weights = np.random.default_rng(0).normal(size=(200, 5))
    direct = jax.vmap(lambda w: risk(model.portfolio(w)))(weights)
    np.testing.assert_allclose(jax.vmap(rj.risk_profile(model, risk))(weights), direct, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("unit", [1e-16, 1e12])
def test_the_profile_is_in_the_models_own_unit_of_the_mixing_variable(unit):
    given, risk = paper_model(), rj.CVaR(CASES[0]["level"])
    mixing = rj.GIG(given.mixing.lam, given.mixing.chi * unit, given.mixing.psi / unit)
    profile = rj.risk_profile(rj.NMVM(mixing, given.mu, given.gamma / unit, given.sigma / unit), risk)
    assert profile(CASES[0]["weights"]) == pytest.approx(CASES[0]["cvar"], rel=1e-10)
    reach = np.sqrt(given.gamma @ np.linalg.solve(given.sigma, given.gamma) / unit)
    np.testing.assert_allclose(profile.reach, reach, rtol=1e-12)
    np.testing.assert_allclose(profile.standard(reach), risk(rj.NormalMixture(mixing, 0.0, reach, 1.0)), rtol=1e-10)


def test_the_piecewise_profile_lies_between_the_exact_one_and_the_chord():
    exact, lines, chord = (
        rj.risk_profile(paper_model(), rj.CVaR(0.95), method) for method in ("exact", "piecewise", "two_point")
    )
    a = np.linspace(-1, 1, 65) * exact.reach
    excess = lines.standard(a) - exact.standard(a)
    np.testing.assert_allclose(excess[::4], 0, atol=1e-10)
    # The error falls with the square of the spacing, which is a sixteenth of the chord's.
    assert excess.max() == pytest.approx(float((chord.standard(a) - exact.standard(a)).max() / 256), rel=0.1)
    assert np.isnan(exact.standard(2 * exact.reach))


def test_a_symmetric_power_tail_has_a_profile_though_any_skew_would_make_it_infinite():
    def deviation(mu, skew=0.0):
        model = rj.NMVM(rj.InverseGamma(1.75, 1.75), mu, np.full(2, skew), np.eye(2))
        return rj.risk_profile(model, rj.StandardDeviation())(np.full(2, 0.5))

    assert jax.value_and_grad(deviation)(np.zeros(2))[0] == pytest.approx(np.sqrt(1.75 / 0.75 / 2), rel=1e-12)
    with pytest.raises(rj.InputError, match="infinite"):
        deviation(np.zeros(2), 0.1)


@pytest.mark.parametrize("horizon", [0, [5, 10], "ten"])
def test_a_bad_horizon_is_refused(horizon):
    with pytest.raises(rj.InputError, match="horizon"):
        rj.contributions(paper_model(), rj.CVaR(0.99), np.full(5, 0.2), horizon=horizon)


def test_spectral_weights_that_miss_one_by_rounding_give_the_same_risk_through_the_profile():
    model = rj.NMVM(rj.Constant(), [0.01, 0.02], [0, 0], 1e-4 * np.eye(2))
    risk, weights = rj.Spectral([0.9, 0.95, 0.99], [0.33333] * 3), np.array([0.4, 0.6])
    assert rj.risk_profile(model, risk)(weights) == pytest.approx(float(risk(model.portfolio(weights))), rel=1e-10)
