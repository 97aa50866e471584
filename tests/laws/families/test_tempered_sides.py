"""Each side against the paper's hypergeometric form."""

import functools

import jax
import mpmath
import numpy as np
import pytest
from mpmath import beta, gamma, hyp1f1, hyp2f1

from riskjax.laws.families import rapid_side, tempered_sides
from riskjax.numerics.complex_pairs import ComplexPair


def classical(z, a):
    return gamma(-a) * ((1 - z) ** a - 1 + a * z)


def modified(z, a):
    even = beta(1 - a / 2, 1 + a / 2) * hyp2f1(1, 1 - a / 2, 2, z * z)
    odd = z * beta(1.5 - a / 2, 1 + a / 2) * hyp2f1(1, 1.5 - a / 2, 2.5, z * z)
    return mpmath.sqrt(mpmath.pi) / 2 ** ((a + 3) / 2) / gamma(1 + a / 2) * z * z * (even + odd)


def kim_rachev(z, a, p):
    return gamma(-a) * ((hyp2f1(p, -a, 1 + p, z) - 1) / p + a * z / (p + 1))


def rapid(z, a):
    even = gamma(-a / 2) * (hyp1f1(-a / 2, 0.5, z * z / 2) - 1)
    odd = z * mpmath.sqrt(2) * gamma((1 - a) / 2) * (hyp1f1((1 - a) / 2, 1.5, z * z / 2) - 1)
    return 2 ** (-a / 2 - 1) * (even + odd)


ON_PATHS = np.outer([0.05, 0.99, 1.01, 8.4, 8.6, 1e4], np.exp([1.17j, 1.97j])).ravel()
POINTS = np.append(ON_PATHS, [1 - 1e-6 + 1e-6j, 1 - 1e-11, -1.3, -8.4, -8.6, -11, 6 + 6.5j])
CASES = [(exact, (alpha,)) for exact in (classical, modified, rapid) for alpha in (0.1, 1.0, 1.99)]
CASES += [(kim_rachev, shape) for shape in [(0.1, -0.09), (1.0, 2.3), (1.99, -1.5), (0.7, 300.3)]]


@functools.partial(jax.jit, static_argnums=0)
def side(name, z, shape):
    return getattr(rapid_side if name == "rapid" else tempered_sides, name)(*shape)(ComplexPair.of(z)).joined()


def precise(exact, z, shape):
    """At 80 digits, a little off the poles that cancel at `alpha = 1`."""
    with mpmath.workdps(80):
        return exact(mpmath.mpc(z), *(mpmath.mpf(value) + mpmath.mpf(10) ** -20 for value in shape))


@pytest.mark.parametrize(("exact", "shape"), CASES)
def test_a_side_equals_its_hypergeometric_form(exact, shape):
    points = np.where(POINTS == 6 + 6.5j, POINTS if exact is rapid else 0.9, POINTS)
    expected = [complex(precise(exact, z, shape)) for z in points]
    np.testing.assert_allclose(side(exact.__name__, points, np.array(shape)), expected, rtol=2e-11)


@pytest.mark.parametrize(("exact", "shape"), [case for case in CASES if case[0] in (modified, kim_rachev)])
def test_the_fewer_nodes_of_the_usual_range_lose_no_digits(exact, shape):
    """Only if every point is in that range are they used."""
    points = 1 - np.outer([0.0101, 0.02, 0.3, 8, 1499], np.exp([0, 0.8j, 1.57j, 1.97j])).ravel()[: len(POINTS)]
    expected = [complex(precise(exact, z, shape)) for z in points]
    np.testing.assert_allclose(side(exact.__name__, points, np.array(shape)), expected, rtol=2e-11)


@pytest.mark.parametrize(("exact", "shape"), [(modified, (1.0,)), (rapid, (1.0,)), (kim_rachev, (1.0, 2.3))])
def test_a_side_is_smooth_through_alpha_one(exact, shape):
    def total(shape):
        return side(exact.__name__, ON_PATHS[:10], shape).real.sum()

    with mpmath.workdps(80):
        moved = [
            [value + step for value, step in zip(shape, row, strict=True)] for row in np.eye(len(shape)) * 2.0**-30
        ]
        rises = [sum(precise(exact, z, there) - precise(exact, z, shape) for z in ON_PATHS[:10]) for there in moved]
    expected = [float(rise.real) * 2**30 for rise in rises]
    np.testing.assert_allclose(jax.jit(jax.grad(total))(np.array(shape)), expected, rtol=1e-7)
