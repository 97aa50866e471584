"""`--factors`: a count, a file matched to the returns' dates, or the count that a command chooses to save memory."""

from typing import Any

import numpy as np

from riskjax.data.reading import Options, read
from riskjax.errors import InputError, naming, warn
from riskjax.fitting.refusals import lacking_memory
from riskjax.labels.periods import FREQUENCIES, period_of

# What a command chooses, if it has so many dates for each.
USUAL_FACTORS, DATES_PER_FACTOR = 30, 10
# Another market's holidays take no more than this share of the dates.
MOST_ABSENT = 0.1
PANDAS_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def factor_count(settings: Any, dates: int, assets: int) -> int | None:
    """How many statistical factors to take: as asked, or some if a whole matrix would not fit."""
    # Scenarios that are not smoothed have no matrix.
    if settings.factors or getattr(settings, "smoothing", None) == 0 or not lacking_memory(dates, assets):
        return settings.factors
    return max(min(USUAL_FACTORS, dates // DATES_PER_FACTOR, assets // 2), 1)


def read_factors(path: str, dates: np.ndarray, day_first: bool | None) -> Any:
    """A DataFrame of each factor's return between one of the `dates` and the next."""
    import pandas as pd

    period = period_of(dates)
    frequency = next((name for name, known in FREQUENCIES.items() if known.name == period.name), "daily")
    reading = read([path], Options(day_first=day_first))
    # The unit of a factor changes no model, and `--kind` is for the assets.
    warn(*(warning for warning in reading.notes.warnings if "returns as percent" not in warning))
    # The Fama-French files end with the rate of interest, which is no factor.
    frame = reading.to_frame().drop(columns=[name for name in reading.returns.names if name.upper() == "RF"])
    with naming(path):
        if frame.empty:
            raise InputError("It holds only the rate of interest. Give the returns or the levels of some factors.")
        if reading.period.per_year < 0.85 * period.per_year:
            raise InputError(
                f"Its factors have a return for each {reading.period.name}, and the assets for each {period.name}. "
                "Give finer factors, or a longer --frequency."
            )
        index = pd.DatetimeIndex(dates.astype("datetime64[us]"))
        given, wanted = (times.to_period(PANDAS_PERIODS[frequency]) for times in (frame.index, index))
        _require_covered(given, wanted)
    # Compounded, since an asset's return spans any date that was dropped.
    wealth = np.vstack([np.ones(frame.shape[1]), (1 + frame).cumprod()])
    ends = wealth[[given.searchsorted(wanted[0]), *given.searchsorted(wanted, side="right")]]
    return pd.DataFrame(ends[1:] / ends[:-1] - 1, index, frame.columns)


def _require_covered(given: Any, wanted: Any) -> None:
    absent = wanted[~wanted.isin(given)]
    if wanted[0] < given[0] or wanted[-1] > given[-1]:
        raise InputError(
            f"Its factors run from {given[0]} to {given[-1]}, and the returns from {wanted[0]} to {wanted[-1]}. "
            "Keep to the dates that they share, with --start and --end."
        )
    if len(absent) > MOST_ABSENT * len(wanted):
        raise InputError(f"It lacks {len(absent):,} of the returns' {len(wanted):,} dates, from {absent[0]}. Add them.")
    if len(absent):
        warn(f"The factors lack {len(absent):,} of the returns' dates, from {absent[0]}, and count as still on those.")


def factors_in_words(settings: Any, model: Any) -> str:
    """As a part of the sentence that tells of a fit."""
    if (factors := getattr(model, "_factors", None)) is None:
        return ""
    if isinstance(settings.factors, str):
        return f", on the factors {', '.join(factors.factor_labels())} of {settings.factors}"
    assets, count = factors.loadings.shape
    chosen = f" (a whole matrix of {assets:,} assets would not fit in memory; --factors sets how many)"
    return f", with {count} statistical factor{'s' * (count > 1)}" + chosen * (settings.factors is None)
