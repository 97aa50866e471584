"""A 50-point CVaR(95%) frontier, against cvxpy with Clarabel on the two-point cone programme."""

import warnings
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import riskjax as rj
from experiments.benchmarks.markets import markets
from experiments.benchmarks.timing import duration, once, table, timed

CAP, SECTORS, BAND, TURNOVER = 0.05, 10, (0.05, 0.15), 0.5
HEADER = ["assets", "riskjax", "first call", "Clarabel", "ratio", "largest gap", "Clarabel's risk above ours"]


def run(data: Path) -> None:
    warnings.simplefilter("ignore", rj.RiskjaxWarning)
    models = {name: rj.fit(returns, "nig").model for name, returns in markets(data)}
    table("Long-only frontier", HEADER, [[name, *_compare(model, False)] for name, model in models.items()])
    rows = [[name, *_compare(models[name], True)] for name in ("100 simulated", "500 simulated")]
    table("Frontier with caps, sector bands and turnover", HEADER, rows)


def _compare(model: rj.NMVM, mandated: bool) -> list[Any]:
    count, risk = len(model.mu), rj.CVaR(0.95)
    sectors, equal = np.array_split(np.arange(count), SECTORS), np.full(count, 1 / count)
    groups = {f"sector {number}": (members, *BAND) for number, members in enumerate(sectors)}
    limits = rj.Constraints(upper=CAP, groups=groups, previous=equal, turnover=TURNOVER) if mandated else None
    ours = timed(lambda: rj.frontier(model, risk, points=50, constraints=limits))

    chord = rj.risk_profile(model, risk, "two_point")
    reach = float(chord.reach)
    low, high = np.asarray(chord.standard([-reach, reach]))
    mu, gamma, sigma, mean = map(np.asarray, (model.mu, model.gamma, model.sigma, model.mean()))
    weights, target = cp.Variable(count), cp.Parameter()
    conditions = [weights >= 0, cp.sum(weights) == 1, mean @ weights >= target]
    if mandated:
        sums = cp.hstack([cp.sum(weights[members]) for members in sectors])
        conditions += [weights <= CAP, sums >= BAND[0], sums <= BAND[1], cp.norm1(weights - equal) <= TURNOVER]
    spread = (low + high) / 2 * cp.norm(np.linalg.cholesky(sigma).T @ weights)
    problem = cp.Problem(cp.Minimize(spread + ((high - low) / (2 * reach) * gamma - mu) @ weights), conditions)

    def solve(floors: np.ndarray) -> list[np.ndarray]:
        solutions = []
        for target.value in floors:
            problem.solve(solver="CLARABEL")
            solutions.append(weights.value)
        return solutions

    floors = np.asarray(ours.result.mean)
    solve(floors[:1])
    theirs, seconds = timed(lambda: solve(floors))[::2] if count <= 100 else once(lambda: solve(floors))
    exact = rj.risk_profile(model, risk)
    above = np.array([float(exact(row)) for row in theirs]) / np.asarray(ours.result.risk) - 1
    times = map(duration, (ours.seconds, ours.first, seconds))
    return [*times, f"{seconds / ours.seconds:,.0f}×", f"{ours.result.gap.max():.0e}", f"up to {above.max():.0e}"]
