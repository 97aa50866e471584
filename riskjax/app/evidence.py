"""What history says of a command's figures: beside them, in a warning where they differ, and on dates held out."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import riskjax as rj
from riskjax.app.settings import Frontier
from riskjax.app.terminal import progress
from riskjax.app.wording import percent
from riskjax.app.workspace import fit_options
from riskjax.charts import HELD
from riskjax.checking.held_out import held_out, historical_risk
from riskjax.checking.tails import HistoricalCVaR, historical_cvar
from riskjax.data.reading import Reading
from riskjax.errors import RiskjaxError, collect_warnings, message_of, warn
from riskjax.fitting.families import family_named
from riskjax.fitting.fit import fit
from riskjax.fitting.sample import effective_dates
from riskjax.fitting.table import Returns

# An optimum's risk is understated by about its holdings over the dates. From this share it is pointed out, or from the
# second if nothing is sold short.
LUCKY_WITH_SHORTS, LUCKY = 0.04, 0.12
# History flatters weights that were chosen on it, so a model above it is held to 99.9% confidence.
FLATTERED_SCORE = 3.29


def history_name(settings: Any) -> str:
    return "filtered " * (settings.volatility != "none") + "weighted " * (settings.half_life is not None) + "history"


def compare_tails(
    claimed: np.ndarray, found: HistoricalCVaR, level: float, subjects: list[str], fitted: Any, settings: Any
) -> None:
    """Warns of the portfolio whose CVaR lies furthest below the range of history's or, failing that, above it."""
    differs = ~found.agrees(claimed)
    if not differs.any():
        return
    below, errors = claimed < found.low, abs(claimed - found.history) / (found.high - found.low + 1e-300)
    worst = np.argmax(errors * (differs & below if np.any(differs & below) else differs))
    others = f", as at {differs.sum() - 1} more of the {len(differs)} points" * bool(differs.sum() > 1)
    if fitted.smoothing is not None:
        cure = "A lower --smoothing" + ", or --shrinkage none," * bool(fitted.shrinkage) + " comes nearer to history."
        cure += " But history flatters weights that were chosen on it." * bool(
            settings.name != "risk" and ~below[worst]
        )
    elif settings.fixed or settings.tied:
        cure = "Without --fixed and --tied, --match tails would come nearer."
    elif fitted.match == "likelihood":
        cure = "Try --match tails." if family_named(fitted.family, 1).tails else "Try --model nig."
    elif fitted.family not in ("nig", "gh") and below[worst]:
        cure = "Try --model nig."
    elif settings.name == "risk":
        cure = "Try --shrinkage none." if fitted.shrinkage else "Try --model gh, or go by history's figure."
    else:
        cure = "All portfolios of a model share one shape of tail; `riskjax risk --weights` matches a book's own."
        cure += " History also flatters weights that were chosen on it: see --cross-validate." * bool(~below[worst])
    warn(
        f"The model's CVaR {percent(level)} of {subjects[worst]} is {claimed[worst]:.2%}, but {history_name(settings)} "
        f"gives the same weights {found.history[worst]:.2%} ({found.low[worst]:.2%} to {found.high[worst]:.2%}). "
        f"That is more than sampling error{others}. {cure}"
    )


def sure_return(settings: Frontier, model: Any, mean: Any, weights: Any) -> Any:
    """What each point earns on its cash, less what its trades cost."""
    if not (settings.cash_rate or settings.cost):
        return 0.0
    return np.asarray(mean) - np.asarray(weights) @ np.asarray(model.mean())


def risk_in_history(settings: Frontier, fitted: Any, risk: Any, result: Any, weights: np.ndarray) -> np.ndarray:
    """Each point's risk on the rows that were fitted, with a warning if the model's CVaR is far from theirs."""
    if fitted.returns is None:
        return np.full(weights.shape[:-1], np.nan)
    books = weights.reshape(-1, weights.shape[-1])
    sure = np.ravel(sure_return(settings, fitted.model, np.ravel(result.mean), books))
    series, is_cvar = fitted.returns @ books.T + sure, settings.measure == "cvar"
    if settings.horizon > 1:  # Runs that overlap give no interval to judge the model by.
        return historical_risk(series, fitted.weights, risk).reshape(weights.shape[:-1])
    level = max(level for level, _ in settings.spectrum) if settings.spectrum else settings.level
    if is_cvar and settings.method == "exact":
        claimed = np.ravel(result.risk)
    else:
        laws = (fitted.model._law_of(book) for book in books)
        claimed = np.array([float(rj.CVaR(level)(law)) for law in laws]) - sure
    points = np.indices(weights.shape[:-1])[0].ravel() + 1
    subjects = [f"point {point}" for point in points] if len(books) > 1 else ["this portfolio"]
    cvar = historical_cvar(series, fitted.weights, level, FLATTERED_SCORE)
    if abs(books).max() >= HELD:  # The benchmark itself has no active tail.
        compare_tails(claimed, cvar, level, subjects, fitted, settings)
    return (cvar.history if is_cvar else historical_risk(series, fitted.weights, risk)).reshape(weights.shape[:-1])


def point_out_luck(books: np.ndarray, counts: np.ndarray, least: float) -> None:
    """Warns where so many weights were chosen on so few dates that both figures are likely too low."""
    held, dates = (abs(books) >= least).sum(axis=1).max(), effective_dates(counts)
    if held / dates > (LUCKY_WITH_SHORTS if books.min() <= -least else LUCKY):
        warn(
            f"Up to {held} weights were chosen on {dates:,.0f} dates, so the optimiser has fitted some of their luck, "
            "and the risk on other dates will be higher. --cross-validate gives the figure to believe."
        )


def held_out_risk(
    fitted: Any, reading: Reading, settings: Any, risk: Any, solve: Callable[[Any], tuple[Any, Any]]
) -> Any:
    """Each point's risk on blocks left out of the rows that were fitted. NaN, with a warning, if a block has none."""
    table = Returns(fitted.returns, tuple(reading.returns.names), reading.returns.dates, False)
    options: dict[str, Any] = fit_options(settings) | {"volatility": None, "half_life": None}
    steps = itertools.count()

    def choose(seen: np.ndarray) -> tuple[Any, Any]:
        show(next(steps), settings.folds)
        rest = table._replace(rows=table.rows[seen], dates=None)
        return solve(fit(rest, settings.model, weights=fitted.weights[seen], factors=fitted._factors(seen), **options))

    try:
        # The blocks would repeat the warnings of the whole.
        with progress("Cross-validating") as show, collect_warnings():
            return held_out(table, fitted.weights, choose, risk, settings.folds).realised
    except RiskjaxError as error:
        warn("There is no held-out risk. " + message_of(error))
        return np.nan
