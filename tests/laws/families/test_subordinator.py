import jax
import numpy as np
import pytest
from scipy import special, stats

import riskjax as rj

NODES = np.linspace(-9, 9, 2001)


@pytest.mark.parametrize("alpha", [0.1, 0.7, 1.5, 1.98])
@pytest.mark.parametrize("c", [0.1, 30.0])
def test_the_density_has_the_laplace_transform_that_defines_it(alpha, c):
    law, psi = rj.TemperedStableSubordinator(alpha, c * (2 - alpha), 2.0), 2.0
    width = 0.2 * (2 - alpha)
    z = float(law.mean()) * np.exp(np.clip(width * np.sinh(NODES), -600, 100))
    masses = np.exp(law.logpdf(z)) * z * width * np.cosh(NODES) * (NODES[1] - NODES[0])
    kappa = c * (2 - alpha) * np.pi**0.5 * special.gamma(-alpha / 2) / 2 ** ((alpha + 1) / 2)
    t = np.array([0.0, -0.3, 0.2])
    cgf = kappa * ((psi - 2 * t) ** (alpha / 2) - psi ** (alpha / 2))
    np.testing.assert_allclose(np.exp(np.minimum(np.outer(t, z), 700)) @ masses, np.exp(cgf), rtol=1e-10)
    np.testing.assert_allclose(jax.jit(type(law).cgf)(law, np.append(t, 1.1)), np.append(cgf, np.inf), rtol=1e-12)


def test_at_alpha_one_a_model_of_many_assets_is_nig():
    x = np.random.default_rng(0).standard_t(2, (20, 3))
    mixing, gamma = rj.TemperedStableSubordinator(1.0, 0.8 / np.pi, 1.3**2), np.array([0.2, -0.4, 0.0])
    model = rj.NMVM(mixing, np.zeros(3), gamma, np.eye(3))
    q, steep = np.sqrt(0.8**2 + (x**2).sum(1)), np.sqrt(1.3**2 + gamma @ gamma)
    expected = np.log(2 * 0.8 * (steep / (2 * np.pi * q)) ** 2 * special.kv(2, steep * q)) + 0.8 * 1.3 + x @ gamma
    np.testing.assert_allclose(model.logpdf(x), expected, rtol=1e-10)
    steep = np.hypot(1.3, 0.4)
    two = stats.norminvgauss(steep * 1.6, -0.4 * 1.6, scale=1.6)
    np.testing.assert_allclose(model.portfolio([0, 1, 0]).over(2).pdf(x[:, 0]), two.pdf(x[:, 0]), rtol=1e-10)
    nig = stats.norminvgauss(steep * 0.8, -0.4 * 0.8, scale=0.8)
    np.testing.assert_allclose(model.portfolio([0, 1, 0]).pdf(x[:, 0]), nig.pdf(x[:, 0]), rtol=1e-10)


def test_draws_follow_the_inverse_gaussian_law_at_alpha_one():
    draws = rj.TemperedStableSubordinator(1.0, 0.8 / np.pi, 1.3**2).sample(jax.random.key(0), 50_000)
    assert stats.kstest(draws, stats.invgauss(1 / (0.8 * 1.3), scale=0.8**2).cdf).pvalue > 0.01
