import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norminvgauss

import riskjax as rj
from experiments.references import reference

ROWS = reference("tempered-stable.jsonl")


def column(row, table, name):
    return np.array([entry[name] for entry in row[table]])


@jax.jit
def tails(law, mass, side):
    return law._quantile(mass, side), law._tail_mean(mass, side)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_a_law_gives_its_reference_values(row):
    law, deviation = getattr(rj, row["law"])(**row["params"]), row["variance"] ** 0.5
    for name in ("pdf", "cdf", "sf"):
        found = getattr(law, name)(column(row, "points", "x"))
        np.testing.assert_allclose(found, column(row, "points", name), rtol=1e-10)
    cf = column(row, "cf", "re") + 1j * column(row, "cf", "im")
    np.testing.assert_allclose(law.cf(column(row, "cf", "u")), cf, rtol=1e-10)
    mean, variance, third, fourth = np.asarray(jax.jit(type(law)._cumulants)(law))
    expected = [row[name] for name in ("mean", "variance", "skewness", "excess_kurtosis")]
    np.testing.assert_allclose([mean, variance, third / deviation**3, fourth / variance**2], expected, rtol=1e-11)
    for tail in row["tails"]:
        for name, side in [("lower", 1.0), ("upper", -1.0)]:
            expected = [tail[f"{name}_quantile"], tail[f"{name}_mean"]]
            np.testing.assert_allclose(tails(law, tail["p"], side), expected, rtol=1e-10)


def test_the_quantile_inverts_the_cdf_across_the_domain():
    """Also as the upper tail of the mirrored law, which swaps the two sides of the cgf."""
    rng = np.random.default_rng(0)
    masses = np.array([1e-10, 1e-6, 1e-3, 0.03, 0.1, 0.2, 0.3, 0.4, 0.45])
    for _ in range(40):
        alpha, c, ratio = rng.uniform(0.1, 1.99), 10 ** rng.uniform(-1, 2), 30 ** rng.uniform(-1, 1)
        law = rj.CTS(alpha, c * min(1, 2 - alpha), 1.0, ratio, rng.normal())
        x = np.array([tails(law, mass, 1.0)[0] for mass in masses])
        np.testing.assert_allclose(law.cdf(x), masses, rtol=1e-9)
        mirrored = rj.CTS(alpha, law.c, ratio, 1.0, -float(law.m))
        np.testing.assert_allclose(mirrored.sf(-x), masses, rtol=1e-9)


def test_nts_at_alpha_one_is_nig_into_the_far_tails():
    x = np.array([-100.0, -30, -10, -1, 0, 1, 10, 30, 100])
    law = rj.NTS(1.0, 1 / np.pi, 1.0, 0.0, 0.0)
    np.testing.assert_allclose(np.asarray(law.sf(x))[[6, 8]], [1.340985e-6, 3.969857e-47], rtol=5e-7)
    np.testing.assert_allclose(law.pdf(x), norminvgauss(1, 0).pdf(x), rtol=1e-10)
    assert np.all(np.diff(law.cdf(x)) >= 0)
    assert law.cdf(x)[-1] == 1


def differences(function, point):
    steps = 1e-3 * np.diag(np.maximum(np.abs(point), 0.1))

    def across(step):
        return np.asarray(function(point + step)) - np.asarray(function(point - step))

    return np.array([(8 * across(step) - across(2 * step)) / (12 * step.sum()) for step in steps])


def test_var_has_the_derivatives_of_its_differences_at_alpha_one():
    def risk(point):
        return rj.VaR(point[-1] / 10 + 0.9)(rj.CTS(*point[:-1]))

    point = np.array([1.0, 0.4, 1.3, 0.9, 0.1, 0.9])
    expected = differences(lambda point: -tails(rj.CTS(*point[:-1]), float(0.1 - point[-1] / 10), 1.0)[0], point)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(risk))(point), expected, rtol=1e-7)


@pytest.mark.slow
def test_cvar_has_second_derivatives_at_zero_skew():
    def slope(point):
        gradient = jax.grad(lambda point: rj.CVaR(point[-1] / 10 + 0.9)(rj.NTS(*point[:-1])))(point)
        return gradient, gradient

    point, both = np.array([1.0, 0.4, 1.3, 0.0, 0.1, 0.9]), jax.jit(jax.jacfwd(slope, has_aux=True))
    hessian, gradient = both(point)
    expected = differences(lambda point: -tails(rj.NTS(*point[:-1]), float(0.1 - point[-1] / 10), 1.0)[1], point)
    np.testing.assert_allclose(gradient, expected, rtol=1e-7)
    np.testing.assert_allclose(hessian, differences(lambda point: both(point)[1], point), rtol=1e-6, atol=1e-9)


def test_a_sum_of_periods_stays_in_the_family():
    for row in (ROWS[0], ROWS[-1]):
        law, u = getattr(rj, row["law"])(**row["params"]), column(row, "cf", "u")
        assert type(law.over(3)) is type(law)
        np.testing.assert_allclose(law.over(3).cf(u), np.asarray(law.cf(u)) ** 3, rtol=1e-11)


def test_the_cgf_is_finite_at_the_ends_of_the_strip():
    law, gamma = rj.CTS(0.5, 1.0, 3.0, 7.0, 0.0), -2 * np.pi**0.5
    expected = gamma * (3**0.5 * ((10 / 3) ** 0.5 - 1 - 7 / 6) - 7**0.5 / 2)
    assert jax.jit(rj.CTS.cgf)(law, jnp.asarray(-7.0)) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("family", "arguments", "name"),
    [
        (rj.CTS, (2.0, 1, 1, 1, 0), "alpha"),
        (rj.MTS, (1.0, 0, 1, 1, 0), "c must"),
        (rj.RDTS, (1.0, 1, 1, -1, 0), "lam_minus"),
        (rj.NTS, (1.0, 1, 1, -1, 0), "beta"),
        (rj.KR, (0.5, 1, 1, 1, 1, -0.5, 1, 0), "p_plus"),
        (rj.TemperedStableSubordinator, (1.0, 1, 0), "psi"),
    ],
)
def test_a_parameter_outside_the_domain_is_named(family, arguments, name):
    with pytest.raises(rj.InputError, match=name):
        family(*arguments)
