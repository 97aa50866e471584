"""From users' files to a table of simple returns, with an account of how they were read."""

import dataclasses
import datetime
import difflib
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from riskjax.data import headings
from riskjax.data.grids import read_grids
from riskjax.data.kinds import KINDS, as_fractions, check_jumps, guess_kind
from riskjax.data.layout import Series, find_series
from riskjax.data.messages import listing, naming
from riskjax.data.numbers import decimal_marks, read_numbers
from riskjax.data.panel import FREQUENCIES, Panel, Period, aligned, check_steps, complete, period_of, resampled
from riskjax.data.table import Notes, Table, find_table
from riskjax.errors import InputError, RiskjaxWarning

if TYPE_CHECKING:
    import pandas as pd

SAMPLES = {f"sample:{name}": Path(__file__).parent / "samples" / f"{name}.csv.gz" for name in ("stocks", "index")}
MISSING_CODES, CRSP_MISSING_CODES = (-99.99, -999), (-66, -77, -88, -99)
Source = str | os.PathLike[str]
Day = str | datetime.date | None


@dataclasses.dataclass(frozen=True)
class Options:
    """The keywords of `read_returns`."""

    assets: Sequence[str] | None = None
    start: Day = None
    end: Day = None
    frequency: str | None = None
    kind: str | None = None
    missing: str = "drop"
    field: str | None = None
    sheet: str | int | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        choices: dict[str, list[Any]] = {
            "frequency": [*FREQUENCIES, None],
            "kind": [*KINDS, None],
            "missing": ["drop", "keep"],
            "day_first": [True, False, None],
            "decimal": [".", ",", None],
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {getattr(self, name)!r}.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"There is no encoding {self.encoding!r}. Name one such as cp1250 or shift_jis.") from None


class Reading(NamedTuple):
    """Simple returns, the period that each spans, and what to tell the user."""

    returns: Panel
    period: Period
    notes: Notes

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        index = pd.DatetimeIndex(self.returns.dates.astype("datetime64[us]"), name="Date")
        frame = pd.DataFrame(self.returns.values, index, self.returns.names)
        frame.attrs.update(reading="\n".join(self.notes.facts), periods_per_year=self.period.per_year)
        return frame


