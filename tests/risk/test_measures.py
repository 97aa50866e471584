import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import riskjax as rj

NORMAL, NIG = rj.Normal(0.0, 0.02), rj.NIG(2.0, -0.5, 1.5, 0.1)


def nig_tail_mean(function, top):
    def integrand(x):
        radius = np.hypot(1.5, x - 0.1)
        return function(x) * 3 * special.k1(2 * radius) / (np.pi * radius) * np.exp(1.5 * 3.75**0.5 - 0.5 * (x - 0.1))

    return integrate.quad(integrand, -80, top, epsabs=0, epsrel=1e-12, limit=200)[0]


def test_a_loss_is_positive_and_the_normal_law_has_its_closed_forms():
    measures = [
        rj.VaR(0.95),
        rj.CVaR(0.95),
        rj.EVaR(0.95),
        rj.Entropic(30.0),
        rj.LowerPartialMoment(2),
        rj.StandardDeviation(),
    ]
    z = stats.norm.ppf(0.95)
    expected = [0.02 * z, 0.4 * stats.norm.pdf(z), 0.02 * np.sqrt(2 * np.log(20)), 0.006, 0.0002, 0.02]
    assert [measure(NORMAL) for measure in measures] == pytest.approx(expected, rel=1e-13)
    assert expected[:2] == pytest.approx([0.032897, 0.041254], abs=1e-6)
    mixed = rj.Spectral([0.95, 0.5], [0.25, 0.75])(NORMAL)
    assert mixed == pytest.approx(0.25 * expected[1] + 0.75 * 0.04 * stats.norm.pdf(0), rel=1e-13)


@pytest.mark.parametrize("order", [0.3, 3])
def test_a_partial_moment_of_any_order_is_its_integral(order):
    for target in (-6.0, 0.0, 4.0):
        expected = nig_tail_mean(lambda x, target=target: (target - x) ** order, target)
        assert rj.LowerPartialMoment(order, target)(NIG) == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_fractional_moment_passes_a_pole_and_knows_when_it_is_infinite():
    # With no skew, E|X|^k = E Z^(k/2) · E|N|^k.
    half = (
        special.gamma(0.2 + 0.75) / special.gamma(0.2) / 0.2**0.75 * 2**0.75 * special.gamma(1.25) / np.sqrt(np.pi) / 2
    )
    assert rj.LowerPartialMoment(1.5)(rj.VarianceGamma(0.0, 0.0, 1.0, 0.2)) == pytest.approx(half, rel=1e-10)
    assert rj.LowerPartialMoment(1.5, 0.3)(rj.VarianceGamma(0.0, 0.0, 1.0, 0.2)) > half
    assert rj.LowerPartialMoment(1.5)(rj.SkewT(3.0, 0.0, -0.1, 1.0)) == np.inf


def test_the_entropic_measures_are_their_integrals_and_infinite_beyond_the_strip():
    quantile = -rj.VaR(0.9)(NIG)
    assert rj.Entropic(0.8)(NIG) == pytest.approx(
        np.log(nig_tail_mean(lambda x: np.exp(-0.8 * x), 40)) / 0.8, rel=1e-11
    )
    expected = np.log(nig_tail_mean(lambda x: np.exp(-0.8 * x), quantile)) / 0.8
    assert rj.TailEntropic(0.9, 0.8)(NIG) == pytest.approx(expected, rel=1e-11)
    assert rj.Entropic(1.6)(NIG) == rj.TailEntropic(0.9, 1.6)(NIG) == np.inf


@pytest.mark.parametrize(
    ("lam", "psi", "at_the_end"), [(1.0, 2.0, False), (-0.5, 1e-5, False), (-3.0, 0.1, True), (-3.0, 0.0, True)]
)
def test_evar_is_the_least_bound_also_at_the_end_of_the_strip(lam, psi, at_the_end):
    def integral(psi):
        return (
            2 * psi ** (-lam / 2) * mpmath.besselk(lam, mpmath.sqrt(psi)) if psi > 0 else special.gamma(-lam) / 2**lam
        )

    def bound(s):
        return float(mpmath.log(integral(psi + 0.6 * s - s * s) / integral(psi) / 0.01)) / s

    end = 0.3 + np.sqrt(0.09 + psi)
    least = optimize.minimize_scalar(lambda gap: bound(end * (1 - np.exp(gap))), bounds=(-33, -0.01)).fun
    assert rj.EVaR(0.99)(rj.GeneralizedHyperbolic(lam, 1.0, psi, 0.0, 0.3, 1.0)) == pytest.approx(least, rel=1e-10)
    assert (bound(end * (1 - 1e-14)) < least * (1 + 1e-11)) == at_the_end


