"""Random markets and mandates, with the quirks that break solvers."""

import functools
import warnings
from typing import Any

import numpy as np

import riskjax as rj
from experiments.market import simulate

FAMILIES = ["nig", "nig", "gh", "vg", "skew_t", "hyperbolic", "laplace", "semi_hyperbolic"]
OF_RETURNS = ["twins", "stale", "tiny", "huge", "near cash"]
OF_MODELS = ["equal means", "zero skew", "strong skew", "losses", "odd unit of Z", "lopsided sigma"]
QUIRKS = ["none", *OF_RETURNS, *OF_MODELS]


@functools.cache
def _returns(prices: str) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rj.RiskjaxWarning)
        return rj.read_returns(prices).to_numpy()


@functools.lru_cache(maxsize=1)
def market(seed: int, assets: int, prices: str, family: str | None) -> tuple[rj.NMVM, str]:
    """A model fitted to a random window. With no `family`, a random one whose mixing law is written as a GIG."""
    rng, real = np.random.default_rng(seed), _returns(prices)
    days, quirk = int(rng.integers(assets + 60, 4 * assets + 700)), str(rng.choice(QUIRKS))
    if assets <= real.shape[1] and rng.random() < 0.6:
        first = rng.integers(0, max(len(real) - days, 1))
        returns = real[first : first + days, rng.choice(real.shape[1], assets, replace=False)]
    else:
        returns = simulate(assets, days, int(rng.integers(1 << 30)))
    if quirk == "twins":
        for twin in range(1, min(assets, 8), 2):
            returns[:, twin] = returns[:, twin - 1] + rng.normal(size=len(returns)) * 10 ** rng.uniform(-6, -3)
    if quirk == "stale":
        returns[rng.random(len(returns)) < 0.4, 0] = 0
    if quirk == "near cash":
        returns[:, 0] *= 10 ** rng.uniform(-4, -1)
    returns = returns * {"tiny": 1e-6, "huge": 1e5}.get(quirk, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rj.RiskjaxWarning)
        shrinkage = "auto" if rng.random() < 0.3 or not returns.std(0).all() else None
        model = rj.fit(returns, family or str(rng.choice(FAMILIES)), shrinkage=shrinkage).model
        if np.isinf(model.mixing.mean()):
            model = rj.fit(returns, "nig", shrinkage=shrinkage).model
    mixing, mean, gamma, sigma = model.mixing, *map(np.asarray, (model.mean(), model.gamma, model.sigma))
    if family is None:
        unit = 10 ** rng.uniform(-20, 20) if quirk == "odd unit of Z" else 1.0
        mixing, gamma, sigma = rj.GIG(mixing.lam, mixing.chi * unit, mixing.psi / unit), gamma / unit, sigma / unit
    if quirk == "lopsided sigma":
        sigma = sigma * (1 + rng.uniform(-4e-9, 4e-9, sigma.shape))
    gamma = gamma * {"zero skew": 0, "strong skew": 8}.get(quirk, 1)
    mean = {"equal means": np.full(assets, mean[0]), "losses": -np.abs(mean)}.get(quirk, mean)
    return rj.NMVM(mixing, mean - gamma * float(mixing.mean()), gamma, sigma), quirk


def bounds(rng: np.random.Generator, assets: int) -> dict[str, Any]:
    """Long-only, capped up to a single feasible point, with short sales, free, or different for each asset."""
    choices = [
        (0.0, 1.0),
        (0.0, rng.uniform(1, 4) / assets),
        (0.0, rng.choice([1, 1, 1.001, 2, 0.9]) / assets),
        (-rng.uniform(0, 5) / assets, rng.uniform(1, 8) / assets),
        (-np.inf, np.inf),
        (
            rng.choice([0, -np.inf, -0.1, 0.5 / assets], assets),
            rng.choice([1, np.inf, 2 / assets, 0.5 / assets], assets),
        ),
    ]
    return dict(zip(("lower", "upper"), choices[rng.choice(6, p=[0.25, 0.2, 0.15, 0.2, 0.1, 0.1])], strict=True))


def mandate(rng: np.random.Generator, assets: int, deviation: float) -> dict[str, Any]:
    """Every field but `max_holdings`, always in one shape. A field that is not wanted gets limits that never bind."""

    def often(wanted: Any, otherwise: Any) -> Any:
        return wanted if rng.random() < 0.5 else otherwise

    groups = {}
    for number, members in enumerate(np.array_split(rng.permutation(assets), 3)):
        share = len(members) / assets
        ends = [(-np.inf, np.inf), (0.5 * share, 1.5 * share), (share, share), (0, share), (1.2 * share, np.inf)]
        groups[f"sector {number}"] = (members.tolist(), *ends[rng.choice(5, p=[0.3, 0.35, 0.15, 0.1, 0.1])])
    # The second row repeats the first, and the third repeats the budget.
    row = rng.normal(size=assets) * 10 ** rng.uniform(-3, 3)
    matrix = np.stack([row, -2 * row, np.ones(assets)])
    width = often(0.0, np.abs(row).mean() / 5)
    centre, wide = matrix.mean(1), np.array([often(width, np.inf), often(2 * width, np.inf), often(0.0, np.inf)])
    previous = often(
        np.ones(assets), rng.exponential(size=assets) * (rng.random(assets) < 0.7) + (np.arange(assets) == 0)
    )
    return bounds(rng, assets) | {
        "groups": groups,
        "linear": (matrix, centre - wide, centre + wide),
        "previous": previous / previous.sum(),
        "turnover": often(rng.choice([0, 0.1, 0.5, 0.5, 1, 1]), np.inf),
        "cost": often(rng.uniform(0, 0.03, assets) * deviation, 0.0),
        "gross": often(rng.choice([1, 1.3, 2]), np.inf),
        "cash": often((0, rng.choice([0.1, 0.5, 1])), (0, 0)),
        "cash_rate": often(0.005 * deviation, 0.0),
    }


def active(limits: dict[str, Any], assets: int) -> dict[str, Any]:
    """The mandate of a book with no budget: the distance of the weights from equal ones."""
    matrix, low, high = limits["linear"]
    return limits | {
        "budget": 0.0,
        **{name: limits[name] - 1 / assets for name in ("lower", "upper", "previous")},
        "groups": {
            name: (members, *(np.array(ends) - len(members) / assets))
            for name, (members, *ends) in limits["groups"].items()
        },
        "linear": (matrix, low - matrix.mean(1), high - matrix.mean(1)),
        "gross": limits["gross"] / 2,
    }


def in_money(limits: dict[str, Any], unit: float) -> dict[str, Any]:
    """A book with no budget, with every amount multiplied by `unit`."""
    matrix, low, high = limits["linear"]
    return limits | {
        **{name: limits[name] * unit for name in ("lower", "upper", "previous", "turnover", "gross")},
        "groups": {name: (members, *np.array(ends) * unit) for name, (members, *ends) in limits["groups"].items()},
        "linear": (matrix, low * unit, high * unit),
        "cash": tuple(end * unit for end in limits["cash"]),
    }
