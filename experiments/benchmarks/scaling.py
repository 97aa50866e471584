"""How the time and memory of an NIG fit and its 50-point frontier grow with assets and with dates."""

from pathlib import Path
from typing import Any

import riskjax as rj
from experiments.benchmarks.timing import duration, in_own_process, once, peak_gigabytes, table, timed
from experiments.market import simulate

SIZES = [(50, 1000), (50, 10_000), (50, 100_000), (500, 2500), (2000, 5000)]


def run(data: Path) -> None:
    rows = [in_own_process(_measure, *size) for size in SIZES]
    table("Scaling", ["assets", "dates", "fit", "frontier", "first frontier", "peak memory"], rows)


def _measure(assets: int, dates: int) -> list[Any]:
    returns = simulate(assets, dates)
    rj.fit(returns[:200, :2], "nig")
    model, fitting = once(lambda: rj.fit(returns, "nig").model)
    front = timed(lambda: rj.frontier(model, rj.CVaR(0.95)), budget=0.5)
    times = map(duration, (fitting, front.seconds, front.first))
    return [f"{assets:,}", f"{dates:,}", *times, f"{peak_gigabytes():.2f} GB"]