@pytest.mark.parametrize("law_of", [rj.Empirical, lambda returns: rj.Scenarios(returns[:, None]).portfolio([1.0])])
@pytest.mark.parametrize("level", [0.99, 0.995])
def test_evar_is_the_least_bound_where_the_worst_outcomes_all_but_fill_the_tail(law_of, level):
    rng = np.random.default_rng(0)
    for _ in range(100):
        above = np.sort(rng.standard_t(5, 202))
        above -= above[0]
        above[1] *= 10 ** -rng.uniform(0, 4)
        worst = rng.choice([-4, -1000])

        def bound(log_unit, above=above):
            return np.exp(log_unit) * (special.logsumexp(-above / np.exp(log_unit)) - np.log(202 * (1 - level)))

        least = optimize.minimize_scalar(bound, bounds=(-30, 5), options={"xatol": 1e-10}).fun - worst
        assert rj.EVaR(level)(law_of((above + worst) * 1e-4)) == pytest.approx(least * 1e-4, rel=1e-10)


def test_entropic_risk_keeps_its_digits_at_a_tiny_aversion():
    as_gh = rj.GeneralizedHyperbolic(-0.5, 1.5**2, 3.75, 0.1, -0.5, 1.0)
    for aversion in (1e-12, 5e-6, 3e-5):
        rise = aversion * (1 + aversion)
        expected = 1.5 * rise / (3.75**0.5 + np.sqrt(3.75 - rise)) / aversion - 0.1
        assert rj.Entropic(aversion)(as_gh) == pytest.approx(expected, rel=1e-9)


def test_evar_of_a_power_tail_is_infinite():
    for gamma in (0.0, -0.3):
        assert rj.EVaR(0.99)(rj.GeneralizedHyperbolic(-3.0, 1.0, 0.0, 0.0, gamma, 1.0)) == np.inf


@pytest.mark.parametrize(
    ("level", "meant"), [(95, "0.95"), (0.05, "0.95"), (99.9, "0.999"), (0.01, "0.99"), (1.0, "0.99")]
)
def test_a_mistaken_level_gets_the_one_that_was_meant(level, meant):
    with pytest.raises(rj.InputError, match=f"confidence.*use {meant}\\. Got"):
        rj.CVaR(level)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rj.CVaR(0.99)(np.zeros(5)), r"rj\.Empirical"),
        (lambda: rj.CVaR(0.99)(rj.NMVM(rj.Constant(), [0], [0], [[1]])), r"portfolio\(weights\)"),
        (lambda: rj.CVaR([0.95, 0.99])(NORMAL), "vmap"),
        (lambda: rj.Entropic(0.0), "aversion must be positive"),
        (lambda: rj.Spectral([0.95, 0.99], [0.5, 0.6]), "sum to 1"),
        (lambda: rj.Spectral([0.95, 0.99], [1.0]), "a weight for each"),
        (lambda: rj.Spectral([95, 99], [0.5, 0.5]), r"use 0\.95"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(rj.InputError, match=message):
        call()


def test_a_users_measure_may_define_either_evaluate_or_the_call():
    class ByEvaluate(rj.RiskMeasure):
        level: float

        def evaluate(self, law):
            quantile = law.ppf(1 - self.level)
            return law.partial_moment(1, quantile) / (1 - self.level) - quantile

    class ByCall(rj.RiskMeasure):
        level: float

        def __call__(self, law):
            return ByEvaluate(self.level).evaluate(law)

    assert [ByEvaluate(0.95)(NORMAL), ByCall(0.95).evaluate(NORMAL)] == pytest.approx([0.04125425615] * 2)


def test_tail_entropic_takes_a_threshold_in_place_of_a_level():
    risk = rj.TailEntropic(aversion=30.0, threshold=-0.01)(rj.Normal(0.0, 0.02))
    assert risk == pytest.approx((0.18 + stats.norm.logcdf(-0.5 + 0.6)) / 30, rel=1e-12)
    for arguments in (0.99, 2.0, -0.01), (None, 2.0), (0.99,):
        with pytest.raises(rj.InputError, match="either a level or a threshold"):
            rj.TailEntropic(*arguments)
