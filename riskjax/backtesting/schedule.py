"""The dates on which a backtest decides, and what it records of each."""

import contextlib
import operator
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from riskjax.errors import InputError, RiskjaxWarning
from riskjax.fitting.table import Returns, as_returns, label


def dated(returns: Any) -> tuple[Returns, pd.Index]:
    """The returns and the labels of their rows, which must run forward in time."""
    table = as_returns(returns)
    dates = pd.RangeIndex(len(table.rows)) if table.dates is None else table.dates
    if isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex) and not (dates.is_monotonic_increasing and dates.is_unique):
        raise InputError(
            "The dates must rise, each appearing once, or a backtest would see the future. Use sort_index."
        )
    return table, dates


def periods(dates: int, window: Any, step: Any, step_name: str, expanding: bool) -> list[tuple[slice, slice]]:
    """For each decision, the rows that it may see and the rows that it is for."""
    window, step = _count(window, "window"), _count(step, step_name)
    if window >= dates:
        raise InputError(
            f"A window of {window} rows leaves nothing to test in {dates} rows of returns. "
            f"Use a shorter window, such as {dates // 2}, or more dates."
        )
    starts = range(window, dates, step)
    return [
        (slice(0 if expanding else start - window, start), slice(start, min(start + step, dates))) for start in starts
    ]


def _count(value: Any, name: str) -> int:
    with contextlib.suppress(TypeError):
        if operator.index(value) >= 1:
            return operator.index(value)
    raise InputError(f"{name} must be a whole number of rows, 1 or more. Got {value!r:.60}.")


class Journal:
    """What failed and what was warned of in each window, so that a long run warns once."""

    def __init__(self) -> None:
        self.failures: dict[Any, str] = {}
        self.warnings: dict[Any, str] = {}

    @contextlib.contextmanager
    def window(self, date: Any, errors: type[Exception] | tuple[type[Exception], ...]) -> Iterator[None]:
        """Record, and swallow, riskjax's warnings and these errors."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RiskjaxWarning)
            try:
                yield
            except errors as error:
                self.failures[date] = f"{type(error).__name__}: {error}"
        for warning in caught:
            if issubclass(warning.category, RiskjaxWarning):
                self.warnings[date] = f"{self.warnings.get(date, '')} {warning.message}".strip()
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)

    def close(self, windows: int, fallback: str) -> tuple[pd.Series, pd.Series]:
        """Warn of the first of each, and give both by date."""
        for entries, what in (
            (self.failures, f"failed, and {fallback} (see .failures)"),
            (self.warnings, "warned (see .warnings)"),
        ):
            for date, text in list(entries.items())[:1]:
                summary = f"{len(entries)} of {windows} windows {what}. The first, for {label(date)}: {text}"
                warnings.warn(summary, RiskjaxWarning, stacklevel=3)
        failures = pd.Series(self.failures, dtype=object, name="failure")
        return failures, pd.Series(self.warnings, dtype=object, name="warning")
