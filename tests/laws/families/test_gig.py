import jax
import mpmath
import numpy as np
import pytest
from scipy import special, stats

import riskjax as rj
from riskjax.laws.families.gig_integral import centred, log_area

PEERS = [
    (rj.GIG(0.7, 2.0, 0.5), stats.geninvgauss(0.7, 1.0, scale=2.0)),
    (rj.GIG(0.3, 0.0, 3.0), stats.gamma(0.3, scale=2 / 3)),
    (rj.GIG(-5.5, 3.0, 0.0), stats.invgamma(5.5, scale=1.5)),
    (rj.Gamma(80.0, 2.0), stats.gamma(80.0, scale=0.5)),
    (rj.InverseGamma(4.5, 2.0), stats.invgamma(4.5, scale=2.0)),
    (rj.InverseGaussian(2.0, 0.25), stats.invgauss(2.0, scale=4.0)),
]


@pytest.mark.parametrize(("law", "peer"), PEERS, ids=lambda law: type(law).__name__)
def test_density_cumulants_and_draws_match_scipy(law, peer):
    z = np.array([-1.0, 0.05, 1.0, 30.0])
    density, cumulants, draws = jax.jit(
        lambda law: (law.logpdf(z), law._cumulants(), law.sample(jax.random.key(0), 500))
    )(law)
    mean, variance, skewness, kurtosis = peer.stats("mvsk")
    assert np.asarray(density) == pytest.approx(peer.logpdf(z), rel=1e-12)
    assert np.asarray(cumulants) == pytest.approx(
        [mean, variance, skewness * variance**1.5, kurtosis * variance**2], rel=1e-11
    )
    assert stats.kstest(draws, peer.cdf).pvalue > 0.001


def test_the_cumulants_of_a_narrow_gig_law_do_not_cancel():
    cumulants = jax.jit(rj.GIG._cumulants)
    for size in [20.0, 40.0, 1e3, 1e8]:
        found = np.asarray(cumulants(rj.GIG(-0.5, size, size)))
        # What matters is each cumulant against the same power of the deviation.
        assert found * size ** np.array([0, 1, 1.5, 2]) == pytest.approx([1, 1, 3 / size**0.5, 15 / size], abs=1e-10)
    for shape in [29.0, 31.0, 1e4]:
        for found, peer in [
            (rj.GIG(-shape, 2.0, 0.0), rj.InverseGamma(shape, 1.0)),
            (rj.GIG(shape, 0, 2), rj.Gamma(shape, 1)),
        ]:
            assert np.asarray(cumulants(found)) == pytest.approx(
                np.asarray(jax.jit(type(peer)._cumulants)(peer)), rel=1e-9, abs=0
            )
    assert np.isinf(cumulants(rj.GIG(-2.0, 2.0, 0.0))).tolist() == [False, True, True, True]


def test_the_integral_and_its_slopes_are_exact_on_and_beside_a_boundary():
    def log_integral(lam, chi, psi):
        mode, inner, outer = centred(lam, chi, psi)
        return lam * mode - inner - outer + log_area(lam, inner, outer)

    slopes = jax.jit(jax.value_and_grad(log_integral, (0, 1, 2)))
    for psi in [0.0, 1e-14]:
        value, gradient = slopes(-3.0, 2.0, psi)
        assert [value, *gradient] == pytest.approx([np.log(2), -special.digamma(3), -1.5, -0.25], rel=1e-12)
    assert slopes(1.5, 4.0, 0.25)[0] == pytest.approx(float(mpmath.log(16 * mpmath.besselk(1.5, 1))), rel=1e-14)
    assert slopes(1.0, 2.0, 0.0)[0] == slopes(-1.0, 2.0, -0.1)[0] == np.inf


@pytest.mark.parametrize(
    "law",
    [rj.GIG(0.3, 0.0, 1.0), rj.GIG(-40.0, 9.0, 1.0), *(rj.WeightedInverseGaussian(case, 1.5, 1.0) for case in (3, 5))],
)
def test_the_cgf_is_continuous_along_a_bent_contour(law):
    s = np.geomspace(1e-3, 300, 2000) * np.exp(1j * (np.pi / 2 - 0.35))
    values = np.asarray(jax.jit(type(law).cgf)(law, s**2 / 2))
    assert abs(values[0]) < 1e-5
    assert np.abs(np.diff(values.imag, 2)).max() < 0.1


def test_the_complex_cgf_of_a_narrow_law_keeps_its_digits_and_its_slope_at_zero():
    t, size = np.array([0, 0.7j - 0.2]), 1e9
    value, slope = jax.jit(lambda law: jax.jvp(law.cgf, (t,), (t * 0 + 1,)))(rj.GIG(-0.5, size, size))
    assert np.asarray(value) == pytest.approx(2 * t / (1 + np.sqrt(1 - 2 * t / size)), abs=1e-13)
    assert slope[0] == pytest.approx(1, rel=1e-12)


def test_the_complex_cgf_is_right_on_its_cut_and_its_error_vanishes_at_zero():
    def integral(lam, chi, psi):
        if psi == 0:
            return mpmath.gamma(-lam) * (chi / 2) ** lam
        root = mpmath.sqrt(chi * psi)
        return 2 * mpmath.besselk(lam, root) * (chi / root) ** lam

    cgf, s = jax.jit(rj.GIG.cgf), np.geomspace(1e-12, 0.1, 6) * np.exp(1.2j)
    # On the cut, with each sign of zero.
    t = np.concatenate([s**2 / 2, s * 1e-3, [complex(1e-14, 0.0), complex(1e-14, -0.0)]])
    for lam, psi in [(-0.55, 0), (-1, 0), (-1.5, 0), (-2, 0), (-3, 1e-20), (-2.2, 1e-9), (-30, 0), (1.5, 0.7)]:
        with mpmath.workdps(60):
            order, chi, rest = mpmath.mpf(lam), mpmath.mpf(3), mpmath.mpf(psi)
            values = [integral(order, chi, rest - 2 * mpmath.mpc(point)) for point in [0, *t]]
            expected = np.array([complex(mpmath.log(value / values[0])) for value in values[1:]])
        found = np.array(cgf(rj.GIG(lam, 3.0, psi), t))
        # The two sides of the cut are conjugate.
        found[-2:], expected[-2:] = found[-2:].real, expected[-2:].real
        assert (np.abs(found - expected) < 2e-14 * np.sqrt(np.abs(t)) + 1e-20).all(), (lam, psi)
