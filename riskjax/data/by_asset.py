"""Files that say one thing of each asset, other than how much is held: its sector, or its expected return."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskjax.data import headings
from riskjax.data.grids import read_grids
from riskjax.data.holdings import MAX_CELLS, decimal_mark, names_in, read_statement
from riskjax.data.numbers import is_missing, is_number, read_numbers
from riskjax.data.statements import words
from riskjax.data.statements.columns import name_columns
from riskjax.data.statements.table import Statement, without_notes
from riskjax.errors import InputError, naming, warn
from riskjax.labels import listing

# The headings of a column of sectors, best first.
SECTORS = (
    "sector* sektor* secteur setor settore *行业* *業種*",
    "asset_class class group branche",
    "industr* categor*",
)
FORECASTS = ("expected forecast* erwartet* attendu esperad* er", "return* rendite rendement mean mu")
NO_FORECASTS = "vol* risk std* deviation price confidence weight*"
PERIODS_A_YEAR = {
    "annual* yearly year yr p_a pa annum jahr* jährlich* annuel* anual* *年*": 1.0,
    "quarter*": 4.0,
    "month*": 12.0,
    "week*": 52.0,
    "daily day days": 252.0,
}


class ExpectedReturns(NamedTuple):
    """Expected returns, as fractions."""

    means: dict[str, float]
    per_year: float | None = None
    """How many of their periods make a year, if the heading says."""


def matched(keys: Sequence[str], assets: Sequence[str]) -> list[str | None]:
    """The asset that each key stands for, in any case; failing that, `BRK.B` for `BRK-B` or `BRK B`."""
    spellings = (str, headings.folded, lambda name: re.sub(r"[-./ ]", ".", headings.folded(name)))
    indices = [(spelled, {spelled(name): name for name in assets}) for spelled in spellings]
    return [next((index[word] for spelled, index in indices if (word := spelled(key)) in index), None) for key in keys]


def read_sectors(path: str | Path, assets: Sequence[str], encoding: str | None = None) -> dict[str, str]:
    """The sector of each of the `assets` that a file lists. It may cover a wider market."""
    with naming(path):
        for grid in read_grids(Path(os.path.expanduser(path)), None, encoding, numeric=False):
            if grid.cells.size > MAX_CELLS:
                raise InputError(f"It exceeds the limit of {MAX_CELLS:,} cells for sectors. Is it a file of prices?")
            rows = [[headings.tidy(text) for text in row] for row in grid.cells.tolist() if sum(map(bool, row)) > 1]
            owners = [matched(column, assets) for column in zip(*rows, strict=True)]
            if any(counts := [len(set(column) - {None}) for column in owners]):
                break
        else:
            raise InputError(f"It names none of the assets, such as {assets[0]}. Give rows such as {assets[0]},Energy.")
        named = counts.index(max(counts))
        column, found = _sector_column(rows, named, owners[named]), dict[str, str]()
        spellings: dict[str, str] = {}
        for asset, row in zip(owners[named], rows, strict=True):
            if asset and not is_missing(row[column]):
                sector = spellings.setdefault(headings.folded(row[column]).rstrip("."), row[column])
                if found.setdefault(asset, sector) != sector:
                    raise InputError(f"It puts {asset} in both {found[asset]!r:.60} and {sector!r:.60}. Keep one.")
    warn(*(f"{path}: " + doubt for doubt in grid.encoding_doubt(spellings.values())))
    return found


def _sector_column(rows: list[list[str]], named: int, owners: list[str | None]) -> int:
    first = next(at for at, owner in enumerate(owners) if owner)
    others = [at for at in range(len(rows[0])) if at != named and any(row[at] for row in rows[first:])]
    # Among the rows of a wider market, a heading is known by that of the names beside it.
    above = [row for at, row in enumerate(rows[:first]) if not at or words.name_rank(row[named]) is not None]
    for pattern in map(words.pattern, SECTORS):
        for row in [*reversed(above), *rows[max(first - 1, 0) : first]]:
            if headed := [at for at in others if words.has(pattern, row[at])]:
                return next((at for at in headed if not is_number(rows[first][at])), headed[0])
    texts = [at for at in others if not is_number(rows[first][at])] or others
    if len(texts) > 1:
        raise InputError("Several of its columns could hold the sectors. Head the right one 'sector'.")
    return texts[0]


@np.errstate(all="ignore")
def read_forecasts(
    path: str | Path, assets: Sequence[str], decimal: str | None = None, encoding: str | None = None
) -> ExpectedReturns:
    """A number for each name of a file, in the column of names that knows most of the `assets`. A blank is left out."""
    with naming(path):
        statement, grid = read_statement(path, encoding)
        column = _forecast_column(statement)
        candidates = name_columns(statement, column)
        named = max(candidates, key=lambda at: len(set(matched(names_in(statement, at), assets)) - {None}))
        statement = without_notes(statement, column, named)
        names, heading = names_in(statement, named), statement.header[column]
        # A first row whose number is spoilt passes for the headings.
        if words.name_rank(first := statement.header[named]) is None and any(matched([first], assets)):
            raise InputError(f"The forecast of {first} is {heading!r:.60}, which is not a number. Correct or empty it.")
        mark = decimal_mark(statement, column, grid.separator, decimal)
        values, percent = read_numbers(statement.column(column), mark, lambda at: f"The forecast of {names[at]}")
        # A spreadsheet shows 6% and stores 0.06, whatever the heading says.
        if not percent and words.says_percent(heading):
            percent = grid.typed is None or np.nanmax(abs(values)) >= 1
        means: dict[str, float] = {}
        for name, value in zip(names, values / (100 if percent else 1), strict=True):
            if not np.isnan(value) and means.setdefault(name, float(value)) != value:
                raise InputError(f"It gives {name} two forecasts. Give each asset once.")
    return ExpectedReturns(means, _per_year(heading))


def _per_year(heading: str) -> float | None:
    """`12-month return` is for a year. So is `10-year return`, which is given by the year as a rule."""
    count = next((count for text, count in PERIODS_A_YEAR.items() if words.has(words.pattern(text), heading)), None)
    several = re.search(r"(?<!\d)([1-9]\d{0,2})[-_ ]?(?:quarter|month|week|day)", heading, re.I)
    return count / int(several[1]) if count and count > 1 and several else count


def _forecast_column(statement: Statement) -> int:
    rows = [line for line in statement.lines if line.is_data]
    numeric = [
        at for at in range(len(statement.header)) if 2 * sum(is_number(row.cells[at]) for row in rows) > len(rows)
    ]
    if not numeric:
        raise InputError("It needs a column of names and a column of expected returns, such as AAPL,8%.")
    # Numbers in the first column count the rows, or are the assets' codes.
    numeric = numeric[1:] if numeric[1:] and all(row.cells[numeric[0]].isdecimal() for row in rows) else numeric
    for text in FORECASTS:
        headed = [at for at in numeric if words.has(words.pattern(text), statement.header[at])]
        numeric = [at for at in headed if not words.has(words.pattern(NO_FORECASTS), statement.header[at])] or numeric
    if len(numeric) > 1:
        found = listing(repr(statement.header[at]) if statement.header[at] else at + 1 for at in numeric)
        raise InputError(f"The columns {found} could each hold the forecasts. Head only one 'expected return'.")
    return numeric[0]
