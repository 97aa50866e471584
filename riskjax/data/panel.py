"""Numbers by date and asset: aligning them, changing their frequency, and dropping incomplete dates."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from riskjax.data.grids import check_size
from riskjax.data.messages import listing
from riskjax.errors import InputError


class Period(NamedTuple):
    """The time that one return spans."""

    name: str  # As in "a day".
    per_year: float


FREQUENCIES = {
    "daily": Period("day", 252),
    "weekly": Period("week", 52),
    "monthly": Period("month", 12),
    "quarterly": Period("quarter", 4),
    "yearly": Period("year", 1),
}
# A longer step between prices is no holiday: so many periods, and so many days more than one.
LONGEST_STEP, LONGEST_CLOSURE = 2.5, 14
FRIDAY = np.datetime64("1970-01-02")


class Panel(NamedTuple):
    """A row for each date, in order, and a column for each asset, with NaN for a gap."""

    dates: np.ndarray
    names: list[str]
    values: np.ndarray

    def rows(self, selection: np.ndarray | slice) -> "Panel":
        return Panel(self.dates[selection], self.names, self.values[selection])

    def columns(self) -> list[tuple[str, np.ndarray, np.ndarray]]:
        return [(name, self.dates, column) for name, column in zip(self.names, self.values.T, strict=True)]

    def first(self, flagged: np.ndarray) -> tuple[str, float]:
        """The place, for a message, and the value of the first flagged cell."""
        row, column = np.unravel_index(flagged.argmax(), flagged.shape)
        return f"{self.names[column]} on {self.dates[row]}", self.values[row, column]


def period_of(dates: np.ndarray) -> Period:
    """The usual distance between dates."""
    days = float(np.median(np.diff(dates).astype(int))) if len(dates) > 1 else 1
    if days <= 3:
        return Period("day", 365) if np.mean(~np.is_busday(dates)) > 0.25 else FREQUENCIES["daily"]
    named = [period for period in FREQUENCIES.values() if 0.85 < days * period.per_year / 365.25 < 1.15]
    return named[0] if named else Period(f"{days:g}-day period", 365.25 / days)


def check_steps(dates: np.ndarray, warnings: list[str]) -> None:
    """Warns of prices so far apart that the return between them is not that of one period."""
    period, steps = period_of(dates), np.diff(dates).astype(int)
    usual = 365.25 / period.per_year
    if (long := steps > max(LONGEST_STEP * usual, usual + LONGEST_CLOSURE)).any():
        at, more = steps.argmax(), f", the longest of {long.sum()} such gaps" * bool(long.sum() > 1)
        warnings.append(
            f"There are no prices between {dates[at]} and {dates[at + 1]}{more}. The return across it counts as one "
            f"{period.name}'s; check those dates, or leave them out with --start or --end."
        )


def aligned(columns: Iterable[tuple[str, np.ndarray, np.ndarray]], warnings: list[str]) -> Panel:
    """Named runs of dates and values on one calendar. A value given twice counts once; two values are refused."""
    runs: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for name, dates, values in columns:
        runs.setdefault(name, []).append((dates, values))
    calendars = {id(dates): dates for parts in runs.values() for dates, _ in parts}
    calendar = np.unique(np.concatenate(list(calendars.values())))
    calendar = calendar[~np.isnat(calendar)]
    check_size(len(calendar) * len(runs))
    table, repeated = np.full((len(calendar), len(runs)), np.nan, order="F"), np.zeros(len(calendar), bool)
    for column, (name, parts) in zip(table.T, runs.items(), strict=True):
        dates, values = map(np.concatenate, zip(*parts, strict=True))
        given = ~np.isnan(values)
        if (undated := values[given & np.isnat(dates)]).size:
            raise InputError(f"The value {undated[0]:.10g} of {name} has no date beside it. Correct its date.")
        rows, values = np.searchsorted(calendar, dates[given]), values[given]
        column[rows] = values
        if (clashes := np.flatnonzero(column[rows] != values)).size:
            row = rows[clashes[0]]
            raise InputError(
                f"{name} has two different values on {calendar[row]}: {values[clashes[0]]:.10g} and "
                f"{column[row]:.10g}. Keep one row for each date."
            )
        repeated |= np.bincount(rows, minlength=len(calendar)) > 1
    if repeated.any():
        warnings.append(
            f"Duplicate rows were counted once: {repeated.sum()} repeated dates, the first {calendar[repeated][0]}."
        )
    return Panel(calendar, list(runs), table)


def resampled(panel: Panel, frequency: str, prices: bool) -> Panel:
    """Each period's last prices, or its compounded returns, dated by the period's end. Weeks end on Friday."""
    have, want = period_of(panel.dates), FREQUENCIES[frequency]
    if want.per_year > 1.2 * have.per_year:
        raise InputError(f"It has a row for each {have.name}, so it cannot give {frequency} returns.")
    if frequency == "daily":
        return panel
    panel = panel.rows(~np.isnan(panel.values).all(axis=1))
    if frequency == "weekly":
        ends = panel.dates + (FRIDAY - panel.dates) % np.timedelta64(7, "D")
    else:
        months, length = panel.dates.astype("datetime64[M]"), round(12 / want.per_year)
        after = months + (length - months.astype(int) % length).astype("timedelta64[M]")
        ends = after.astype("datetime64[D]") - np.timedelta64(1, "D")
    dates, starts = np.unique(ends, return_index=True)
    if not prices:
        return Panel(dates, panel.names, np.multiply.reduceat(1 + panel.values, starts) - 1)
    last = np.maximum.reduceat(np.where(np.isnan(panel.values), -1, np.arange(len(ends))[:, None]), starts)
    return Panel(dates, panel.names, np.where(last < 0, np.nan, np.take_along_axis(panel.values, last, axis=0)))


def complete(panel: Panel, keep_unlisted: bool, warnings: list[str]) -> Panel:
    """Without the dates on which an asset lacks a value, or with `keep_unlisted` a listed asset does."""
    given = ~np.isnan(panel.values)
    lacking = ~given
    if keep_unlisted:
        lacking &= np.logical_or.accumulate(given) & np.logical_or.accumulate(given[::-1])[::-1]
    dropped = lacking.any(axis=1) | ~given.any(axis=1)
    if not dropped.any():
        return panel
    if dropped.all():
        firsts, lasts = panel.dates[given.argmax(axis=0)], panel.dates[::-1][given[::-1].argmax(axis=0)]
        telling = dict.fromkeys([lasts.argmin(), firsts.argmax(), *np.argsort(given.sum(axis=0))[:2]])
        spans = [f"{panel.names[at]} has {given[:, at].sum()} from {firsts[at]} to {lasts[at]}" for at in telling]
        raise InputError(
            f"No date has a value for every asset: {listing(spans)}. "
            "Choose assets that overlap with --assets, or a longer period with --frequency."
        )
    costs = lacking.sum(axis=0)
    culprit = f"; {panel.names[costs.argmax()]} lacks the most, {costs.max()}" if costs.max() else ""
    warnings.append(
        f"Dropped {dropped.sum()} of {len(dropped)} dates with missing values, "
        f"the first {panel.dates[dropped][0]}{culprit}. Nothing was filled in."
    )
    return panel.rows(~dropped)
