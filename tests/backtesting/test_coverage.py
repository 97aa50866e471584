import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskjax as rj


def breached(days, dates=250):
    return np.where(np.isin(np.arange(dates), days), -0.03, 0.001)


def test_no_breach_in_250_days_is_a_number():
    tests = rj.coverage(breached([]), 0.02, 0.99)
    assert tests.kupiec == pytest.approx((5.025168, 0.0249815), abs=1e-6)
    assert tests.independence == (0, 1)
    assert (tests.breaches, tests.observations, tests.expected) == (0, 250, pytest.approx(2.5))


def test_a_breach_every_day_is_a_number():
    assert rj.coverage(breached(range(250)), 0.02).kupiec.statistic == pytest.approx(-500 * np.log(0.01))


def test_the_statistics_are_scipys_likelihood_ratios():
    tests = rj.coverage(breached([10, 11, 12, 100, 200, 201]), np.full(250, 0.02), 0.99)
    kupiec = stats.power_divergence([244, 6], [247.5, 2.5], lambda_="log-likelihood")
    independence = stats.chi2_contingency([[240, 3], [3, 3]], correction=False, lambda_="log-likelihood")
    both = kupiec.statistic + independence.statistic
    expected = [kupiec[:2], independence[:2], (both, stats.chi2.sf(both, 2))]
    np.testing.assert_allclose(tests.to_frame(), expected, rtol=1e-10)
    assert tests.rate == 6 / 250


@pytest.mark.parametrize(("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_the_traffic_light_has_the_basel_zones(count, zone):
    tests = rj.coverage(breached(range(count)), 0.02)
    assert (tests.traffic_light, tests.cumulative) == (zone, pytest.approx(stats.binom.cdf(count, 250, 0.01)))


def test_no_breach_is_green_however_few_the_dates():
    assert rj.coverage([0.0, 0.01], 0.02).traffic_light == "green"


def test_series_are_matched_by_date():
    returns = pd.Series(breached([3, 240]), pd.bdate_range("2020-01-01", periods=250))
    tests = rj.coverage(returns, pd.Series(0.02, returns.index[100:]))
    assert (tests.observations, tests.breaches) == (150, 1)
    with pytest.raises(rj.InputError, match="lacks 50 of the forecasts' dates"):
        rj.coverage(returns[:200], pd.Series(0.02, returns.index))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((breached([]), 0.02, 99), "0.99"),
        ((breached([]), 0.02, 0.01), "0.99"),
        ((breached([]), -0.02), "positive loss"),
        ((breached([]), np.ones(3)), "for 250 returns"),
        ((np.zeros((5, 2)), 0.02), "one series"),
        (([], 0.02), "one series"),
        (([0.1, np.nan], 0.02), "row 1"),
    ],
)
def test_bad_forecasts_are_refused(arguments, words):
    with pytest.raises(rj.InputError, match=words):
        rj.coverage(*arguments)


def test_a_batch_of_tests_equals_the_single_ones_and_marks_nan():
    returns = np.stack([breached([5, 6, 90]), breached([]) * np.nan])
    tests = jax.jit(jax.vmap(lambda x: (rj.coverage(x, 0.02).conditional, rj.shortfall_test(x, 0.02, 0.025))))(returns)
    alone = rj.coverage(returns[0], 0.02).conditional, rj.shortfall_test(returns[0], 0.02, 0.025)
    np.testing.assert_allclose(np.array(tests)[..., 0], alone)
    assert np.isnan(np.array(tests)[..., 1]).all()


def test_the_shortfall_test_has_its_size_and_sees_tails_that_are_too_thin():
    rng = np.random.default_rng(0)
    var, cvar = stats.norm.ppf(0.975), stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025
    right = np.array([rj.shortfall_test(rng.normal(size=1000), var, cvar, 0.975) for _ in range(1000)])
    assert right[:, 0].mean() == pytest.approx(0, abs=0.005)
    assert np.mean(right[:, 1] < 0.05) == pytest.approx(0.05, abs=0.02)
    # The same VaR, and heavier tails beyond it.
    heavy = rng.standard_t(3, 4000) * var / stats.t.ppf(0.975, 3)
    assert rj.shortfall_test(heavy, var, cvar, 0.975).p_value < 1e-4
    assert rj.shortfall_test(breached([]), var, cvar).p_value == 1
    with pytest.raises(rj.InputError, match="above its var"):
        rj.shortfall_test(heavy, cvar, var)
