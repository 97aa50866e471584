"""The returns that the portfolio benchmarks run on."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import riskjax as rj
from experiments.market import simulate


def markets(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    for assets in (20, 100, 500):
        yield f"{assets} simulated", simulate(assets)
    source = data / "us_wide_adjclose.csv.gz"
    if not source.exists():
        print(f"Skipping the real stocks: there is no {source}.")
        return
    returns = rj.read_returns(source).to_numpy()
    yield f"{returns.shape[1]} real", returns
