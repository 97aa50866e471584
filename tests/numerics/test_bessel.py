import jax
import mpmath
import numpy as np
import pytest

import riskjax as rj
from experiments.references import reference
from riskjax.numerics.bessel import complex_log_scaled_k

ROWS = {key: np.array([row[key] for row in reference("bessel.jsonl")]) for key in reference("bessel.jsonl")[0]}


def exact(order, x):
    return mpmath.log(mpmath.besselk(order, x))


def test_log_k_and_both_slopes_match_the_reference():
    value, slopes = jax.jit(jax.vmap(jax.value_and_grad(rj.log_bessel_k, (0, 1))))(ROWS["order"], ROWS["x"])
    for found, name in zip([value, *slopes], ["log_k", "d_order", "d_x"], strict=True):
        assert np.asarray(found) == pytest.approx(ROWS[name], rel=1e-12, abs=1e-12)


def test_log_k_holds_from_the_least_to_the_greatest_argument():
    random = np.random.default_rng(0)
    order = random.choice([0, 1], 150, p=[0.1, 0.9]) * 10 ** random.uniform(-7, 2.5, 150)
    x = 10 ** np.concatenate([random.uniform(-300, -8, 40), random.uniform(-11, 2, 90), random.uniform(6, 300, 20)])
    with mpmath.workdps(30):
        expected = [float(exact(*point)) for point in zip(order, x, strict=True)]
    assert np.asarray(rj.log_bessel_k(order, x)) == pytest.approx(expected, rel=1e-13, abs=1e-13)


def test_log_k_neither_overflows_nor_loses_its_digits_at_a_large_argument():
    assert rj.log_bessel_k(100, 1000) == pytest.approx(-998.234850, abs=1e-6)
    assert rj.log_bessel_k(250, 0.5) == pytest.approx(1474.403963, abs=1e-6)
    assert rj.log_bessel_k(1, 2e9, scaled=True) == pytest.approx(np.log(np.pi / 4e9) / 2 + 3 / 16e9, abs=1e-13)
    assert [rj.log_bessel_k(1, 0), rj.log_bessel_k(1, np.inf)] == [np.inf, -np.inf]


def test_second_derivatives_match_mpmath():
    hessian = jax.jit(jax.hessian(lambda point: rj.log_bessel_k(*point)))
    for point in [(0.0, 0.7), (-2.3, 0.01), (40.0, 25.0), (0.02, 1e-11)]:
        with mpmath.workdps(40):
            expected = [
                float(mpmath.diff(exact, point, n, h=1e-12 * min(point[1], 1))) for n in [(2, 0), (1, 1), (0, 2)]
            ]
        assert np.asarray(hessian(np.array(point)))[np.triu_indices(2)] == pytest.approx(expected, rel=1e-9, abs=1e-11)


def test_a_negative_argument_raises_plainly_and_is_nan_when_traced():
    with pytest.raises(rj.InputError, match="x >= 0"):
        rj.log_bessel_k(1.0, -1.0)
    assert np.isnan(jax.jit(rj.log_bessel_k)(1.0, -1.0))


def test_complex_log_k_is_right_and_stays_on_one_branch():
    along_an_arc = jax.jit(jax.vmap(complex_log_scaled_k, (None, 0)))
    for order, size in [(0.0, 1e-6), (-0.3, 2.0), (1.7, 0.05), (12.0, 9.0), (-60.3, 70.0), (3.0, 1e9)]:
        x = size * np.exp(1j * np.linspace(0, 1.4, 60))
        found = np.asarray(along_an_arc(order, x))
        with mpmath.workdps(30):
            expected = [complex(mpmath.besselk(order, z) * mpmath.exp(z)) for z in x[::12]]
        assert np.exp(found[::12]) == pytest.approx(expected, rel=1e-11, abs=0)
        assert abs(found[0].imag) < 1e-14
        assert np.abs(np.diff(found.imag)).max() < 2
