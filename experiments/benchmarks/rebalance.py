"""One rebalance of 150 stocks: the least CVaR(95%) within sector bands, a turnover and a tracking error."""

import functools
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import riskjax as rj
from experiments.benchmarks.timing import duration, table, timed
from experiments.market import simulate

STOCKS, SECTORS, BAND, CAP, TURNOVER, LEAST = 150, 10, 0.03, 0.05, 0.4, 0.005
TRACKING_ERROR = 0.02 / 252**0.5
HEADER = [
    "stocks",
    "convex part",
    "Clarabel",
    "ratio",
    "Clarabel's risk above ours",
    "with a least position",
    "its gap",
]


def run(data: Path) -> None:
    markets = {"simulated": simulate(STOCKS)}
    if (source := data / "us_wide_adjclose.csv.gz").exists():
        markets["real"] = rj.read_returns(source).to_numpy()[:, :STOCKS]
    else:
        print(f"Skipping the real stocks: there is no {source}.")
    rows = [[f"{STOCKS} {name}", *_compare(rj.fit(returns, "nig").model)] for name, returns in markets.items()]
    table("A rebalance within a tracking error", HEADER, rows)


def mandate() -> rj.Constraints:
    """An index of unequal weights, a book that has drifted from it, and bands round the index's sectors."""
    rng = np.random.default_rng(0)
    index = rng.lognormal(0, 0.7, STOCKS)
    index, held = (weights / weights.sum() for weights in (index, index * rng.lognormal(0, 0.3, STOCKS)))
    sectors = enumerate(np.array_split(np.arange(STOCKS), SECTORS))
    groups = {f"sector {n}": (members, *(index[members].sum() + np.array([-BAND, BAND]))) for n, members in sectors}
    tracking = rj.RiskLimit(rj.StandardDeviation(), TRACKING_ERROR, index)
    return rj.Constraints(upper=CAP, groups=groups, previous=held, turnover=TURNOVER, risk_limits=[tracking])


def _compare(model: rj.NMVM) -> list[Any]:
    risk, limits = rj.CVaR(0.95), mandate()
    ours, peer = functools.partial(rj.min_risk, model, risk, constraints=limits), _peer(model, risk, limits)
    # In turns, so that both meet the same load.
    seconds, theirs = np.median([[timed(call, 0.3).seconds for call in (ours, peer)] for _ in range(5)], axis=0)
    above = rj.risk_profile(model, risk)(peer()) / ours().risk - 1
    whole = timed(lambda: rj.min_risk(model, risk, constraints=limits.replace(min_position=LEAST)), 0.5)
    ratio, gap = f"{theirs / seconds:.0f}×", f"{whole.result.gap:.2%}"
    return [duration(seconds), duration(theirs), ratio, f"{above:.0e}", duration(whole.seconds), gap]


def _peer(model: rj.NMVM, risk: rj.RiskMeasure, limits: rj.Constraints) -> Any:
    """The two-point cone programme, in percent. cvxpy keeps its canonical form, so a call is little but Clarabel."""
    chord = rj.risk_profile(model, risk, "two_point")
    reach = float(chord.reach)
    low, high = np.asarray(chord.standard([-reach, reach]))
    mu, gamma, sigma, covariance = map(np.asarray, (model.mu, model.gamma, model.sigma, model.covariance()))
    weights, (tracking,) = cp.Variable(STOCKS), limits.risk_limits
    conditions = [weights >= 0, weights <= CAP, cp.sum(weights) == 1, cp.norm1(weights - limits.previous) <= TURNOVER]
    for group in limits.groups:
        share = cp.sum(weights[list(group.members)])
        conditions += [share >= group.low, share <= group.high]
    active = 100 * np.linalg.cholesky(covariance).T @ (weights - tracking.benchmark)
    spread = (low + high) / 2 * cp.norm(100 * np.linalg.cholesky(sigma).T @ weights)
    objective = cp.Minimize(spread + 100 * ((high - low) / (2 * reach) * gamma - mu) @ weights)
    problem = cp.Problem(objective, [*conditions, cp.norm(active) <= 100 * TRACKING_ERROR])

    def solve() -> np.ndarray:
        problem.solve(solver="CLARABEL")
        return np.asarray(weights.value)

    return solve
