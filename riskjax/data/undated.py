"""A table of scenarios: a row for each, a column of returns for each asset, and perhaps one of probabilities."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from riskjax.data import headings
from riskjax.data.cells import CellGrid
from riskjax.data.headings import key
from riskjax.data.messages import Notes
from riskjax.data.numbers import is_missing, is_number, number
from riskjax.data.table import MAX_HEADER_ROWS, find_table, spread
from riskjax.errors import InputError
from riskjax.labels import listing

# A heading that starts so is that of the probabilities.
PROBABILITIES = ("probab", "wahrscheinlichkeit", "likelihood", "chance")
# Whole numbers under these only name the rows.
NUMBERING = (
    *headings.COUNTERS,
    "scenario",
    "scenarioid",
    "scenariono",
    "szenario",
    "sim",
    "simulation",
    "path",
    "trial",
)
SUMMARIES = ("total", "sum", "mean", "average", "avg", "expected", "stdev", "std", "summe")
DECIDING_ROWS = 1000


class Undated(NamedTuple):
    """Where a grid's scenarios stand."""

    grid: CellGrid
    rows: np.ndarray
    labels: dict[int, str]
    """The heading of each column of numbers that do not merely name the rows."""
    notes: Notes


def first_undated(grids: Iterable[CellGrid]) -> Undated | None:
    """Of the first grid that has a table of numbers. None if that has dates, and no probabilities."""
    grid = next((grid for grid in grids if any(map(is_number, spread(grid.cells).ravel()[-2000:].tolist()))), None)
    if grid is None or _is_history(grid) or (found := _upright(grid)) is None:
        return None
    words = [at for at in range(grid.cells.shape[1]) if at not in found.labels]
    if words and _has_assets_in_rows(grid.cells[:, words[0]], found.rows):
        found = _upright(grid.turned()._replace(form=f"{grid.form}, a column for each scenario"))
    return found and _checked(found)


def heads_probabilities(label: str) -> bool:
    return len(label) < 30 and (key(label).startswith(PROBABILITIES) or label.casefold() == "prob")


def _is_history(grid: CellGrid) -> bool:
    words = (text for text in grid.cells[:MAX_HEADER_ROWS].ravel().tolist() if text[:1] > "9")
    if any(heads_probabilities(text) for text in words):
        return False
    # Further down, the numbers of many scenarios would pass for dates such as 200012.
    top = slice(DECIDING_ROWS)
    return (
        find_table(grid._replace(cells=grid.cells[top], widths=grid.widths[top], row_numbers=grid.row_numbers[top]))
        is not None
    )


def _has_assets_in_rows(words: np.ndarray, rows: np.ndarray) -> bool:
    """From a column of words. Probabilities must label a row of numbers, and not merely head this column."""
    headed = words[: rows[-1] + 1][-len(rows) - 1 :].tolist()
    assets = key(headed[0]) in ("asset", "assets", "ticker", "symbol") and len(set(headed)) == len(headed)
    return assets or any(key(text).startswith("probab") for text in words[[*rows[:2], rows[-1]]].tolist())


def _counts(texts: list[str], first: bool = False) -> bool:
    """Whether the cells go up by one; if asked, from 0 or 1."""
    values = [number(text, ".") for text in texts]
    if len(values) < 2 or values[0] is None or values[0] % 1 or (first and values[0] > 1):
        return False
    return values == [values[0] + step for step in range(len(values))]


