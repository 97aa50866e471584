"""From users' files to a table of simple returns, with an account of how they were read."""

import dataclasses
import datetime
import difflib
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from riskjax.data import headings
from riskjax.data.cells import CellGrid
from riskjax.data.fields import Wanted
from riskjax.data.grids import read_grids
from riskjax.data.joining import History, joined_returns, without_spanning
from riskjax.data.kinds import KINDS
from riskjax.data.layout import AssetCells, find_assets
from riskjax.data.messages import Notes
from riskjax.data.panel import Panel
from riskjax.data.scenarios import ScenarioColumns
from riskjax.data.table import Table, find_table
from riskjax.data.undated import Undated, first_undated
from riskjax.data.values import read_values
from riskjax.errors import InputError, in_python, joined, naming, setting, warn
from riskjax.labels import listing
from riskjax.labels.periods import DAY, FREQUENCIES, Period, period_of
from riskjax.slips import find_slips

if TYPE_CHECKING:
    import pandas as pd

SAMPLES = {f"sample:{name}": Path(__file__).parent / "samples" / f"{name}.csv.gz" for name in ("stocks", "index")}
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
    undated: bool = False
    """Whether a file may be a table of scenarios."""

    def __post_init__(self) -> None:
        choices: dict[str, list[Any]] = {
            "frequency": [*FREQUENCIES, None],
            "kind": [*KINDS, None],
            "missing": ["drop", "keep", "estimate"],
            "day_first": [True, False, None],
            "decimal": [".", ",", None],
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise InputError(
                    setting(name) + f" must be one of {', '.join(map(repr, allowed))}, not {getattr(self, name)!r}."
                )
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"There is no encoding {self.encoding!r}. Name one such as cp1250 or shift_jis.") from None


