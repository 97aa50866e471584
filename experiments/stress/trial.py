"""Solve one problem, and check the answer or the excuse."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq

import riskjax as rj
from experiments.stress.posing import Kind, Posed, pose

# A plain call with "auto" tries the critical line first.
SOLVERS = ("active_set", "interior_point", "auto")
WITHOUT_SOLVER = ("closed_form_frontier", "descend")
TWINS, RISKLESS = "near twins sold short", "a riskless spread"
# Each is certified to 1e-8 at its own floors, which the ends of a frontier place less exactly than that.
AGREEMENT = 1e-6


class WrongAnswerError(Exception):
    pass


def _require(condition: Any, complaint: str) -> None:
    if not condition:
        raise WrongAnswerError(complaint)


_direct_risk = jax.jit(lambda model, risk, weights: jax.vmap(lambda w: risk(model.portfolio(w)))(weights))


def verdict(kind: Kind, seed: int, prices: str, solvers: Sequence[str] = SOLVERS) -> str:
    """How the problem ended. Raises WrongAnswerError if an answer, or the reason given for none, is wrong, or if the
    solvers disagree."""
    posed, endings = pose(kind, seed, prices), {}
    for solver in solvers[: 1 if kind.call in WITHOUT_SOLVER else None]:
        try:
            endings[solver] = _ending(posed._replace(solver=solver))
        except (WrongAnswerError, rj.RiskjaxError) as error:
            raise WrongAnswerError(f"{solver} ({posed.quirk}): {error}") from error
    (_, (name, first)), *others = endings.items()
    for solver, (other_name, other) in others:
        if TWINS in (name, other_name):
            return TWINS
        # A heuristic's path, or a local optimum, may turn on a tie.
        if "max_holdings" not in posed.limits and posed.risk.convex:
            _require(name == other_name, f"the solvers disagree: {name} and {other_name}")
            if name == "certified":
                _check_agreement(posed._replace(solver=solver), first, other)
    return name


def _check_agreement(posed: Posed, first: rj.Portfolio, second: rj.Portfolio) -> None:
    """In what was optimised. Where that is flat, the weights and the other figures are not unique."""

    def figure(result: rj.Portfolio) -> np.ndarray:
        if posed.kind.call == "max_ratio":
            return np.asarray((result.mean - posed.arguments["risk_free"]) / result.risk * posed.deviation)
        return np.asarray(result.mean if posed.kind.call == "max_return" else result.risk)

    apart = np.abs(figure(first) - figure(second)) / (posed.deviation + np.abs(figure(first)))
    if apart.max() > AGREEMENT and posed.kind.call == "frontier" and apart[0] <= AGREEMENT:
        # Portfolios of different means may share the least risk, and then the points between the ends differ too.
        second = posed._replace(arguments={"targets": np.asarray(first.mean)}).solve()
        apart = np.abs(figure(first) - figure(second)) / (posed.deviation + np.abs(figure(first)))
    _require(apart.max() <= AGREEMENT, f"the solvers differ by {apart.max():.1e}")


def _ending(posed: Posed) -> tuple[str, Any]:
    kind = posed.kind
    try:
        result = posed.solve()
    except rj.UnboundedError:
        _check_unbounded(posed)
        return "unbounded", None
    except rj.InfeasibleError as error:
        if "max_holdings" in posed.limits:
            missed = posed.oracle.fits_holdings(posed.limits["max_holdings"])
            _require(not missed or "heuristic" in str(error), f"HiGHS finds it feasible: {error}")
            return "missed by the heuristic" if missed else "infeasible", None
        _check_infeasible(posed, str(error))
        return "infeasible", None
    except rj.InputError as error:
        _require("infinite" in str(error) and _has_power_tail(posed.model), f"refused: {error}")
        return "infinite moment", None
    except rj.ConvergenceError as error:
        if kind.measure == "StandardDeviation" and posed.quirk == "few rows" and _has_riskless_spread(posed):
            return RISKLESS, None
        free = np.isinf(posed.limits["lower"]).any() or kind.option == "no budget"
        _require(posed.quirk == "twins" and free and "nearly copy" in str(error), f"unsolved ({posed.quirk}): {error}")
        return TWINS, None
    (_check_descent if kind.call == "descend" else _check_portfolios)(posed, result)
    return "certified", result


def _has_riskless_spread(posed: Posed) -> bool:
    """Whether some portfolio earns the same in every scenario."""
    returns, chances = np.asarray(posed.model.returns), np.asarray(posed.model.probabilities)
    return posed.oracle.can_cancel((returns - chances @ returns) / posed.deviation)


def _has_power_tail(model: rj.NMVM) -> bool:
    return bool(model.mixing.psi * model.mixing.mean() < 1e-6)


def _check_descent(posed: Posed, result: Any) -> None:
    least = float(posed.least_risk().risk)
    _require(posed.oracle.violation(np.asarray(result.weights)) <= 1e-9, "breaks a limit")
    _require(abs(result.value - least) <= 1e-6 * abs(least) + 1e-9 * posed.deviation, "misses the least risk")


def _check_portfolios(posed: Posed, result: rj.Portfolio) -> None:
    weights = np.asarray(result.weights).reshape(-1, result.weights.shape[-1])
    mean, risk, gap = (np.ravel(figure) for figure in (result.mean, result.risk, result.gap))
    slop = 1e-9 * posed.deviation * np.maximum(np.abs(weights).sum(1), 1)
    # These two report their distance from the exact optimum, which they need not reach.
    largest_gap = np.inf if posed.kind.option in ("max_holdings", "piecewise") else 1e-8
    _require(np.isfinite(weights).all() and np.isfinite(risk).all() and (gap <= largest_gap).all(), "not certified")
    _require((np.array([posed.oracle.violation(row) for row in weights]) <= 1e-9).all(), "breaks a limit")
    _require((np.count_nonzero(weights, 1) <= posed.limits.get("max_holdings", np.inf)).all(), "holds too many")
    net = np.array([posed.oracle.mean(row) for row in weights])
    _require((np.abs(net - mean) <= slop).all(), "wrong mean")
    sure_gain = net - weights @ np.asarray(posed.model.mean())
    direct = np.asarray(_direct_risk(posed.model, posed.risk, weights)) - posed.risk.cash_slope * sure_gain
    _require((np.abs(direct - risk) <= slop + 1e-9 * np.abs(risk)).all(), f"risks {risk}, not {direct}")

    if posed.kind.family == "scenarios" and posed.kind.measure in ("CVaR", "Spectral") and not posed.kind.option:
        _check_against_highs(posed, mean, risk, slop)

    asked = posed.arguments
    _require(mean.min() >= asked.get("target", -np.inf) - slop.max(), "misses the target")
    _require((np.abs(mean - asked.get("targets", mean)) <= slop).all(), "misses a target")
    _require(risk.max() <= asked.get("limit", np.inf) + slop.max(), "exceeds the limit")
    if "min_skewness" in asked:
        skewness = min(result.skewness, posed.model.portfolio(weights[0]).skewness())
        _require(skewness >= asked["min_skewness"] - 1e-9, "too little skewness")
    short_of_limit = risk.max() < asked.get("limit", -np.inf) - slop.max()
    if ("points" in asked and "max_holdings" not in posed.limits) or short_of_limit:
        _require(abs(mean.max() - posed.top) <= slop.max(), "ends below the top")


def _check_against_highs(posed: Posed, means: np.ndarray, risks: np.ndarray, slops: np.ndarray) -> None:
    risk: Any = posed.risk
    mixed = (risk.levels, risk.weights) if posed.kind.measure == "Spectral" else ([risk.level], [1.0])
    table = [np.asarray(part) for part in (posed.model.returns, posed.model.probabilities, *mixed)]
    for point in {0, len(means) // 2} if posed.kind.call != "risk_parity" else ():
        least = posed.oracle.least_tail_mean(*table, means[point] - 1e-13 * posed.deviation)
        _require(
            abs(least - risks[point]) <= 1e-8 * abs(least) + slops[point], f"HiGHS has {least}, not {risks[point]}"
        )


def _check_infeasible(posed: Posed, message: str) -> None:
    asked = posed.arguments
    if posed.top == -np.inf:
        return
    if "limit" in asked:
        _require(posed.least_risk().risk > asked["limit"], f"the limit can be met: {message}")
    elif "min_skewness" in asked:
        if not np.abs(posed.least_risk().weights).max() < 1e-9:
            _require(not _reaches_skewness(posed, asked["min_skewness"]), f"Clarabel finds it feasible: {message}")
    elif "risk_free" in asked:
        _require(posed.top <= asked["risk_free"] + 1e-9 * posed.deviation, f"HiGHS finds a higher mean: {message}")
    else:
        _require(posed.top < asked.get("target", -np.inf), f"HiGHS finds it feasible: {message}")


def _reaches_skewness(posed: Posed, skewness: float) -> bool:
    reach = posed.reach()
    if posed.skewness_at(reach) < skewness:
        return False
    share = brentq(lambda share: posed.skewness_at(share * reach) - skewness, 0, 1)
    return posed.oracle.reaches_angle(np.asarray(posed.model.gamma), np.asarray(posed.model.sigma), share * reach)


def _check_unbounded(posed: Posed) -> None:
    """With a wide box round it, an unbounded problem must end on the box."""
    if "points" in posed.arguments and posed.top == np.inf:
        return
    if posed.kind.call == "risk_parity":
        riskless = rj.min_risk(posed.model, posed.risk).risk <= 1e-9 * posed.deviation
        _require(riskless, "every long-only portfolio has a risk to share out")
        return
    least, is_ratio = posed.least_risk(), posed.kind.call == "max_ratio"
    if is_ratio and least.ok and least.risk <= 1e-9 * posed.deviation:
        return
    # The interior point cannot always certify a portfolio as large as the first box.
    for size in 1e4, 100:
        box = {"lower": np.maximum(posed.limits["lower"], -size), "upper": np.minimum(posed.limits["upper"], size)}
        try:
            _require(np.abs(posed.solve(**box).weights).max() > 0.9 * size, "has an optimum")
        except rj.UnboundedError:
            _require(is_ratio and not least.ok, "unbounded within a box")
        except rj.ConvergenceError:
            continue
        return
    raise WrongAnswerError("unsolved within a box")
