"""The two engines share no code, so `Summed(mixture, 1)` checks each against the other."""

import numpy as np
import pytest
from scipy import stats

import riskjax as rj
from experiments.references import reference
from riskjax.laws.law import Summed


def generalised(row):
    """Each family as a generalised hyperbolic law, so that all share one program."""
    mixing, mu, gamma, sigma = getattr(rj, row["law"])(**row["params"])._mixture()
    return rj.GeneralizedHyperbolic(*mixing._gig(), mu, gamma, sigma)


ROWS = [row for row in reference("mixtures.jsonl") if row["law"] != "NWIG"]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_the_contour_gives_the_reference_values_of_a_mixture(row):
    law = generalised(row)
    # A power tail is what remains of the whole, which has nine digits down to about 1e-5.
    # So is a tail that falls like x^-60 long before its exponential rate takes over.
    least = 1e-4 if law.psi == 0 or law.lam < -50 else 0
    points = [point for point in row["points"] if min(point["cdf"], point["sf"]) > least]
    x, cdf, sf = (np.resize([point[name] for point in points], 12) for name in ("x", "cdf", "sf"))
    np.testing.assert_allclose(Summed(law, 1).cdf(x), cdf, rtol=1e-9)
    np.testing.assert_allclose(Summed(law, 1).sf(x), sf, rtol=1e-9)


def test_two_periods_of_a_weighted_mixture_are_its_convolution():
    """Against the quadrature's density, which the trapezoid rule convolves to twelve digits."""
    law, y = rj.NWIG(6, 1.4, -0.5, 0.8, 0.1), np.arange(-50, 30, 0.1)
    expected = 0.1 * (np.asarray(law.pdf(np.stack([y, 1.5 - y]))).prod(axis=0)).sum()
    assert law.over(2).pdf(1.5) == pytest.approx(expected, rel=1e-10)


def test_the_sum_of_cauchy_periods_is_cauchy():
    x = np.linspace(-900, 700, 12)
    law = rj.GeneralizedHyperbolic(-0.5, 1.0, 0.0, 0.0, 0.0, 1.0).over(2).over(5)
    np.testing.assert_allclose(law.cdf(x), stats.cauchy(0, 10).cdf(x), rtol=1e-9)


@pytest.mark.slow
def test_power_tails_have_a_cvar():
    for row in ROWS:
        law = generalised(row)
        if law.psi == 0:
            tail = next(tail for tail in row["tails"] if 1e-3 < tail["p"] < 0.1)
            expected = np.inf if tail["lower_mean"] is None else -tail["lower_mean"]
            assert rj.CVaR(1 - tail["p"])(Summed(law, 1)) == pytest.approx(expected, rel=1e-9)
    student = stats.t(4)
    expected = student.pdf(student.ppf(0.01)) * (4 + student.ppf(0.01) ** 2) / 3 / 0.01
    assert rj.CVaR(0.99)(Summed(rj.GeneralizedHyperbolic(-2, 4, 0, 0, 0, 1), 1)) == pytest.approx(expected, rel=1e-9)


def test_a_power_tail_too_thin_for_nine_digits_is_refused():
    law = rj.GeneralizedHyperbolic(-4.0, 8.0, 0.0, 0.0, -0.2, 1.0).over(2)
    with pytest.raises(rj.ConvergenceError):
        law.cdf(np.full(12, -1e4))