class Reading(NamedTuple):
    """Simple returns, the period that each spans, and what to tell the user."""

    returns: Panel
    period: Period
    notes: Notes
    last_prices: Mapping[str, float] = MappingProxyType({})  # Of the assets that came as prices, on the last date.
    probabilities: np.ndarray | None = None  # Of undated scenarios, whose rows are numbered in place of dates.

    @property
    def dated(self) -> bool:
        return self.probabilities is None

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
        missing: `"drop"` removes each date on which an asset has no value. `"keep"` leaves NaN there, as
            `walk_forward` takes it. Either way, an asset's next return spans its gap. `"estimate"` leaves NaN for that
            return too, which is not one period's, as `fit` with `missing="estimate"` takes it.
        field: The heading to read where an asset has several columns, or the column's number from 1; by default the
            adjusted close.
        sheet: A workbook's sheet or an archive's member, by name or by number from 1.
        day_first, decimal, encoding: How dates, numbers and text are written, where the file leaves it open.
    """
    files = [file for source in sources for file in (source if isinstance(source, list | tuple) else [source])]
    options = Options(assets, start, end, frequency, kind, missing, field, sheet, day_first, decimal, encoding)
    reading = read(files, options)
    warn(*reading.notes.warnings)
    return reading.to_frame()


@np.errstate(all="ignore")
def read(sources: Sequence[Any], options: Options) -> Reading:
    """The work of `read_returns`, without pandas."""
    if not sources or not all(isinstance(source, str | os.PathLike) for source in sources):
        raise InputError("Name one or more files by their paths, or try sample:stocks.")
    span, notes, histories = (
        (day_bound(options.start, "start"), day_bound(options.end, "end")),
        Notes(),
        list[History](),
    )
    if span[0] > span[1]:
        raise InputError(
            setting("start", options.start) + " is after " + setting("end", options.end) + ", so no date is left. "
            "Swap them or, in a sweep, pair the dates in [[cases]]."
        )
    sheets = [_sheets(str(source), options) for source in sources]
    if options.undated and len(sources) == 1:
        sheets[0], peeked = itertools.tee(sheets[0])
        with naming(sources[0]):
            if undated := first_undated(peeked):
                return _scenarios(str(sources[0]), undated, options)
    files = [(str(source), *_open(str(source), each, options)) for source, each in zip(sources, sheets, strict=True)]
    names = _chosen(files, options.assets)
    for source, table, found in files:
        if found := [asset for asset in found if asset.name in names]:
            with naming(source):
                kind, history = read_values(table, found, span, options.kind, options.decimal, options.assets is None)
            histories.append(history)
            notes.facts.append(f"Read {source} as {KINDS[kind]} ({'; '.join(table.notes.facts)}).")
            doubts = [] if found[0].name == _stem(source) else table.grid.encoding_doubt(history.panel.names)
            notes.warnings += [f"{source}: " + warning for warning in table.notes.warnings + doubts]
    with naming(listing([source for source, _, _ in files], 3)):
        returns, last_prices = joined_returns(histories, options.frequency, options.missing != "drop", notes)
        if options.missing == "estimate":
            returns = without_spanning(returns)
        if (infinite := np.isinf(returns.values)).any():
            raise InputError(
                f"The return of {returns.first(infinite)[0]} is too large to hold. Check the values there."
            )
    notes.warnings += find_slips(returns.values, returns.names, returns.dates, fractions=True)
    position = {name: at for at, name in enumerate(returns.names)}
    order = [position[name] for name in names if name in position]
    returns = Panel(returns.dates, [returns.names[at] for at in order], returns.values[:, order])
    period, (count, width) = period_of(returns.dates), returns.values.shape
    notes.facts.append(
        f"{count:,} return{'s' * (count > 1)} of one {period.name} for {width:,} asset{'s' * (width > 1)}, "
        f"from {returns.dates[0]} to {returns.dates[-1]}."
    )
    return Reading(returns, period, notes, last_prices)


def _sheets(source: str, options: Options) -> Iterator[CellGrid]:
    if source.startswith("sample:") and source not in SAMPLES:
        raise InputError(f"No such sample. The samples are {' and '.join(SAMPLES)}.")
    path = SAMPLES.get(source) or Path(os.path.expanduser(source))
    yield from read_grids(path, None if options.sheet is None else str(options.sheet), options.encoding)


def _scenarios(source: str, table: Undated, options: Options) -> Reading:
    """`frequency` only says what period the scenarios span."""
    if bound := next((name for name in ("start", "end") if getattr(options, name) is not None), None):
        raise InputError("It holds scenarios, not a history, so leave out " + setting(bound) + ".")
    columns, notes = ScenarioColumns(table, _stem(source), options.decimal), table.notes
    found = [AssetCells(name, table.rows, table.rows, None, "", False) for name in columns.places]
    names = list(_chosen([(source, table, found)], options.assets))
    kind, values = columns.returns(names, options.kind)
    (count, width), given = values.shape, columns.probabilities
    form = table.grid.form + f", sheet {table.grid.sheet!r}" * bool(table.grid.sheet)
    facts = [
        f"Read {source} as scenarios of {KINDS[kind]} ({'; '.join([form, *notes.facts])}).",
        f"{count:,}{' equally likely' * (given is None)} scenario{'s' * (count > 1)} "
        f"for {width:,} asset{'s' * (width > 1)}.",
    ]
    warnings = [f"{source}: " + warning for warning in notes.warnings + table.grid.encoding_doubt(names)]
    warnings += find_slips(values, names, fractions=options.kind is None, jumps=False)
    period = FREQUENCIES.get(options.frequency or "", Period("period", np.nan))
    chances = np.full(count, 1 / count) if given is None else given
    return Reading(Panel(np.arange(1, count + 1), names, values), period, Notes(facts, warnings), {}, chances)


def _open(source: str, grids: Iterator[CellGrid], options: Options) -> tuple[Table, list[AssetCells]]:
    with naming(source):
        table, doubts = None, list[str]()
        for grid in grids:
            if table := find_table(grid):
                break
            doubts += grid.encoding_doubt(grid.cells[:3, :3].flat)
        if table is None:
            cure = "Give a column of dates, such as 2024-01-31, and a column of prices or returns for each asset."
            how = in_python("rj.read_scenarios reads", setting("model", "scenarios") + " reads")
            other = [] if options.undated else [how + " one file of scenarios without dates."]
            raise InputError(joined(" ", ["Found no rows of dates with numbers.", cure, *other, *doubts[:1]]))
        table.notes.facts.insert(0, table.grid.form + f", sheet {table.grid.sheet!r}" * bool(table.grid.sheet))
        if others := [repr(grid.sheet) for grid in grids if (grid.cells != "").any()]:
            table.notes.warnings.append(
                f"Read {table.grid.sheet!r} and ignored {listing(others)}; see " + setting("sheet") + "."
            )
        wanted = Wanted.of(None if options.field is None else str(options.field), options.kind)
        found = find_assets(table, _stem(source), wanted, options.day_first)
        if wanted.named and not any(asset.as_named for asset in found):
            table.notes.warnings.append(
                f"It has no field {wanted.named!r}, so " + setting("field") + " changed nothing."
            )
        return table, found


def _stem(source: str) -> str:
    name = SAMPLES.get(source, Path(source)).name
    return headings.tidy(re.sub(r"(\.[a-z]{3,7})?(\.(gz|bz2|xz|zip))?$", "", name, count=1, flags=re.I)) or name


def _chosen(
    files: Sequence[tuple[str, Table | Undated, list[AssetCells]]], assets: Sequence[str] | None
) -> dict[str, None]:
    found = [asset for _, _, each in files for asset in each]
    known = dict.fromkeys(asset.name for asset in found)
    if assets is None:
        return known
    folded, chosen = {name.casefold(): name for name in known}, dict[str, None]()
    codes = {asset.code.casefold().lstrip("0"): asset.name for asset in found if asset.code}
    for asset in [assets] if isinstance(assets, str) else map(str, assets):
        word = headings.tidy(asset).casefold()
        name = asset if asset in known else folded.get(word) or codes.get(word.lstrip("0"))
        if name is None:
            near = difflib.get_close_matches(word, folded, n=1)
            hint = f"Did you mean {folded[near[0]]!r}?" if near else f"The assets are {listing(list(known), 20)}."
            for source, table, each in () if near else files:
                for doubt in table.grid.encoding_doubt(other.name for other in each):
                    hint += f" {source}: " + doubt
            raise InputError(f"There is no asset {asset!r}. " + hint)
        chosen[name] = None
    if not chosen:
        raise InputError(setting("assets") + " is empty. Name at least one, or leave the option out.")
    return chosen


def day_bound(day: Day, name: str) -> np.datetime64:
    """The first day of `start` or the last day of `end`; NaT, which excludes nothing, for None."""
    if day is None:
        return np.datetime64("NaT", "D")
    try:
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", str(day)[:10])
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            raise ValueError
        bound = np.datetime64(text)
    except ValueError:
        raise InputError(setting(name) + f" must be a date such as 2020-01-31, 2020-01 or 2020, not {day!r}.") from None
    after = bound + np.ones((), f"timedelta64[{np.datetime_data(bound.dtype)[0]}]")
    return bound.astype("datetime64[D]") if name == "start" else after.astype("datetime64[D]") - DAY