def read_returns(
    *sources: Source | Sequence[Source],
    assets: Sequence[str] | None = None,
    start: Day = None,
    end: Day = None,
    frequency: str | None = None,
    kind: str | None = None,
    missing: str = "drop",
    field: str | None = None,
    sheet: str | int | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "pd.DataFrame":
    """Simple returns, a row a date and a column an asset, from files of prices or returns joined on their dates.

    A source is a text, workbook or Parquet file, which may be compressed, or `"sample:stocks"` or `"sample:index"`.
    `attrs["reading"]` of the result says how each was read; whatever was dropped or looks wrong is a warning.

    Args:
        assets: The names to keep, in this order.
        start, end: The first and last rows to use, such as `"2020-01-31"`, `"2020-01"` or `"2020"`.
        frequency: `"daily"`, `"weekly"`, `"monthly"`, `"quarterly"` or `"yearly"`; by default the file's own.
        kind: `"prices"`, `"returns"`, `"log"` or `"percent"`; by default told from the numbers, but never `"log"`.
        missing: `"drop"` removes each date on which an asset has no value. `"keep"` leaves NaN before an asset's
            first value and after its last, as `walk_forward` takes it.
        field: The heading to read where an asset has several columns; by default the adjusted close.
        sheet: A workbook's sheet or an archive's member, by name or by number from 1.
        day_first, decimal, encoding: How dates, numbers and text are written, where the file leaves it open.
    """
    files = [file for source in sources for file in (source if isinstance(source, list | tuple) else [source])]
    options = Options(assets, start, end, frequency, kind, missing, field, sheet, day_first, decimal, encoding)
    reading = read(files, options)
    for warning in reading.notes.warnings:
        warnings.warn(warning, RiskjaxWarning, stacklevel=2)
    return reading.to_frame()


@np.errstate(all="ignore")
def read(sources: Sequence[Any], options: Options) -> Reading:
    """The work of `read_returns`, without pandas."""
    if not sources or not all(isinstance(source, str | os.PathLike) for source in sources):
        raise InputError("Name one or more files by their paths, or try sample:stocks.")
    files = [(str(source), *_open(str(source), options)) for source in sources]
    names = _chosen([series.name for _, _, found in files for series in found], options.assets)
    notes, panels = Notes(), dict[bool, list[Panel]]({True: [], False: []})
    for source, table, found in files:
        if found := [series for series in found if series.name in names]:
            with naming(source):
                kind, panel = _panel(table, found, options)
            panels[kind == "prices"].append(panel)
            notes.facts.append(f"Read {source} as {KINDS[kind]} ({'; '.join(table.notes.facts)}).")
            notes.warnings += [f"{source}: {warning}" for warning in table.notes.warnings]
    with naming(listing([source for source, _, _ in files], 3)):
        returns = _joined(panels[True], panels[False], options.missing == "keep", notes.warnings)
        check_jumps(returns, notes.warnings)
    position = {name: at for at, name in enumerate(returns.names)}
    order = [position[name] for name in names if name in position]
    returns = Panel(returns.dates, [returns.names[at] for at in order], returns.values[:, order])
    period, (count, width) = period_of(returns.dates), returns.values.shape
    notes.facts.append(
        f"{count:,} return{'s' * (count > 1)} of one {period.name} for {width:,} asset{'s' * (width > 1)}, "
        f"from {returns.dates[0]} to {returns.dates[-1]}."
    )
    return Reading(returns, period, notes)


def _open(source: str, options: Options) -> tuple[Table, list[Series]]:
    with naming(source):
        if source.startswith("sample:") and source not in SAMPLES:
            raise InputError(f"No such sample. The samples are {' and '.join(SAMPLES)}.")
        path = SAMPLES.get(source) or Path(os.path.expanduser(source))
        grids = read_grids(path, None if options.sheet is None else str(options.sheet), options.encoding)
        table = next(filter(None, map(find_table, grids)), None)
        if table is None:
            raise InputError(
                "Found no rows of dates with numbers. Give a column of dates, such as 2024-01-31, "
                "and a column of prices or returns for each asset."
            )
        table.notes.facts.insert(0, table.grid.form + f", sheet {table.grid.sheet!r}" * bool(table.grid.sheet))
        if others := [repr(grid.sheet) for grid in grids if (grid.cells != "").any()]:
            table.notes.warnings.append(f"Read {table.grid.sheet!r} and ignored {listing(others)}; see --sheet.")
        stem = headings.tidy(re.sub(r"(\.[a-z]{3,7})?(\.(gz|bz2|xz|zip))?$", "", path.name, count=1, flags=re.I))
        found = find_series(table, stem or path.name, _wanted_fields(options), options.day_first)
        if options.field and not any(series.field == headings.key(options.field) for series in found):
            table.notes.warnings.append(f"It has no field {options.field!r}, so --field changed nothing.")
        return table, found


def _wanted_fields(options: Options) -> tuple[str, ...]:
    if options.field:
        return (headings.key(options.field),)
    prices, returns = headings.ADJUSTED + headings.CLOSES, headings.RETURNS + headings.LOG_RETURNS
    first = {None: (), "prices": prices, "log": returns[::-1]}.get(options.kind, returns)
    return tuple(dict.fromkeys(first + headings.VALUES))


def _chosen(names: list[str], assets: Sequence[str] | None) -> dict[str, None]:
    known = dict.fromkeys(names)
    if assets is None:
        return known
    folded, chosen = {name.casefold(): name for name in known}, dict[str, None]()
    for asset in [assets] if isinstance(assets, str) else map(str, assets):
        name = asset if asset in known else folded.get(headings.tidy(asset).casefold())
        if name is None:
            near = difflib.get_close_matches(asset.casefold(), folded, n=1)
            hint = f"Did you mean {folded[near[0]]!r}?" if near else f"The assets are {listing(list(known), 20)}."
            raise InputError(f"There is no asset {asset!r}. {hint}")
        chosen[name] = None
    if not chosen:
        raise InputError("assets is empty. Name at least one, or leave the option out.")
    return chosen


def _panel(table: Table, found: list[Series], options: Options) -> tuple[str, Panel]:
    """One file's prices or simple returns, and which kind of number it held."""
    notes = table.notes
    cells = [series.cells for series in found]
    marks = [options.decimal] * len(cells) if options.decimal else decimal_marks(cells, table.grid.separator)
    notes.facts += ["decimal comma"] * ("," in marks)
    first, last = _bound(options.start, "start"), _bound(options.end, "end")
    numbers = [_numbers(series, mark, first, last) for series, mark in zip(found, marks, strict=True)]
    panel = aligned([(s.name, s.dates, values) for s, (values, _) in zip(found, numbers, strict=True)], notes.warnings)
    span = f"its dates run from {panel.dates[0]} to {panel.dates[-1]}"
    panel = panel.rows(~(panel.dates < first) & ~(panel.dates > last))
    empty = np.isnan(panel.values).all(axis=0)
    if empty.all() or (empty.any() and options.assets is not None):
        raise InputError(f"It has no values for {panel.names[empty.argmax()]} on the dates asked for; {span}.")
    if empty.any():
        notes.warnings.append(f"Dropped {listing(np.array(panel.names)[empty].tolist())}: all values are missing.")
        panel = Panel(panel.dates, np.array(panel.names, object)[~empty].tolist(), panel.values[:, ~empty])
    signed = {series.name for series, (_, percent) in zip(found, numbers, strict=True) if percent}
    kind = options.kind or ("log" if found[0].field in headings.LOG_RETURNS else None)
    if signed:
        if kind == "prices" or (plain := [name for name in panel.names if name not in signed]):
            clash = "prices were asked for" if kind == "prices" else f"{plain[0]} has none"
            raise InputError(f"{min(signed)} has percent signs, but {clash}. Choose columns of one kind with --assets.")
        kind, panel = ("log", panel._replace(values=panel.values / 100)) if kind == "log" else ("percent", panel)
    kind = kind or guess_kind(panel, notes.warnings)
    panel = as_fractions(panel, kind)
    if kind != "prices" and np.isnan(panel.values[0]).all():
        panel = panel.rows(slice(1, None))  # The date of the first price, which has no return.
    return kind, resampled(panel, options.frequency, kind == "prices") if options.frequency else panel


def _bound(day: Day, name: str) -> np.datetime64:
    """The first day of `start` or the last day of `end`; NaT, which excludes nothing, for None."""
    if day is None:
        return np.datetime64("NaT", "D")
    try:
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", str(day)[:10])
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            raise ValueError
        bound = np.datetime64(text)
    except ValueError:
        raise InputError(f"{name} must be a date such as 2020-01-31, 2020-01 or 2020, not {day!r}.") from None
    after = bound + np.ones((), f"timedelta64[{np.datetime_data(bound.dtype)[0]}]")
    return bound.astype("datetime64[D]") if name == "start" else after.astype("datetime64[D]") - np.timedelta64(1, "D")


def _numbers(series: Series, mark: str, first: np.datetime64, last: np.datetime64) -> tuple[np.ndarray, bool]:
    cells, codes = series.cells.tolist(), list[float](MISSING_CODES)
    for outside in np.flatnonzero((series.dates < first) | (series.dates > last)):
        cells[outside] = ""
    if series.field in headings.CODED_RETURNS:
        cells, codes = ["" if text in "ABCDE" else text for text in cells], [*codes, *CRSP_MISSING_CODES]
    values, percent = read_numbers(cells, mark, lambda at: f"The value of {series.name} on {series.dates[at]}")
    values[np.isin(values, codes)] = np.nan
    return abs(values) if series.field in headings.SIGNED_QUOTES else values, percent


def _joined(prices: list[Panel], returns: list[Panel], keep_unlisted: bool, notices: list[str]) -> Panel:
    """Prices are matched on their dates before returns are taken, so that every return spans the same days."""

    def join(panels: list[Panel]) -> Panel:
        whole = aligned([run for panel in panels for run in panel.columns()], notices) if panels[1:] else panels[0]
        return complete(whole, keep_unlisted, notices)

    if prices:
        dates, names, values = join(prices)
        if len(dates) < 2:
            raise InputError(f"Only {dates[0]} has a price for every asset, and a return needs two dates.")
        check_steps(dates, notices)
        returns = [Panel(dates[1:], names, values[1:] / values[:-1] - 1), *returns]
    if len(periods := {period_of(panel.dates).name for panel in returns}) > 1:
        raise InputError(f"The returns span a {' and a '.join(sorted(periods))}. Set --frequency to the longest.")
    return join(returns)
