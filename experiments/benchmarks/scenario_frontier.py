"""Frontiers of scenarios, against HiGHS on the dual programme and against skfolio; and a table of 200,000 rows."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import riskjax as rj
from experiments.benchmarks import lp_frontier
from experiments.benchmarks.timing import duration, in_own_process, once, peak_gigabytes, table, timed
from experiments.market import simulate

RISK, SMOOTHING, DAYS = rj.CVaR(0.95), 0.3, 2264
# Rows made at a time, so that the peak of memory is the solver's and not the simulation's.
CHUNK = 20_000


def tables(data: Path) -> Iterator[np.ndarray]:
    source = data / "us_wide_adjclose.csv.gz"
    if not source.exists():
        print(f"Simulating the stocks: there is no {source}.")
    stocks = rj.read_returns(source).to_numpy() if source.exists() else simulate(474, DAYS)
    yield from (stocks[:, :assets] for assets in (20, 100, 474))
    yield simulate(392, 10_000)


def against_peers(returns: np.ndarray) -> list[str]:
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    ours, smooth = (timed(functools.partial(rj.frontier, rj.Scenarios(returns, None, s), RISK)) for s in (0, SMOOTHING))
    floors = np.asarray(ours.result.mean) - 1e-16
    (risks, _), highs = once(lambda: lp_frontier.frontier(returns, 0.95, floors))
    # skfolio solves a programme afresh for each point, so one of them times all.
    skfolio = 50 * once(lambda: MeanRisk(risk_measure=RiskMeasure.CVAR, min_return=floors[25]).fit(returns).weights_)[1]
    return [
        f"{returns.shape[1]} × {len(returns):,}",
        *map(duration, (ours.seconds, highs)),
        f"{highs / ours.seconds:.3g}×",
        duration(skfolio),
        f"{duration(smooth.seconds)} ({smooth.seconds / ours.seconds:.1f}×)",
        f"{np.abs(ours.result.risk / risks - 1).max():.0e}",
    ]


def long_table(rows: int) -> list[str]:
    returns, stock = np.empty((rows, 200)), simulate(200, CHUNK)
    mean, rng = stock.mean(0), np.random.default_rng(0)
    for start in range(0, rows, CHUNK):
        # Rotating two draws gives another with the same covariance.
        returns[start : start + CHUNK] = mean + 0.8 * (stock - mean) + 0.6 * (rng.permutation(stock) - mean)
    model = rj.Scenarios(returns)
    del returns
    least, front = (timed(functools.partial(call, model, RISK), 0).seconds for call in (rj.min_risk, rj.frontier))
    return [f"200 × {rows:,}", duration(least), duration(front), f"{peak_gigabytes():.2f} GB"]


def run(data: Path) -> None:
    lengths = [in_own_process(long_table, rows) for rows in (20_000, 200_000)]
    table("Long tables", ["assets × rows", "least risk", "frontier", "peak memory"], lengths)
    header = ["assets × rows", "riskjax", "HiGHS", "ratio", "skfolio", "smoothed", "largest difference"]
    table("Frontiers of scenarios", header, [against_peers(returns) for returns in tables(data)])
