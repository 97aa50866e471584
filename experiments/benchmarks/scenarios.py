"""From returns to a 50-point frontier: our fit and solve together, against skfolio's scenario programme."""

from pathlib import Path

import riskjax as rj
from experiments.benchmarks.markets import markets
from experiments.benchmarks.skfolio_script import scenario_frontier
from experiments.benchmarks.timing import duration, once, table, timed


def run(data: Path) -> None:
    rows = []
    for name, returns in markets(data):
        ours = timed(lambda returns=returns: rj.frontier(rj.fit(returns, "nig").model, rj.CVaR(0.95))).seconds
        # skfolio solves one programme for each point and one for each end. The large cases would take many minutes.
        points = 50 if returns.shape[1] <= 20 else 2
        theirs = once(lambda returns=returns, points=points: scenario_frontier(returns, points))[1] * 52 / (points + 2)
        note = f" (from {points + 2} of 52 solves)" * (points < 50)
        rows.append([name, duration(ours), duration(theirs) + note, f"{theirs / ours:,.0f}×"])
    table("Fit and frontier", ["assets", "riskjax", "skfolio", "ratio"], rows)
