"""One-day 99% VaR of the S&P 500, 1990 to 2022, against the arch package's GJR-GARCH with skewed t."""

import functools
import warnings
from pathlib import Path

import numpy as np
from arch import arch_model
from skfolio.datasets import load_sp500_index

import riskjax as rj
from experiments.benchmarks.timing import table
from experiments.studies.cache import cached

LEVEL, WINDOW, REFIT = 0.99, 1000, 63
OURS = {
    "NIG, GJR-GARCH": ("nig", "garch"),
    "NIG, EWMA": ("nig", "ewma"),
    "NIG, no filter": ("nig", None),
    "normal, GJR-GARCH": ("normal", "garch"),
}


def _ours(returns: np.ndarray, family: str, volatility: str | None) -> dict[str, np.ndarray]:
    with warnings.catch_warnings():
        # Filtered returns of some calm years pass for normal, which does the forecast no harm.
        warnings.simplefilter("ignore", rj.RiskjaxWarning)
        run = rj.forecast_risk(returns, family, LEVEL, WINDOW, REFIT, volatility)
    return {"var": run.var.to_numpy(), "cvar": run.cvar.to_numpy()}


def _arch(returns: np.ndarray) -> dict[str, np.ndarray]:
    """The same windows and refits; between them the coefficients stay and the variance takes in each return."""
    var, cvar = [], []
    for start in range(WINDOW, len(returns), REFIT):
        model = arch_model(100 * returns[start - WINDOW : start + REFIT], p=1, o=1, q=1, dist="skewt")
        fitted = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
        deviations = np.sqrt(fitted.forecast(start=WINDOW - 1).variance.to_numpy()[:-1, 0])
        mean, shape = fitted.params["mu"], fitted.params.to_numpy()[-2:]
        quantile = model.distribution.ppf(1 - LEVEL, shape)
        tail_mean = model.distribution.partial_moment(1, quantile, shape) / (1 - LEVEL)
        var.append(-(mean + quantile * deviations) / 100)
        cvar.append(-(mean + tail_mean * deviations) / 100)
    return {"var": np.concatenate(var), "cvar": np.concatenate(cvar)}


def run(data: Path) -> None:
    returns = load_sp500_index().iloc[:, 0].pct_change().dropna().to_numpy()
    realised = returns[WINDOW:]
    runs = {"arch: skewed t, GJR-GARCH": cached("forecasts-arch", functools.partial(_arch, returns))}
    for name, (family, volatility) in OURS.items():
        runs[name] = cached(f"forecasts-{family}-{volatility}", functools.partial(_ours, returns, family, volatility))
    rows, losses = [], []
    for name, forecast in runs.items():
        beyond = realised + forecast["var"]
        losses.append(np.mean(beyond * (1 - LEVEL - (beyond < 0))))
        tests = rj.coverage(realised, forecast["var"], LEVEL)
        shortfall = rj.shortfall_test(realised, forecast["var"], forecast["cvar"], LEVEL)
        p_values = [f"{test.p_value:.3f}" for test in (tests.kupiec, tests.independence, shortfall)]
        rows.append(
            [name, f"{losses[-1] / losses[0]:.3f}", f"{tests.rate:.2%}", *p_values, f"{shortfall.statistic:+.1%}"]
        )
    header = ["model", "quantile loss", "breaches", "Kupiec p", "independence p", "shortfall p", "shortfall over CVaR"]
    table(f"VaR({LEVEL:.0%}) of the S&P 500 on {len(realised):,} days; the loss is relative to arch's", header, rows)
