"""What a user should know of a fit, in words."""

from collections.abc import Iterator

import numpy as np

from riskjax.fitting.core import STALE_ASSET
from riskjax.fitting.family import Status
from riskjax.fitting.table import Returns

# No risky asset gains on this many dates in a row.
SUSPECT_RUN = 60

_BY_STATUS = {
    Status.NESTED: "The {family} likelihood is highest on the boundary of the family, at {edge}. The model is that "
    "maximum; the smaller family gives it with fewer parameters.",
    Status.UNFINISHED: "The {family} fit stopped before its likelihood reached a maximum. The model is the best one "
    "found; more dates or a family with fewer parameters would settle it.",
    Status.BOUNDARY: "The {family} likelihood runs to a boundary of its parameters, so the fit stopped there. The "
    "model is usable, but these returns do not determine its shape: compare other families, or use more dates.",
    Status.NORMAL: "The returns cannot be told from Gaussian ones, the boundary of the {family} family, so they do not "
    'determine its tail and skew. The model is usable; the family "normal" is simpler.',
    Status.SPIKE: "The {family} likelihood has no maximum: it runs to a spike where mu meets an observation, as "
    "repeated returns invite. The model is usable, but its likelihood cannot be compared with another family's.",
}


def notices(returns: Returns, weights: np.ndarray, family: str, status: int, lam: float = 0.0) -> Iterator[str]:
    """The warnings that a fit of these returns, ending with this status, calls for."""
    dates, assets = np.count_nonzero(weights), returns.rows.shape[1]
    if dates <= assets + 1:
        yield (
            f"{assets} assets on {dates} dates have a singular sample dispersion, so the model rests on shrinkage. "
            "More dates would make it safer."
        )
    if dates >= SUSPECT_RUN and np.all(returns.rows > 0):
        yield "Every return is positive. If these are prices, take pct_change first, or read them with rj.read_returns."
    zeros = weights @ (returns.rows == 0) / weights.sum()
    stale = np.argsort(-zeros, kind="stable")[: np.sum(zeros >= STALE_ASSET)]
    if stale.size:
        effect = "pull the fit toward a spike at zero" if status == Status.STALE else "understate risk and correlation"
        yield (
            f"Stale prices in {returns.assets(stale)}: {'up to ' * (stale.size > 1)}{zeros.max():.0%} of the returns "
            f"are exactly zero, which can {effect}. Drop the dates without trades or the asset, or use weekly returns."
        )
    if status in _BY_STATUS:
        edge = "skew_t" if lam < 0 else "laplace" if family == "hyperbolic" else "vg"
        yield _BY_STATUS[Status(status)].format(family=family, edge=edge)