def _upright(grid: CellGrid) -> Undated | None:
    cells, notes = grid.cells, Notes()
    filled = np.flatnonzero((cells != "").any(axis=1))
    probes = cells[spread(filled, 12)].tolist()
    numbers = np.array([[is_number(text) for text in row] for row in probes], bool).reshape(-1, cells.shape[1])
    numbers = numbers[2 * numbers.sum(axis=1) > numbers.sum(axis=1).max(initial=0)]
    columns = np.flatnonzero(3 * numbers.sum(axis=0) > len(numbers))
    if not columns.size:
        return None
    some = spread(columns, 3)
    holds = np.array([2 * sum(map(is_number, row)) >= len(row) for row in cells[filled[:, None], some].tolist()])
    if not holds.any():
        return None
    first = holds.argmax()
    if len(filled) > first + 1 and _heads_columns(*cells[filled[first : first + 2, None], columns].tolist()):
        holds[first], first = False, first + 1
    rows, header = filled[holds], cells[filled[first - 1]].tolist() if first else [""] * cells.shape[1]
    if first > 1 and _are_units([header[at] for at in columns], cells[filled[first - 2], columns].tolist()):
        header = cells[filled[first - 2]].tolist()
    usual = np.bincount(grid.widths[rows]).argmax()
    if first and grid.widths[filled[first - 1]] == usual - 1 and columns[-1] == usual - 1:
        header = ["", *header[:-1]]  # R writes no heading above its row names.
    if 2 * sum(bool(header[at]) for at in columns) < len(columns) - 1:
        header = [""] * len(header)  # A title.
    while len(rows) > 1 and any(key(text) in SUMMARIES for text in cells[rows[-1]].tolist()):
        notes.facts.append(f"ignored the summary in row {grid.row_numbers[rows[-1]]}")
        rows = rows[:-1]
    for row in filled[~holds & (filled > filled[first])]:
        if any(map(is_number, cells[row, columns].tolist())) and row < rows[-1]:
            rows = np.sort(np.append(rows, row))
        elif row < rows[-1] and cells[row].tolist() != header:
            raise InputError(f"Row {grid.row_numbers[row]} has no numbers. Remove it, and keep to one table.")
        elif row > rows[-1] and not any(key(text) in SUMMARIES for text in cells[row].tolist()):
            notes.facts.append(f"ignored row {grid.row_numbers[row]}")

    def names_rows(at: int) -> bool:
        texts = cells[rows[:50], at].tolist()
        whole = all(text.isdigit() for text in texts) and len(set(texts)) == len(texts)
        return _counts(texts, first=True) or (whole and key(header[at]) in NUMBERING and bool(header[at] or at == 0))

    kept = [
        at for at in columns.tolist() if not (names_rows(at) and (at == columns[0] or key(header[at]) in NUMBERING))
    ]
    ignored = {at: repr(label) for at, label in enumerate(header) if label and at not in kept}
    if unread := [ignored.pop(at) for at in list(ignored) if heads_probabilities(header[at])]:
        notes.warnings.append(f"Ignored {listing(unread)}, where most cells hold no number. Give each scenario one.")
    if sparse := [
        ignored.pop(at)
        for at in list(ignored)
        if at and sum(map(is_missing, cells[rows[:50], at].tolist())) > len(rows[:50]) / 2
    ]:
        notes.warnings.append(f"Dropped {listing(sparse)}, where most values are missing. Write 0 for no change.")
    if ignored:
        notes.facts.append(f"ignored {listing(ignored.values())}")
    return Undated(grid, rows, {at: headings.tidy(header[at]) for at in kept}, notes) if kept else None


def _are_units(row: list[str], above: list[str]) -> bool:
    """Whether a row stands between the names and the numbers, as one of `%` or `(USD)` does."""
    named = all(above) and len(set(above)) == len(above)
    return named and (len(set(row)) < len(row) or all(text[:1] in "([%" for text in row))


def _heads_columns(row: list[str], below: list[str]) -> bool:
    """Whether a first row of numbers is one of headings: pandas' numbering, or codes such as 7203."""
    codes = all(not is_number(text) or (text.isdigit() and len(text) > 2) for text in row)
    fractions = not any(text.isdigit() for text in below[1:] or below)
    return fractions and (codes or row == ["0"] or _counts([text for text in row if is_number(text)], first=True))


def _checked(table: Undated) -> Undated:
    grid, rows = table.grid, table.rows
    usual = np.bincount(grid.widths[rows]).argmax()
    if (long := rows[(grid.cells[rows, usual:] != "").any(axis=1)]).size:
        raise InputError(
            f"Row {grid.row_numbers[long[0]]} has {grid.widths[long[0]]} cells, but the others have {usual}. Remove "
            "the stray separator, or put quotes round a number that holds one."
        )
    for at in set(range(usual)) - set(table.labels):
        texts = [text for text in grid.cells[rows[:1000], at].tolist() if not is_missing(text)]
        if len(table.labels) <= 3 and 2 * len(set(texts)) <= len(texts) and len(set(texts)) > 1:
            raise InputError(f"Column {at + 1} repeats its labels. Give a row a scenario, and a column an asset.")
    return table
