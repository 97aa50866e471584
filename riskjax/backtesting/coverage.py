"""Tests of risk forecasts against the returns that followed."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from riskjax.errors import InputError
from riskjax.fitting.backend import namespace, plain
from riskjax.fitting.table import label, numbers
from riskjax.numerics.boundary import is_traced
from riskjax.risk.measures import CVaR

ZONES = ("green", "yellow", "red")
# The Basel Committee's zones begin where a right model would have no more breaches with these probabilities.
YELLOW, RED = 0.95, 0.9999


class Verdict(NamedTuple):
    """A small `p_value` speaks against the forecasts."""

    statistic: Any
    p_value: Any


class Coverage(eqx.Module):
    """How often losses exceeded their VaR, and whether chance explains it."""

    observations: Any
    breaches: Any
    expected: Any
    kupiec: Verdict
    """Whether the rate of breaches is `1 - level`."""
    independence: Verdict
    """Christoffersen's test of whether a breach makes one on the next date more likely."""
    conditional: Verdict
    """Both at once."""
    cumulative: Any
    """The chance that right forecasts have no more breaches than these."""

    @property
    def rate(self) -> Any:
        """The share of dates with a breach."""
        return self.breaches / self.observations

    @property
    def traffic_light(self) -> str:
        """The Basel zone. For 250 days at 99%: "green" up to 4 breaches, "yellow" up to 9, then "red"."""
        # Over a few dates even no breach is that likely, but it is no fault.
        return ZONES[int(self.cumulative >= YELLOW) + int(self.cumulative >= RED) if self.breaches else 0]

    def to_frame(self) -> Any:
        """A DataFrame, a row a test."""
        import pandas as pd

        tests = {name: getattr(self, name) for name in ("kupiec", "independence", "conditional")}
        return pd.DataFrame(list(tests.values()), pd.Index(tests, name="test"), dtype=float)


def coverage(returns: Any, var: Any, level: Any = 0.99) -> Coverage:
    """Test VaR forecasts, which are positive losses. A breach is a return below `-var`.

    `var` is one number, or one for each return. Series are matched by date, and the returns may span more dates.
    """
    tail = 1 - _as_level(level)
    returns, var = _aligned(returns, var=var)
    xp, dates = namespace(returns, var, tail), len(returns)
    # A product, so that a traced NaN does not pass for a quiet day.
    hits = (returns < -var) + 0 * (returns + var)
    breaches = hits.sum()
    counts = xp.stack([dates - breaches, breaches])
    kupiec = _ratio(counts, dates * xp.stack([1 - tail, tail]))
    states = xp.stack([1 - hits, hits])
    pairs = states[:, :-1] @ states[:, 1:].T
    independence = _ratio(pairs, xp.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(dates - 1, 1))
    return plain(
        Coverage(
            observations=dates,
            breaches=breaches.astype(int),
            expected=dates * tail,
            kupiec=Verdict(kupiec, _erfc(xp.sqrt(kupiec / 2))),
            independence=Verdict(independence, _erfc(xp.sqrt(independence / 2))),
            conditional=Verdict(kupiec + independence, xp.exp(-(kupiec + independence) / 2)),
            cumulative=_binomial(dates, tail) @ (np.arange(dates + 1) <= breaches) + 0 * breaches,
        )
    )


def shortfall_test(returns: Any, var: Any, cvar: Any, level: Any = 0.99) -> Verdict:
    """Test whether CVaR forecasts are too low, by Acerbi and Székely's minimally biased statistic.

    Each date realises a shortfall `var + (loss - var)⁺ / (1 - level)`, whose mean is the CVaR, and is insensitive to
    small errors in the VaR. The statistic is the mean of that over `cvar`, less 1: 0.2 says that tail losses were 20%
    above the forecasts. The one-sided p-value takes losses beyond the VaR to be exponential with the forecast mean.
    """
    tail = 1 - _as_level(level)
    returns, var, cvar = _aligned(returns, var=var, cvar=cvar)
    if not is_traced(var, cvar) and not np.all((cvar > var) & (cvar > 0)):
        raise InputError("Each cvar must be positive and above its var. The order is returns, var, cvar.")
    xp, dates = namespace(returns, var, cvar, tail), len(returns)
    excess = xp.maximum(-returns - var, 0)
    # A binomial number of unit exponentials exceeds `total` if a Poisson count of that mean is below the number.
    total = (excess / (cvar - var)).sum()
    poisson = xp.exp(np.arange(dates) * xp.log(total + 1e-300) - total - _log_factorials(dates - 1))
    p_value = xp.where(total == 0, 1.0, _binomial(dates, tail)[1:] @ xp.cumsum(poisson))
    return plain(Verdict(((var + excess / tail) / cvar).mean() - 1, p_value))


def _as_level(level: Any) -> Any:
    """The level, refused in the words of the measures."""
    level = numbers(level, "level")
    if not is_traced(level):
        CVaR(level)
    return level


def _log_factorials(last: int) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.log(np.arange(1, last + 1)))])


def _binomial(dates: int, tail: Any) -> Any:
    """The chance of each number of breaches, from 0 to `dates`."""
    xp, counts, logs = namespace(tail), np.arange(dates + 1), _log_factorials(dates)
    return xp.exp(logs[-1] - logs - logs[::-1] + counts * xp.log(tail) + (dates - counts) * xp.log1p(-tail))


def _ratio(observed: Any, expected: Any) -> Any:
    """The likelihood ratio statistic of counts, in which an empty cell adds nothing."""
    xp, empty = namespace(observed, expected), observed == 0
    return xp.maximum(2 * xp.sum(observed * xp.log(xp.where(empty, 1, observed) / xp.where(empty, 1, expected))), 0)


def _erfc(x: Any) -> Any:
    return math.erfc(x) if namespace(x) is np else jax.lax.erfc(x)


def _aligned(returns: Any, **forecasts: Any) -> list[Any]:
    """The returns and each forecast as vectors over the forecasts' dates."""
    dated = [values.index for values in forecasts.values() if hasattr(values, "iloc")]
    given = {"returns": returns, **forecasts}
    vectors = {name: _vector(_on(values, dated[0], name) if dated else values, name) for name, values in given.items()}
    dates = vectors["returns"].size
    for name, values in vectors.items():
        if not dates or (values.shape != (dates,) and (values.ndim or name == "returns")):
            raise InputError(
                f"{name} has shape {values.shape} for {dates} returns. Give one series, with a forecast for each date."
            )
        if not is_traced(values) and not np.isfinite(values).all():
            first = np.argmin(np.isfinite(values))
            place = label(dated[0][first]) if dated else f"row {first}"
            raise InputError(f"{name} is missing or infinite at {place}. Drop that date.")
    if not is_traced(vectors["var"]) and np.all(vectors["var"] < 0):
        raise InputError("Every var is negative, but a VaR is a positive loss. If these are quantiles, pass -var.")
    return [values + np.zeros(dates) for values in vectors.values()]


def _on(values: Any, dates: Any, name: str) -> Any:
    if not hasattr(values, "iloc") or values.index.equals(dates):
        return values
    if not values.index.is_unique:
        raise InputError(f"{name} repeats a date, so it cannot be matched with the forecasts. Give each date once.")
    absent = dates[~dates.isin(values.index)]
    if len(absent):
        raise InputError(
            f"{name} lacks {len(absent)} of the forecasts' dates, from {label(absent[0])}. Give the same dates."
        )
    return values.loc[dates]


def _vector(values: Any, name: str) -> Any:
    array = numbers(values, name)
    return array[:, 0] if array.shape[1:] == (1,) else array
