"""A table of returns from a file."""

from pathlib import Path

import pandas as pd

SAMPLES = Path(__file__).parent / "samples"


def read_returns(source: str | Path) -> pd.DataFrame:
    """Simple returns by date from a wide CSV of prices, `"sample:stocks"` or `"sample:index"`."""
    name = str(source)
    path = SAMPLES / f"{name.removeprefix('sample:')}.csv.gz" if name.startswith("sample:") else source
    prices = pd.read_csv(path, index_col=0, parse_dates=True).sort_index().dropna()
    return (prices / prices.shift() - 1).iloc[1:]
