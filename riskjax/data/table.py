"""The second step of reading: find the dated rows of a grid, and the headings above them."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from riskjax.data.dates import stamp
from riskjax.data.grids import Grid
from riskjax.data.headings import is_date_heading
from riskjax.data.numbers import is_missing, is_number
from riskjax.errors import InputError

PROBES = 40  # Rows or cells looked at to tell what a column holds.
MAX_HEADER_ROWS = 12


@dataclasses.dataclass
class Notes:
    """What the user is told: how the file was read, and what they should check."""

    facts: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)


class Table(NamedTuple):
    """The rows of a grid that hold data."""

    grid: Grid
    header: np.ndarray  # The rows of headings, top first.
    rows: np.ndarray
    date_columns: list[int]  # The main one first.
    notes: Notes

    def column(self, position: int) -> np.ndarray:
        unbroken = self.rows[-1] - self.rows[0] == len(self.rows) - 1  # A view then spares the copy.
        return self.grid.cells[slice(self.rows[0], self.rows[-1] + 1) if unbroken else self.rows, position]


def spread(items: np.ndarray) -> np.ndarray:
    """A few items from all along an array."""
    return items[:: max(1, len(items) // PROBES)]


def find_table(grid: Grid) -> Table | None:
    """The first table of a grid, whether its dates run down or across."""
    turned = grid._replace(
        cells=grid.cells.T,
        widths=np.full(grid.cells.shape[1], len(grid.cells)),
        form=f"{grid.form}, a column for each date",
    )
    return _upright_table(grid) or _upright_table(turned)


def _upright_table(grid: Grid) -> Table | None:
    cells = grid.cells
    filled = np.flatnonzero((cells != "").any(axis=1))
    if not filled.size:
        return None
    top = cells[filled[:PROBES]].tolist()
    headed = {column for row in top for column, text in enumerate(row) if text[:1] > "9" and is_date_heading(text)}
    main, counted = _main_date_column(top + cells[spread(filled[PROBES:])].tolist(), headed)
    if main is None:
        return None
    is_date = functools.cache(lambda text: stamp(text, counted) is not None)

    def dated(column: int) -> np.ndarray:
        return np.array([is_date(text) for text in cells[:, column][filled].tolist()], bool)

    has_date = dated(main)
    first = next((at for at in np.flatnonzero(has_date) if _numbers(np.delete(cells[filled[at]], main))), None)
    if first is None:
        return None
    while first and has_date[first - 1]:
        first -= 1
    others = _date_columns(cells[filled[first:][:PROBES]], headed, counted)
    columns = [main, *(column for column in others if column != main)]
    has_date = np.any([has_date, *map(dated, columns[1:])], axis=0)
    above, notes = filled[:first][-MAX_HEADER_ROWS:], Notes()
    # A row further up that holds a date gives the export's details, not headings.
    above = above[[row == above[-1] or not any(map(stamp, cells[row].tolist())) for row in above]]
    if above.size and _is_bad_date(cells[above[-1]], main):
        raise _bad_date(above[-1], cells[above[-1], main])
    rows = _body(cells, filled[first:], has_date[first:], cells[above].tolist(), main, notes)
    return _squared(Table(grid, cells[above], rows, columns, notes), above)


def _main_date_column(rows: list[list[str]], headed: set[int]) -> tuple[int | None, bool]:
    """The column, and whether its dates are bare numbers. Those need a heading that says so, and no better rival."""

    def count(column: int, numbers: bool) -> int:
        return sum(stamp(row[column], numbers) is not None for row in rows)

    spelled = [count(column, False) for column in range(len(rows[0]))]
    counts = [count(column, True) if column in headed else found for column, found in enumerate(spelled)]
    enough = max(2, max(counts) / 2)
    candidates = [column for column, found in enumerate(counts) if found >= enough]
    main = max(candidates, key=lambda at: (spelled[at] >= enough, at in headed, counts[at]), default=None)
    return main, main is not None and spelled[main] < enough


def _date_columns(rows: np.ndarray, headed: set[int], counted: bool) -> list[int]:
    def holds_dates(column: int, texts: list[str]) -> bool:
        return all(stamp(text, counted) and (column in headed or not is_number(text)) for text in texts)

    columns = ([text for text in column if not is_missing(text)][:3] for column in rows.T.tolist())
    return [column for column, texts in enumerate(columns) if texts and holds_dates(column, texts)]


def _numbers(row: np.ndarray) -> bool:
    return any(map(is_number, row.tolist()))


def _is_bad_date(row: np.ndarray, column: int) -> bool:
    return sum(map(str.isdigit, row[column])) > len(row[column]) / 2 and _numbers(np.delete(row, column))


def _bad_date(row: int, text: str) -> InputError:
    problem = f"{text[:60]!r} is not a date" if text else "no date"
    return InputError(f"Row {row + 1} has numbers, but {problem}. Write it as 2024-01-31, or remove the row.")


def _body(
    cells: np.ndarray, rows: np.ndarray, has_date: np.ndarray, header: list[list[str]], main: int, notes: Notes
) -> np.ndarray:
    """The dated rows up to a footer or a second table. A lone remark or a repeated heading does not end them."""
    last_dated, remarks, end = np.flatnonzero(has_date)[-1], list[int](), len(rows)
    for at in np.flatnonzero(~has_date).tolist():
        row, follows_gap = cells[rows[at]], rows[at] - rows[at - 1] > 1
        words = [text for text in row.tolist() if not is_missing(text)]
        if not words or (row.tolist() in header and not follows_gap and not remarks):
            continue
        if _is_bad_date(row, main) or (at < last_dated and _numbers(row) and not follows_gap):
            raise _bad_date(rows[at], row[main])
        if at > last_dated or len(words) > 1 or not has_date[at + 1]:
            end = at
            break
        remarks.append(rows[at] + 1)
    if remarks:
        notes.warnings.append(f"Skipped {len(remarks)} rows of text inside the table, the first at row {remarks[0]}.")
    if end < len(rows):
        numeric = sum(_numbers(cells[row]) for row in rows[end:][:PROBES])
        where = f"from row {rows[end] + 1} on ({max(cells[rows[end]].tolist(), key=len)[:40]!r})"
        if numeric > 1 or end < last_dated:
            notes.warnings.append(f"Read the first table and ignored a second table {where}.")
        else:
            notes.facts.append(f"ignored the undated rows {where}")
    return rows[:end][has_date[:end]]


def _squared(table: Table, above: np.ndarray) -> Table:
    """Checks that each row has a cell for each heading, since a stray separator moves numbers to other assets."""
    cells, widths, main = table.grid.cells, table.grid.widths, table.date_columns[0]
    usual = int(np.bincount(widths[table.rows]).argmax())
    width = max([widths[above[-1]], *widths[above][widths[above] <= usual]]) if above.size else usual
    if above.size and usual == width + 1 and not is_date_heading(table.header[-1, main]):
        last = cells[:, width][table.rows]
        if (last != "").any():  # R writes no heading above its row names.
            table, width = table._replace(header=np.roll(table.header, 1, axis=1)), usual

    def place(row: int) -> str:
        return f"Row {row + 1} ({cells[row, main]})"

    if (long := table.rows[(cells[:, width:][table.rows] != "").any(axis=1)]).size:
        raise InputError(
            f"{place(long[0])} has {widths[long[0]]} cells, but there are {width} headings. "
            "Remove the stray separator, or put quotes round a number that holds one."
        )
    if (short := table.rows[widths[table.rows] < min(usual, width)]).size:
        table.notes.warnings.append(f"{place(short[0])} has too few cells; the last ones were taken as missing.")
    return table
