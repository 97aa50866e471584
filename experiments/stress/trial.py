"""One seeded problem: pose it, solve it, and check the answer or the excuse."""

from typing import Any, NamedTuple

import jax
import numpy as np

import riskjax as rj
from experiments.stress import cases
from experiments.stress.oracle import Oracle

# Fitting takes longer than solving.
MANDATES_PER_MARKET = 5


class Kind(NamedTuple):
    """Problems of one kind share their shapes, so they compile once."""

    call: str
    assets: int
    measure: str = "CVaR"
    mandated: bool = True
    family: str | None = None


class WrongAnswerError(Exception):
    pass


def _require(condition: Any, complaint: str) -> None:
    if not condition:
        raise WrongAnswerError(complaint)


def _measure(rng: np.random.Generator, name: str) -> rj.RiskMeasure:
    level = rng.choice([0.9, 0.95, 0.99, 0.999])
    if name == "Spectral":
        return rj.Spectral([0.9, level], [0.3, 0.7])
    return rj.StandardDeviation() if name == "StandardDeviation" else getattr(rj, name)(level)


_direct_risk = jax.jit(lambda model, risk, weights: jax.vmap(lambda w: risk(model.portfolio(w)))(weights))


class Posed(NamedTuple):
    model: rj.NMVM
    risk: rj.RiskMeasure
    limits: dict[str, Any]
    oracle: Oracle
    top: float
    deviation: float
    arguments: dict[str, Any]
    quirk: str


def pose(kind: Kind, seed: int, prices: str) -> Posed:
    rng = np.random.default_rng([seed, 1])
    model, quirk = cases.market(seed // MANDATES_PER_MARKET, kind.assets, prices, kind.family)
    deviation, means = float(np.sqrt(np.diag(np.asarray(model.sigma))).mean()), np.asarray(model.mean())
    limits = cases.mandate(rng, kind.assets, deviation) if kind.mandated else cases.bounds(rng, kind.assets)
    oracle = Oracle(limits, means)
    top = oracle.highest_mean()
    high = top if np.isfinite(top) else means.max()
    target = high - rng.choice([0, 1e-9, 1e-3, 0.02, 0.05, -0.001]) * deviation
    arguments = {
        "frontier": {"points": 10},
        "skewness_frontier": {"points": 4, "tilts": 4},
        "risk_parity": {},
        "min_risk": {"target": target},
        "max_return": {"limit": deviation * rng.uniform(0.5, 5)},
        "max_ratio": {"risk_free": rng.choice([0, 0.01]) * deviation},
    }[kind.call]
    return Posed(model, _measure(rng, kind.measure), limits, oracle, top, deviation, arguments, quirk)


def verdict(kind: Kind, seed: int, prices: str) -> str:
    """How the problem ended. Raises WrongAnswerError if the answer, or the reason given for none, is wrong."""
    posed = pose(kind, seed, prices)
    try:
        _check_answer(posed, _solve(kind, posed))
    except rj.UnboundedError:
        _check_unbounded(kind, posed)
        return "unbounded"
    except rj.InfeasibleError as error:
        _check_infeasible(kind, posed, str(error))
        return "infeasible"
    except rj.InputError as error:
        _require("infinite" in str(error) and posed.model.mixing.psi < 1e-6, f"refused: {error}")
        return "infinite moment"
    except rj.ConvergenceError as error:
        free = np.isinf(posed.limits["lower"]).any()
        _require(posed.quirk == "twins" and free and "nearly copy" in str(error), f"unsolved ({posed.quirk}): {error}")
        return "near twins with free short sales"
    return "certified"


def _solve(kind: Kind, posed: Posed, **changes: Any) -> rj.Portfolio:
    limits = rj.Constraints(**posed.limits | changes)
    return getattr(rj, kind.call)(posed.model, posed.risk, constraints=limits, **posed.arguments)


def _check_answer(posed: Posed, result: rj.Portfolio) -> None:
    weights = np.asarray(result.weights).reshape(-1, result.weights.shape[-1])
    mean, risk, gap = (np.ravel(figure) for figure in (result.mean, result.risk, result.gap))
    sizes = np.maximum(np.abs(weights).sum(1), 1)
    slop = 1e-9 * posed.deviation * sizes
    _require(np.isfinite(weights).all() and np.isfinite(risk).all() and (gap <= 1e-8).all(), "not certified")
    _require((np.array([posed.oracle.violation(row) for row in weights]) <= 1e-9).all(), "breaks a limit")
    net = np.array([posed.oracle.mean(row) for row in weights])
    _require((np.abs(net - mean) <= slop).all(), "wrong mean")
    sure_gain = net - weights @ np.asarray(posed.model.mean())
    direct = np.asarray(_direct_risk(posed.model, posed.risk, weights)) - posed.risk.cash_slope * sure_gain
    _require(
        (np.abs(direct - risk) <= slop + 1e-9 * np.abs(risk)).all(),
        f"wrong risk, by {np.abs(direct / risk - 1).max():.1e}",
    )
    _require(mean.min() >= posed.arguments.get("target", -np.inf) - slop.max(), "misses the target")
    _require(risk.max() <= posed.arguments.get("limit", np.inf) + slop.max(), "exceeds the limit")
    short_of_limit = risk.max() < posed.arguments.get("limit", -np.inf) - slop.max()
    if "points" in posed.arguments or short_of_limit:
        _require(abs(mean.max() - posed.top) <= slop.max(), "ends below the top")


def _check_infeasible(kind: Kind, posed: Posed, message: str) -> None:
    if posed.top == -np.inf:
        return
    if kind.call == "max_return":
        least = rj.min_risk(posed.model, posed.risk, constraints=rj.Constraints(**posed.limits)).risk
        _require(least > posed.arguments["limit"], f"the limit can be met: {message}")
        return
    needed = posed.arguments.get("target", posed.arguments.get("risk_free", -np.inf))
    _require(
        posed.top <= needed + (kind.call == "max_ratio") * 1e-9 * posed.deviation
        and posed.top != posed.arguments.get("target"),
        f"HiGHS finds it feasible: {message}",
    )


def _check_unbounded(kind: Kind, posed: Posed) -> None:
    """With a wide box round it, an unbounded problem must end on the box."""
    if "points" in posed.arguments and posed.top == np.inf:
        return
    least = rj.min_risk(posed.model, posed.risk, constraints=rj.Constraints(**posed.limits), throw=False)
    if kind.call == "max_ratio" and least.ok and least.risk <= 1e-9 * posed.deviation:
        return
    box = {"lower": np.maximum(posed.limits["lower"], -1e4), "upper": np.minimum(posed.limits["upper"], 1e4)}
    try:
        boxed = _solve(kind, posed, **box)
    except rj.UnboundedError:
        _require(kind.call == "max_ratio" and not least.ok, "unbounded within a box")
        return
    _require(np.abs(boxed.weights).max() > 9e3, "has an optimum")
