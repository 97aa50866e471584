"""A 50-point CVaR(95%) frontier, against warm-started DAQP, and cvxpy with Clarabel on the two-point cone programme."""

import functools
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

import riskjax as rj
from experiments.benchmarks import qp_frontier
from experiments.benchmarks.markets import markets
from experiments.benchmarks.timing import duration, once, table, timed

CAP, SECTORS, BAND, TURNOVER = 0.05, 10, (0.05, 0.15), 0.5
PEERS_FIELDS = ("lam", "chi", "psi", "mu", "gamma", "sigma", "mean")
HEADER = ["assets", "riskjax", "Clarabel", "ratio", "largest gap", "Clarabel's risk above ours"]


def run(data: Path) -> None:
    models = {name: rj.fit(returns, "nig").model for name, returns in markets(data)}
    rows = [[name, "long-only", *_beside_daqp(model, None)] for name, model in models.items()]
    rows += [[name, "±5%", *_beside_daqp(models[name], CAP)] for name in ("100 simulated", "500 simulated")]
    table("Against DAQP", ["assets", "bounds", "riskjax", "DAQP", "ratio", "largest gap", "weights apart"], rows)
    table("Long-only frontier", HEADER, [[name, *_compare(model, False)] for name, model in models.items()])
    rows = [[name, *_compare(models[name], True)] for name in ("100 simulated", "500 simulated")]
    table("Frontier with caps, sector bands and turnover", HEADER, rows)


def _beside_daqp(model: rj.NMVM, bound: float | None) -> list[Any]:
    """Against the script's better variant, in turns so that both meet the same load."""
    risk, limits = rj.CVaR(0.95), bound and rj.Constraints(lower=-bound, upper=bound)
    ours = functools.partial(rj.frontier, model, risk, points=50, constraints=limits)
    front, fields = ours(), {**vars(model.mixing), **vars(model), "mean": model.mean()}
    arrays = SimpleNamespace(**{name: np.asarray(fields[name])[()] for name in PEERS_FIELDS})
    # DAQP refuses a floor that rounding puts above the top.
    floors = np.minimum(front.mean, front.mean[-1] - 1e-14)
    peer = functools.partial(qp_frontier.frontier, arrays, 0.95, np.asarray(floors))
    variants = [functools.partial(peer, -bound, bound)] if bound else [peer, functools.partial(peer, screen=True)]
    turns = [[timed(call, 0.2).seconds for call in (ours, *variants)] for _ in range(5)]
    seconds, *theirs = np.median(turns, axis=0)
    apart = np.abs(variants[0]() - front.weights).max()
    figures = f"{min(theirs) / seconds:.1f}×", f"{front.gap.max():.0e}", f"{apart:.0e}"
    return [duration(seconds), duration(min(theirs)), *figures]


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
    times = map(duration, (ours.seconds, seconds))
    return [*times, f"{seconds / ours.seconds:,.0f}×", f"{ours.result.gap.max():.0e}", f"up to {above.max():.0e}"]
