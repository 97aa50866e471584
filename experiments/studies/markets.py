"""Simulated markets whose law is known."""

import numpy as np

import riskjax as rj


def _factors(rng: np.random.Generator, assets: int) -> tuple[np.ndarray, np.ndarray]:
    loadings = rng.normal(scale=0.003, size=(assets, 10)) + 0.010 * (np.arange(10) == 0)
    return loadings, rng.uniform(0.008, 0.025, assets)


def nig_law(assets: int, days: int, seed: int) -> rj.NMVM:
    """The law behind `market.simulate` with these arguments, found by repeating its draws."""
    rng = np.random.default_rng(seed)
    loadings, specific = _factors(rng, assets)
    rng.wald(1.0, 1.2, days)
    gamma = rng.normal(-0.06 * loadings[:, 0], 3e-4)
    mu = rng.normal(4e-4, 3e-4, assets) - gamma
    return rj.NMVM(rj.GIG(-0.5, 1.2, 1.2), mu, gamma, loadings @ loadings.T + np.diag(specific**2))


def clustered(assets: int, days: int, seed: int) -> np.ndarray:
    """The same factors under one GJR-GARCH volatility, and Student noise of 3 to 12 degrees of freedom by asset."""
    rng = np.random.default_rng(seed)
    loadings, specific = _factors(rng, assets)
    freedom, mean = rng.uniform(3, 12, assets), rng.normal(4e-4, 3e-4, assets)
    factors = rng.normal(size=(days, 10))
    variance = np.ones(days)
    for day, shock in enumerate(factors[:-1, 0].tolist()):
        variance[day + 1] = 0.025 + variance[day] * (0.885 + (0.02 + 0.14 * (shock < 0)) * shock**2)
    returns = rng.standard_t(freedom, (days, assets)) * (specific * np.sqrt(1 - 2 / freedom))
    # Half of each asset's own variance moves with the market's.
    returns *= np.sqrt((1 + variance) / 2)[:, None]
    returns += (factors * np.sqrt(variance)[:, None]) @ loadings.T + mean
    return returns
